"""`parlbm plot`: pictures of a run, finished or not."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parlbm import checks
from parlbm.errors import InputError, ParlbmWarning, suggest
from parlbm.expressions.parser import Parsed
from parlbm.output import files
from parlbm.output.results import Results, Snapshot
from parlbm.plotting import drawing, histories, spectra
from parlbm.plotting.caption import Caption, setting
from parlbm.plotting.movie import ffmpeg, write_movie
from parlbm.plotting.profiles import pictures as profile_pictures
from parlbm.plotting.sheet import Sheet, overflow
from parlbm.plotting.streamlines import has_streamlines
from parlbm.plotting.view import Range, View, offered, scalars


def plot(
    directory: str | PathLike[str],
    field: str | None = None,
    time: float | None = None,
    movie: bool | str = False,
    output: str | PathLike[str] | None = None,
    slice: str | None = None,
    streamlines: bool = False,
    range: Sequence[float] | str | None = None,
    profiles: bool = False,
) -> list[Path]:
    """Draw a field and the energy spectrum at the snapshot nearest to `time` (by default the last), the histories,
    and whatever probes, averages, profiles and spectra the run has; with `profiles`, only those.
    `movie` adds a GIF, or as "mp4" an MP4. Returns
    the files, which go to `output` or DIRECTORY/plots.

    In 3D, `slice` is the plane to draw, as "z=1.5", or as "z" for the middle one, which is the default. Only that is
    read. The spectrum needs whole fields, so there it is drawn only as the field "spectrum". With walls there is none,
    and with obstacles only as that field. `streamlines` draws those of a 2D flow over the field. `range` is that of the
    colours, as (low, high). By default it follows a flow that decays; "fixed" keeps one for a whole movie.
    """
    results, given = Results(directory), _range(range)
    folder = Path(output) if output else results.directory / "plots"
    if profiles:
        drawings = list(profile_pictures(results, Caption(results.directory, results.at())))
        return [drawing.save(drawn, folder / f"{stem}.png") for stem, drawn in drawings]
    snapshot = results.at(None if time is None else checks.real("--time", time))
    if time is not None and not np.isclose(snapshot.time, time, rtol=1e-5, atol=0):
        warnings.warn(f"There is no snapshot at t = {time:g}; the nearest is at {snapshot.time:g}.", ParlbmWarning, 2)
    field, at = _field(snapshot, field), _slice(snapshot, slice)
    view, caption = View(snapshot, field, at), Caption(results.directory, snapshot)
    name = _stem(view) + "_streamlines" * (streamlines and field != "stream")
    streamlines = streamlines or field == "stream"
    frames = _frames(results, field, streamlines) if movie else []
    suffix = checks.choice("movie", movie, ("gif", "mp4")) if movie and isinstance(movie, str) else "gif"
    if suffix == "mp4":
        ffmpeg()

    def figures() -> Iterator[tuple[str, Figure]]:
        if field != "spectrum":
            yield f"{name}_t{snapshot.time:g}", _picture(view, caption, streamlines, given)
        if snapshot.plane or (results.directory / files.PERMEABILITY).exists():
            return
        has_flow = "vorticity" in snapshot.fields or {"u1", "u2"} <= set(snapshot.fields)
        is_open = not any(snapshot.bounded.values()) and "solid" not in snapshot.fields
        if field == "spectrum" or (has_flow and is_open and not at):
            yield f"spectrum_t{snapshot.time:g}", spectra.of_a_snapshot(snapshot, caption)
        yield from histories.pages(results.diagnostics(), results.at(), caption)
        if (results.directory / files.PROFILES).exists() and setting(results.at(), "output", "profiles"):
            yield from profile_pictures(results, caption)
        if (results.directory / files.SPECTRA).exists():
            yield "spectra", spectra.over_time(results.spectra(), results.at(), caption)
        if (results.directory / files.AVERAGES).exists():
            yield from _averages(results.averages(), view, caption, streamlines, given)

    written = [drawing.save(drawn, folder / f"{stem}.png") for stem, drawn in figures()]
    if frames:
        written.append(write_movie(frames, view, caption, streamlines, given, folder / f"{name}.{suffix}"))
    return written


def _field(snapshot: Snapshot, given: str | None) -> str:
    """A scalar's name keeps its case, and the others may be in any."""
    known = offered(snapshot)
    if not given:
        liked = ("vorticity", *scalars(snapshot), *["speed"] * ("solid" in known), *snapshot.fields)
        given = next((name for name in liked if name in known and name != "solid"), "solid")
    exact = unicodedata.normalize("NFKC", str(given)).strip()
    if (name := exact if exact in known else exact.lower()) not in (*known, "spectrum"):
        cure = "It needs every component of the velocity." if name == "speed" else suggest(exact, known)
        raise InputError(f"'{snapshot.path}' has no field '{exact:.60}' (see output.fields). {cure}")
    return "f0" if name == "populations" else name


