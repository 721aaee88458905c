"""`parlbm plot`: pictures of a run, finished or not."""

import functools
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parlbm import checks
from parlbm.errors import InputError, ParlbmWarning, suggest
from parlbm.expressions.parser import Parsed
from parlbm.output import files
from parlbm.output.results import Results, Snapshot
from parlbm.plotting import drawing, histories, isosurface, scene, spectra, tables
from parlbm.plotting.caption import Caption, setting
from parlbm.plotting.movie import MOST_FRAMES, ffmpeg, of_a_field, spaced, write_movie
from parlbm.plotting.profiles import pictures as profile_pictures
from parlbm.plotting.sheet import Sheet, overflow
from parlbm.plotting.streamlines import has_streamlines
from parlbm.plotting.view import Range, View, Window, offered, scalars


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
    surface: str | None = None,
    zoom: Sequence[Sequence[float] | str] | str | None = None,
) -> list[Path]:
    """Draw a field and the energy spectrum at the snapshot nearest to `time` (by default the last), the histories,
    and whatever probes, averages, profiles, lines, surfaces and spectra the run has; with `profiles`, only those.
    `movie` adds a GIF, or as "mp4" an MP4. Returns
    the files, which go to `output` or DIRECTORY/plots.

    In 3D, `slice` is the plane to draw, as "z=1.5", or as "z" for the middle one, which is the default. Only that is
    read. The spectrum needs whole fields, so there it is drawn only as the field "spectrum". With walls there is none,
    and with obstacles only as that field. `streamlines` draws those of a 2D flow over the field. `range` is that of the
    colours, as (low, high). By default it follows a flow that decays; "fixed" keeps one for a whole movie.

    `surface`, such as "q_criterion" or "T=0.5", draws only that isosurface of a 3D run, coloured by `field`. `zoom` has
    a range for each axis of the picture, as (low, high) or "low:high".
    """
    results, given = Results(directory), _range(range)
    folder = Path(output) if output else results.directory / "plots"
    if profiles:
        drawings = list(profile_pictures(results, Caption(results.directory, results.at())))
        return [drawing.save(drawn, folder / f"{stem}.png") for stem, drawn in drawings]
    snapshot = results.at(None if time is None else checks.real("--time", time))
    if time is not None and not np.isclose(snapshot.time, time, rtol=1e-5, atol=0):
        warnings.warn(f"There is no snapshot at t = {time:g}; the nearest is at {snapshot.time:g}.", ParlbmWarning, 2)
    suffix = checks.choice("movie", movie, ("gif", "mp4")) if movie and isinstance(movie, str) else "gif"
    if suffix == "mp4":
        ffmpeg()
    caption = Caption(results.directory, snapshot)
    if surface is not None:
        if slice is not None or streamlines:
            raise InputError("--surface draws the whole box, so it takes no --slice or --streamlines. Use --zoom.")
        window, kind = _zoom(zoom, snapshot, {}), f".{suffix}" * bool(movie)
        return _isosurface(results, snapshot, surface, field, window, caption, given, folder, kind)
    field, at = _field(snapshot, field), _slice(snapshot, slice)
    view = View(snapshot, field, at, _zoom(zoom, snapshot, at))
    name = _stem(view) + "_streamlines" * (streamlines and field != "stream")
    streamlines = streamlines or field == "stream"
    frames = _frames(results, field, streamlines) if movie else []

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
        yield from _distinct(tables.pictures(results, caption))
        if (results.directory / files.SPECTRA).exists():
            yield "spectra", spectra.over_time(results.spectra(), results.at(), caption)
        if (results.directory / files.AVERAGES).exists():
            yield from _distinct(_averages(results.averages(), view, caption, streamlines, given))

    written = [drawing.save(drawn, folder / f"{stem}.png") for stem, drawn in figures()]
    if frames:
        written.append(of_a_field(frames, view, caption, streamlines, given, folder / f"{name}.{suffix}"))
    return written


def _isosurface(
    results: Results,
    snapshot: Snapshot,
    asked: str,
    field: str | None,
    zoom: Window,
    caption: Caption,
    limits: Range | str,
    folder: Path,
    movie: str,
) -> list[Path]:
    """`movie` is the ending of its file, if there is to be one."""
    if snapshot.z is None or snapshot.plane:
        raise InputError(f"--surface is for 3D runs, and '{snapshot.path}' holds a plane. Use --field.")
    known, (name, equals, value) = isosurface.offered(snapshot), str(asked).partition("=")
    name, level = _field(snapshot, name or "q_criterion", known), _number("--surface", value) if equals else None
    field = _field(snapshot, field or ("speed" if "speed" in known else name), known)
    having = [one for one in results.snapshots if {name, field} <= set(isosurface.offered(one))]
    frames = spaced(_enough(results, having, name), MOST_FRAMES[movie]) if movie else []
    framed = functools.partial(scene.Frame, name=name, level=level, field=field, zoom=zoom)
    stem, still = _safe(name) + "_surface" + "_zoom" * bool(zoom), framed(snapshot)
    if not still.surface.corners.size:
        warnings.warn(f"{name} is nowhere {still.level:g} at t = {snapshot.time:g}.", ParlbmWarning, 3)
    (shown := scene.Scene([still], caption, limits, bool(zoom))).show(still)
    written = [drawing.save(shown.figure, folder / f"{stem}_t{snapshot.time:g}.png")]
    if frames:
        shown = scene.Scene([*map(framed, spaced(frames, 5))], caption, limits, bool(zoom))
        changes = map(shown.show, map(framed, frames))
        written.append(write_movie(shown.figure, changes, len(frames), scene.shades(), folder / (stem + movie)))
    return written


