"""`parlbm plot`: pictures of a run, finished or not."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from parlbm import checks
from parlbm.case.expression import Expression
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
    slice: str | None = None,
    streamlines: bool = False,
) -> list[Path]:
    """Draw a field (by default the vorticity) and the energy spectrum at the snapshot nearest to `time` (by default
    the last), the histories, and with `movie` a GIF. Returns the files, which go to `output` or DIRECTORY/plots.

    In 3D, `slice` is the plane to draw, as "z=1.5", or as "z" for the middle one, which is the default. Only that
    is read. The spectrum needs whole fields, so there it is drawn only as the field "spectrum". With walls there is
    none. `streamlines` draws those of a 2D flow over the field.
    """
    results = Results(directory)
    snapshot = results.at(None if time is None else checks.real("--time", time))
    if time is not None and not np.isclose(snapshot.time, time, rtol=1e-5, atol=0):
        warnings.warn(f"There is no snapshot at t = {time:g}; the nearest is at {snapshot.time:g}.", ParlbmWarning, 2)
    field = (field or ("vorticity" if "vorticity" in snapshot.fields else snapshot.fields[0])).lower()
    field = "f0" if field == "populations" else field
    folder = Path(output) if output else results.directory / "plots"
    at, written = _slice(snapshot, slice), []
    name = "".join([field, *(f"_{axis}{snapshot.axes[axis][snapshot.nearest(axis, x)]:.4g}" for axis, x in at.items())])
    if streamlines := streamlines or field == "stream":
        name += "_streamlines" * (field != "stream")
    if field != "spectrum":
        if movie and len(results.snapshots) < 2:
            raise InputError(f"'{directory}' has only one snapshot so far, and a movie needs more (see output.every).")
        drawn = _canvas(snapshot, at)
        drawing.draw_field(axes := drawn.subplots(), snapshot, field, at=at)
        if streamlines:
            drawing.draw_streamlines(axes, snapshot)
        written.append(drawing.save(drawn, folder / f"{name}_t{snapshot.time:g}.png"))
    has_flow = "vorticity" in snapshot.fields or {"u1", "u2"} <= set(snapshot.fields)
    if field == "spectrum" or (has_flow and not at and not any(snapshot.bounded.values())):
        written.append(drawing.save(_spectrum(snapshot), folder / f"spectrum_t{snapshot.time:g}.png"))
    if diagnostics := results.diagnostics():
        columns = [name for name in ("energy", "enstrophy", "max_divergence", "error_L2") if name in diagnostics]
        drawn = drawing.figure(3.8 * len(columns), 3.2)
        for axes, column in zip(drawn.subplots(1, len(columns)), columns, strict=True):
            drawing.draw_history(axes, diagnostics, column)
        written.append(drawing.save(drawn, folder / "history.png"))
    if movie:
        written.append(_movie(results, field, at, streamlines, folder / f"{name}.gif"))
    return written


def _slice(snapshot: Snapshot, text: str | None) -> dict[str, float]:
    if snapshot.z is None:
        if text is not None:
            raise InputError(f"--slice is for 3D runs, and '{snapshot.path}' is 2D. Leave it out.")
        return {}
    axis, equals, position = (part.strip() for part in str("z" if text is None else text).partition("="))
    if (axis := axis.lower()) not in snapshot.axes:
        raise InputError(f"--slice {text!r:.60} names no plane. Write it as z=1.5, or as x, y or z for the middle one.")
    nodes = snapshot.axes[axis]
    return {
        axis: checks.real("--slice", float(Expression("--slice", position)())) if equals else nodes[nodes.size // 2]
    }


def _canvas(snapshot: Snapshot, at: drawing.Slice) -> Figure:
    lx, ly = (nodes.size * (nodes[1] - nodes[0]) for _, nodes in drawing.plane(snapshot, at))
    scale = min(8 / lx, 4.5 / ly)
    return drawing.figure(max(scale * lx, 1.5) + 1.9, max(scale * ly, 1.5) + 0.9)


def _spectrum(snapshot: Snapshot) -> Figure:
    k, energy = energy_spectrum(snapshot)
    shown = (k > 0) & (energy > 0) & (k <= np.pi / min(snapshot.spacing))
    drawn = drawing.figure(5.5, 4)
    axes = drawn.subplots()
    if shown.any():
        axes.loglog(k[shown], energy[shown], ".-")
    axes.set(xlabel="wave number k", ylabel="E(k)", title=f"Energy spectrum at t = {snapshot.time:g}")
    axes.grid(alpha=0.3)
    return drawn


def _movie(results: Results, field: str, at: drawing.Slice, streamlines: bool, path: Path) -> Path:
    """One colour scale serves all frames."""
    count = len(results.snapshots)
    frames = [results.snapshots[round(n)] for n in np.linspace(0, count - 1, min(count, MOST_FRAMES))]
    limit = max(drawing.colour_limit(frame, field, drawing.picture(frame, field, at)) for frame in frames)
    drawn = _canvas(frames[0], at)
    axes = drawn.subplots()
    image = drawing.draw_field(axes, frames[0], field, limit, at)
    writer = PillowWriter(fps=min(max(len(frames) // 5, 2), 20))
    try:
        with writer.saving(drawn, path, dpi=90):
            for frame in frames:
                image.set_data(drawing.picture(frame, field, at))
                axes.set_title(drawing.title(frame, at))
                if streamlines:
                    for lines in list(axes.collections):
                        lines.remove()
                    drawing.draw_streamlines(axes, frame)
                writer.grab_frame()
                drawn.set_layout_engine("none")  # or the axes would creep from frame to frame
    except OSError as error:
        raise RunError(f"Cannot write '{path}': {cause(error)}.") from None
    return path
