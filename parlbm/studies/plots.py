"""`parlbm plot`: pictures of a run, finished or not."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from parlbm import checks
from parlbm.errors import InputError, ParlbmWarning, RunError, cause
from parlbm.output.results import Results, Snapshot
from parlbm.studies import drawing
from parlbm.studies.spectrum import energy_spectrum

MOST_FRAMES = 300


def plot(
    directory: str | PathLike[str],
    field: str | None = None,
    time: float | None = None,
    movie: bool = False,
    output: str | PathLike[str] | None = None,
) -> list[Path]:
    """Draw a field (by default the vorticity) and the energy spectrum at the snapshot nearest to `time` (by default
    the last), the histories, and with `movie` a GIF. Returns the files, which go to `output` or DIRECTORY/plots."""
    results = Results(directory)
    snapshot = results.at(None if time is None else checks.real("--time", time))
    if time is not None and not np.isclose(snapshot.time, time, rtol=1e-5, atol=0):
        warnings.warn(f"There is no snapshot at t = {time:g}; the nearest is at {snapshot.time:g}.", ParlbmWarning, 2)
    field = (field or ("vorticity" if "vorticity" in snapshot.fields else snapshot.fields[0])).lower()
    field = "f0" if field == "populations" else field
    folder = Path(output) if output else results.directory / "plots"
    written = []
    if field != "spectrum":
        if movie and len(results.snapshots) < 2:
            raise InputError(f"'{directory}' has only one snapshot so far, and a movie needs more (see output.every).")
        drawn = _canvas(snapshot)
        drawing.draw_field(drawn.subplots(), snapshot, field)
        written.append(drawing.save(drawn, folder / f"{field}_t{snapshot.time:g}.png"))
    if field == "spectrum" or "vorticity" in snapshot.fields or {"u1", "u2"} <= set(snapshot.fields):
        written.append(drawing.save(_spectrum(snapshot), folder / f"spectrum_t{snapshot.time:g}.png"))
    if diagnostics := results.diagnostics():
        columns = [name for name in ("energy", "enstrophy", "max_divergence", "error_L2") if name in diagnostics]
        drawn = drawing.figure(3.8 * len(columns), 3.2)
        for axes, column in zip(drawn.subplots(1, len(columns)), columns, strict=True):
            drawing.draw_history(axes, diagnostics, column)
        written.append(drawing.save(drawn, folder / "history.png"))
    if movie:
        written.append(_movie(results, field, folder / f"{field}.gif"))
    return written


def _canvas(snapshot: Snapshot) -> Figure:
    lx, ly = snapshot.length
    scale = min(8 / lx, 4.5 / ly)
    return drawing.figure(max(scale * lx, 1.5) + 1.9, max(scale * ly, 1.5) + 0.9)


def _spectrum(snapshot: Snapshot) -> Figure:
    k, energy = energy_spectrum(snapshot)
    shown = (k > 0) & (energy > 0) & (k <= np.pi / min(snapshot.x[1], snapshot.y[1]))
    drawn = drawing.figure(5.5, 4)
    axes = drawn.subplots()
    if shown.any():
        axes.loglog(k[shown], energy[shown], ".-")
    axes.set(xlabel="wave number k", ylabel="E(k)", title=f"Energy spectrum at t = {snapshot.time:g}")
    axes.grid(alpha=0.3)
    return drawn


def _movie(results: Results, field: str, path: Path) -> Path:
    """One colour scale serves all frames."""
    count = len(results.snapshots)
    frames = [results.snapshots[round(n)] for n in np.linspace(0, count - 1, min(count, MOST_FRAMES))]
    limit = max(float(np.abs(drawing.picture(frame, field)).max()) for frame in frames)
    drawn = _canvas(frames[0])
    axes = drawn.subplots()
    image = drawing.draw_field(axes, frames[0], field, limit)
    writer = PillowWriter(fps=min(max(len(frames) // 5, 2), 20))
    try:
        with writer.saving(drawn, path, dpi=90):
            for frame in frames:
                image.set_data(drawing.picture(frame, field))
                axes.set_title(f"t = {frame.time:g}")
                writer.grab_frame()
                drawn.set_layout_engine("none")  # or the axes would creep from frame to frame
    except OSError as error:
        raise RunError(f"Cannot write '{path}': {cause(error)}.") from None
    return path
