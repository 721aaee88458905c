"""The tables along lines and surfaces."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import AXES, Array
from parlbm.output import files, separation, settings
from parlbm.output.results import Results
from parlbm.plotting.caption import Caption, plain, setting
from parlbm.plotting.colours import SOLID

_MOST_PANELS = 12
_MARKS = {True: ("separation", "v", "tab:red"), False: ("attachment", "^", "tab:green")}


def pictures(results: Results, caption: Caption) -> Iterator[tuple[str, Figure]]:
    """With the stems of their files."""
    last, record = results.at(), results.directory / files.CASE
    if settings.is_record(record):  # a finished run may have been resumed for the sake of its tables
        (last := copy.copy(last)).case = settings.read(record)
    since = setting(last, "output", "average_from")
    when = f"t = {last.time:g}" if since == {} else f"mean from t = {since}"
    for path in files.table_paths(results.directory, last.case):
        if path.parent.name == files.LINES:
            stem, drawn = "line", _line(results.lines(path.stem), caption)
        elif pieces := separation.traces(table := results.surfaces(path.stem), last.axes):
            stem, drawn = "surface", _surface(pieces, "z" in table, caption)
        else:
            continue
        drawn.axes[0].set_title(plain(f"{path.stem}, {when}"), loc="left", size=10)
        yield f"{stem}_{path.stem}", drawn


def _panels(caption: Caption, labels: Sequence[str], coordinate: str) -> list[Any]:
    across = 2 if len(labels) == 4 else min(len(labels), 3)
    rows = math.ceil(len(labels) / across)
    drawn = caption.figure(max(4.3 * across, 5.5), 3.0 * rows + 0.3)
    for n, label in enumerate(labels, start=1):
        drawn.add_subplot(rows, across, n, xlabel=coordinate, ylabel=plain(label)).grid(alpha=0.3)
    return list(drawn.axes)


def _line(table: Mapping[str, Array], caption: Caption) -> Any:
    places = {axis: table[axis] for axis in AXES if axis in table}
    varying, names = [axis for axis, x in places.items() if np.ptp(x)], [n for n in table if n not in places]
    distance = np.sqrt(sum((x - x[0]) ** 2 for x in places.values()))
    label, along = (varying[0], places[varying[0]]) if len(varying) == 1 else ("distance from the start", distance)
    for axes, name in zip(_panels(caption, names[:_MOST_PANELS], label), names, strict=False):
        axes.plot(along, table[name], ".-" if along.size < 100 else "-", markersize=3)
    return axes.figure


def _surface(pieces: list[separation.Trace], is_mean: bool, caption: Caption) -> Any:
    coordinate, turns = pieces[0].coordinate, separation.turns(pieces)
    names = [name for name in pieces[0].columns if name not in (*AXES, coordinate)][: _MOST_PANELS - 1]
    shown = [(coordinate, name) for name in names] + [("x", "y")] * (coordinate == separation.ARC)
    panels = _panels(caption, [name for _, name in shown], coordinate + ", with the mean across it" * is_mean)
    for axes, (along, name) in zip(panels, shown, strict=True):
        for _, columns in pieces:
            axes.plot(columns[along], columns[name], color=SOLID if name == "y" else "tab:blue")
        for separates, (label, marker, colour) in _MARKS.items():
            if marked := [(turn.place[along], turn.place[name]) for turn in turns if turn.separates == separates]:
                axes.plot(*np.transpose(marked), marker, color=colour, label=label)
        if name == separation.SHEAR:
            axes.axhline(0, color="0.4", linewidth=0.8)
            for turn in turns if len(turns) <= 6 and along in AXES else ():
                spot, shift = (turn.place[along], 0), (4, 5 if turn.separates else -12)
                axes.annotate(f"{spot[0]:.4g}", spot, shift, textcoords="offset points", size=8)
            if turns:
                axes.legend(fontsize="small")
        if name == "y":
            axes.plot(*(pieces[0].columns[axis][0] for axis in "xy"), "k.", label="start, then clockwise")
            axes.set(xlabel="x")
            axes.set_aspect("equal", adjustable="datalim")
            axes.legend(handles=axes.lines[-1:], fontsize="small")
    return panels[0].figure
