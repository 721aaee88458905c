"""The loads of a surface's table along one coordinate, and where the flow leaves the surface or meets it."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from parlbm.arrays import AXES, Array

SHEAR, ARC = "shear stress", "distance along the outline"
_FAINT = 1e-3
"""Of the largest shear stress. A reversal that stays below this is not told."""


class Trace(NamedTuple):
    """One connected piece of a surface."""

    coordinate: str
    """An axis, or `ARC`."""
    columns: dict[str, Array]
    """The coordinate, any others that fix the place, the pressure, `SHEAR` along the coordinate, and the fluxes."""


class Turn(NamedTuple):
    """A place where the shear stress changes sign."""

    separates: bool
    place: dict[str, float]

    def __str__(self) -> str:
        known = [axis for axis in AXES if axis in self.place]
        return ", ".join(f"{axis} = {self.place[axis]:.4g}" for axis in known)


def traces(table: Mapping[str, Array], nodes: Mapping[str, Array]) -> list[Trace]:
    """In 3D there is one: the means across the axis along which the stress pulls most, between each two of the grid's
    `nodes` along it."""
    if not table["area"].size:
        return []
    axes = [axis for axis in AXES if axis in table]
    places = np.array([table[axis] for axis in axes])
    normals, stress = (np.array([table[f"{name}{k + 1}"] for k in range(len(axes))]) for name in ("normal", "stress"))
    others = {name: values for name, values in table.items() if name == "pressure" or name.endswith("_flux")}
    is_flat = np.ptp(normals, axis=1).max() < 1e-9 and np.abs(normals).max() > 1 - 1e-9
    if len(axes) == 2 and not is_flat:
        shear = stress[0] * normals[1] - stress[1] * normals[0]
        return list(_outlines(places, table["area"], {"x": places[0], "y": places[1], SHEAR: shear} | others))
    k = int((np.abs(stress @ table["area"]) - is_flat * np.abs(normals[:, 0])).argmax())
    layers = np.unique(places[k] if is_flat else np.searchsorted(nodes[axes[k]], places[k]), return_inverse=True)[1]
    areas, columns = np.bincount(layers, table["area"]), {axes[k]: places[k], SHEAR: stress[k]} | others
    return [Trace(axes[k], {name: np.bincount(layers, table["area"] * x) / areas for name, x in columns.items()})]


def _outlines(places: Array, lengths: Array, columns: Mapping[str, Array]) -> Iterator[Trace]:
    """A closed one ends with its first point again."""

    def are_joined(a: Array | int, b: Array | int) -> Array:
        return np.asarray(np.hypot(*(places[:, a] - places[:, b])) < 0.75 * (lengths[a] + lengths[b]))

    rows, start = np.arange(lengths.size), 0.0
    for piece in np.split(rows, 1 + np.flatnonzero(~are_joined(rows[:-1], rows[1:]))):
        piece = np.r_[piece, piece[0]] if piece.size > 2 and are_joined(piece[0], piece[-1]) else piece
        arc = start + np.r_[0, np.hypot(*np.diff(places[:, piece])).cumsum()]
        start = arc[-1] + lengths.mean()
        yield Trace(ARC, {ARC: arc} | {name: values[piece] for name, values in columns.items()})


def turns(pieces: list[Trace]) -> list[Turn]:
    """The flow separates where the stress points to a place from both sides, and else attaches."""
    found, faint = [], _FAINT * max((np.abs(piece.columns[SHEAR]).max() for piece in pieces), default=0.0)
    for _, columns in pieces:
        shear, pressure = columns[SHEAR], np.abs(columns["pressure"]).max()
        clear = np.flatnonzero(np.abs(shear) > max(faint, 1e-10 * pressure))
        for first, last in itertools.pairwise(clear):
            if shear[first] * shear[last] < 0:
                n = first + int(np.argmax(shear[first + 1 : last + 1] * shear[first] <= 0))
                share = shear[n] / (shear[n] - shear[n + 1])
                place = {name: float(x[n] + share * (x[n + 1] - x[n])) for name, x in columns.items()}
                found.append(Turn(bool(shear[first] > 0), place))
    return found


def described(table: Mapping[str, Array], nodes: Mapping[str, Array], most: int = 6) -> str:
    """A sentence, or nothing if the shear stress keeps its sign."""
    found = turns(pieces := traces(table, nodes))
    if len(found) > most:
        return f"separates in {sum(turn.separates for turn in found)} places"
    attaches = "attaches" if pieces and pieces[0].coordinate == ARC else "reattaches"
    return "; ".join(f"{'separates' if turn.separates else attaches} at {turn}" for turn in found)