def _field(snapshot: Snapshot, given: str | None, known: Sequence[str] = ()) -> str:
    """A scalar's name keeps its case, and the others may be in any."""
    known, also = (known, ()) if known else (offered(snapshot), ("spectrum",))
    if not given:
        liked = ("vorticity", *scalars(snapshot), *["speed"] * ("solid" in known), *snapshot.fields)
        given = next((name for name in liked if name in known and name != "solid"), "solid")
    exact = unicodedata.normalize("NFKC", str(given)).strip()
    if (name := exact if exact in known else exact.lower()) not in (*known, *also):
        cure = (
            "It needs every component of the velocity."
            if name == "speed" or (name == "q_criterion" and not also)
            else suggest(exact, known)
        )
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


def _number(option: str, given: object) -> float:
    return checks.real(option, float(Parsed(option, given)()) if isinstance(given, str) else given)


def _zoom(given: Sequence[Sequence[float] | str] | str | None, snapshot: Snapshot, at: Mapping[str, float]) -> Window:
    """A slice may have a range for all three axes. An end that is left out is that of the box."""
    if given is None:
        return None
    ranges = [
        part
        for one in ([given] if isinstance(given, str) else given)
        for part in (one.split() if isinstance(one, str) else [one])
    ]
    axes = [axis for axis in snapshot.axes if axis not in at or len(ranges) == 3]
    pairs = [part.split(":") if isinstance(part, str) else part for part in ranges]
    if len(pairs) != len(axes) or any(np.shape(pair) != (2,) for pair in pairs):
        raise InputError(
            f"--zoom needs a range for each of {', '.join(axes)}, as in --zoom {'0:1 ' * len(axes)}".strip() + "."
        )
    window = {}
    for axis, pair in zip(axes, pairs, strict=True):
        low, high = (_number("--zoom", x) if x != "" else end for x, end in zip(pair, (-np.inf, np.inf), strict=True))
        if low >= high:
            raise InputError(f"--zoom has {axis} from {low:g} to {high:g}. Give the lower end first.")
        window[axis] = low, high
    return window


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
    return {axis: _number("--slice", position) if equals else nodes[nodes.size // 2]}


def _frames(results: Results, field: str, streamlines: bool) -> list[Snapshot]:
    """A resumed run may have changed its fields."""
    if field == "spectrum":
        raise InputError("The spectrum has no movie. With output.spectra, a run records it over time.")
    frames = [snapshot for snapshot in results.snapshots if field in offered(snapshot)]
    if streamlines:
        frames = list(filter(has_streamlines, frames)) or frames
    return _enough(results, frames, field)


def _enough(results: Results, frames: list[Snapshot], field: str) -> list[Snapshot]:
    if len(frames) < 2:
        raise InputError(
            f"'{results.directory}' has only one snapshot of {field} so far, and a movie needs more (see output.every)."
        )
    return frames


def _safe(name: str) -> str:
    """On any file system, and in a shell."""
    return re.sub(r"[^\w.-]", "_", name)


def _stem(view: View) -> str:
    return _safe(view.field) + "".join(f"_{axis}{x}" for axis, x in view.places.items()) + "_zoom" * bool(view.zoom)


def _distinct(pictures: Iterable[tuple[str, Figure]]) -> Iterator[tuple[str, Figure]]:
    """With stems that are safe, and differ also where letter case does not count."""
    taken = set()
    for stem, drawn in ((_safe(stem), drawn) for stem, drawn in pictures):
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        yield stem, drawn


def _picture(view: View, caption: Caption, streamlines: bool, given: Range | str) -> Figure:
    limits = view.range if isinstance(given, str) else given
    sheet = Sheet(view, caption, streamlines, overflow(view, [limits], [view.extremes]))
    sheet.show(view, limits)
    return sheet.figure


def _averages(
    means: Snapshot, like: View, caption: Caption, streamlines: bool, given: Range | str
) -> Iterator[tuple[str, Figure]]:
    """The average of the chosen field shares its range."""
    for view in (View(means, name, like.at, like.zoom) for name in means.fields if name != "solid"):
        limits = given if view.quantity == like.field else "follow"
        yield f"average_{_stem(view)}", _picture(view, caption, streamlines and has_streamlines(means), limits)