def _range(given: Sequence[float] | str | None) -> Range | str:
    if given is None:
        return "follow"
    if isinstance(given, str) and given.strip().lower() in ("follow", "fixed"):
        return given.strip().lower()
    ends = given.replace("−", "-").split(",") if isinstance(given, str) else given
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise InputError(f"--range {given!r:.60} is not two numbers. Write it as -5,5, or as fixed.") from None
    if checks.real("--range", low) >= checks.real("--range", high):
        raise InputError(f"--range runs from {low:g} to {high:g}. Give the lower end first, and a higher one after it.")
    return low, high


def _slice(snapshot: Snapshot, text: str | None) -> dict[str, float]:
    if snapshot.z is None:
        if text is not None:
            raise InputError(f"--slice is for 3D runs, and '{snapshot.path}' is 2D. Leave it out.")
        return {}
    axis, equals, position = (
        part.strip() for part in str((snapshot.plane or "z") if text is None else text).partition("=")
    )
    if snapshot.plane and axis.lower() != snapshot.plane:
        raise InputError(f"'{snapshot.path}' holds only a plane across {snapshot.plane}. Leave out --slice.")
    if (axis := axis.lower()) not in snapshot.axes:
        raise InputError(f"--slice {text!r:.60} names no plane. Write it as z=1.5, or as x, y or z for the middle one.")
    nodes = snapshot.axes[axis]
    return {axis: checks.real("--slice", float(Parsed("--slice", position)())) if equals else nodes[nodes.size // 2]}


def _frames(results: Results, field: str, streamlines: bool) -> list[Snapshot]:
    """A resumed run may have changed its fields."""
    if field == "spectrum":
        raise InputError("The spectrum has no movie. With output.spectra, a run records it over time.")
    frames = [snapshot for snapshot in results.snapshots if field in offered(snapshot)]
    if streamlines:
        frames = list(filter(has_streamlines, frames)) or frames
    if len(frames) < 2:
        raise InputError(
            f"'{results.directory}' has only one snapshot of {field} so far, and a movie needs more (see output.every)."
        )
    return frames


def _stem(view: View) -> str:
    """Safe on any file system, and in a shell."""
    return re.sub(r"[^\w.-]", "_", view.field) + "".join(f"_{axis}{x}" for axis, x in view.places.items())


def _picture(view: View, caption: Caption, streamlines: bool, given: Range | str) -> Figure:
    limits = view.range if isinstance(given, str) else given
    sheet = Sheet(view, caption, streamlines, overflow(view, [limits], [view.extremes]))
    sheet.show(view, limits)
    return sheet.figure


def _averages(
    means: Snapshot, like: View, caption: Caption, streamlines: bool, given: Range | str
) -> Iterator[tuple[str, Figure]]:
    """The average of the chosen field shares its range."""
    stems = []
    for view in (View(means, name, like.at) for name in means.fields if name != "solid"):
        stem = f"average_{_stem(view)}"
        while stem.casefold() in stems:
            stem += "_"
        stems.append(stem.casefold())
        limits = given if view.quantity == like.field else "follow"
        yield stem, _picture(view, caption, streamlines and has_streamlines(means), limits)
