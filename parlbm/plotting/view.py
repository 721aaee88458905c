"""One field of one snapshot, in the plane of a picture."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import distance_transform_edt, gaussian_filter, label

from parlbm.arrays import Array
from parlbm.diagnostics.field_names import FIELDS
from parlbm.errors import InputError
from parlbm.lattice import LATTICES
from parlbm.output.results import Snapshot
from parlbm.plotting.caption import plain, setting

Slice = Mapping[str, float] | None
"""In 3D, the axis that a picture cuts, and where."""
Range = tuple[float, float]
Window = Mapping[str, Range] | None
"""A zoom: the part of each axis that is shown."""

LONGEST_STRIP = 16
"""In widths. A longer box is cut into strips, or stretched."""
_MOST_PIXELS, _MOST_STRIPS = 2048, 8
LABELS = {
    "vorticity": "vorticity ω",
    "divergence": "divergence ∇·u",
    "q_criterion": "Q criterion",
    "theta": "θ",
    "stream": "stream function ψ",
    "speed": "speed |u|",
}


def offered(snapshot: Snapshot) -> list[str]:
    """The stored fields, and those that follow from them."""
    lattice, stored = LATTICES[len(snapshot.axes)], snapshot.fields
    populations = [f"f{i}" for i in range(len(lattice.velocities))] * ("populations" in stored)
    return [*stored, *["speed"] * (lattice.velocity.keys() <= set(stored)), *populations]


def scalars(snapshot: Snapshot) -> list[str]:
    """Those that are stored, in the case's order."""
    stored = [name for name in snapshot.fields if name not in (*FIELDS[len(snapshot.axes)], "solid")]
    return list(dict.fromkeys([*(name for name in setting(snapshot, "scalars") if name in stored), *stored]))


def _even(nodes: Array, low: float, high: float) -> Array:
    """As close as the closest nodes, within reason."""
    count = max(min(math.ceil((high - low) / np.diff(nodes).min()), _MOST_PIXELS // 2), nodes.size)
    return np.asarray(low + (high - low) * (np.arange(count) + 0.5) / count)


def windows(snapshot: Snapshot, axes: Sequence[str], zoom: Window) -> tuple[list[Range], dict[str, slice]]:
    """Along each axis, the ends of what is shown, and the nodes that it takes."""
    ends, parts = [], {}
    for axis in axes:
        x = snapshot.axes[axis]
        faces = snapshot.faces.get(axis, (1.5 * x[0] - 0.5 * x[1], 1.5 * x[-1] - 0.5 * x[-2]))
        given = (zoom or {}).get(axis, (-np.inf, np.inf))
        low, high = max(given[0], faces[0]), min(given[1], faces[-1])
        if low >= high:
            raise InputError(
                f"--zoom has {axis} from {given[0]:g} to {given[1]:g}, outside the box, which runs from {faces[0]:g} "
                f"to {faces[-1]:g}."
            )
        first, last = np.searchsorted(x, [low, high])
        ends.append((low, high))
        parts[axis] = slice(int(np.clip(first - 1, 0, x.size - 2)), int(np.clip(last + 1, 2, x.size)))
    return ends, parts


def rounded(solid: Array) -> Array:
    """A field that is 0.5 on the outline. That has its steps rounded off, but every node stays on its own side."""
    blurred = gaussian_filter(solid.astype(np.float32), 1.0)
    return np.where(solid, np.maximum(blurred, 0.52), np.minimum(blurred, 0.48))


class View:
    """It is read when first needed, at no more nodes than a picture can show. In a zoom, or along a stretched
    axis, it is interpolated to even points."""

    def __init__(self, snapshot: Snapshot, field: str, at: Slice = None, zoom: Window = None) -> None:
        self.snapshot, self.field, self.at, self.zoom = snapshot, field, at or {}, zoom
        self.ends, self._parts = windows(snapshot, [axis for axis in snapshot.axes if axis not in self.at], zoom)
        self.axes = {axis: snapshot.axes[axis][part] for axis, part in self._parts.items()}
        sides = sorted((high - low, x.size) for (low, high), x in zip(self.ends, self.axes.values(), strict=True))
        (width, across), (length, along) = sides
        # A box of a few cells across stands for a line, which is better seen whole.
        self.strips = min(math.ceil(length / width / LONGEST_STRIP - 1e-6), _MOST_STRIPS) if across > 8 else 1
        self._stride = math.ceil(max(along / self.strips, across) / _MOST_PIXELS)
        self._nodes = [nodes[:: self._stride] for nodes in self.axes.values()]
        self.x, self.y = (
            _even(nodes, *ends) if zoom or axis in snapshot.faces else nodes
            for axis, nodes, ends in zip(self.axes, self._nodes, self.ends, strict=True)
        )
        self.is_average = snapshot.since is not None
        given = setting(snapshot, "output", "averages", field) if self.is_average else field
        self.quantity = str(field if given in ({}, "a function", "an array") else given).strip()
        """The field, or the expression that it is the average of."""
        self._is_derived = field not in snapshot.fields and field in offered(snapshot)

    def read(self, name: str) -> Array:
        return self._spread(self.snapshot.read(name, self._stride, self.at, self._parts))

    def _spread(self, values: Array) -> Array:
        for k, (nodes, places) in enumerate(zip(self._nodes, (self.x, self.y), strict=True)):
            if places is not nodes:
                values = make_interp_spline(nodes, values, k=1, axis=-1 - k)(np.clip(places, nodes[0], nodes[-1]))
        return values

    @cached_property
    def values(self) -> Array:
        if not self._is_derived:
            return self.read(self.field)
        if self.field == "speed":
            return np.sqrt(sum(self.read(name) ** 2 for name in LATTICES[len(self.snapshot.axes)].velocity))
        population = self.read("populations")[int(self.field[1:])]
        return np.asarray(population - population.mean())

    @cached_property
    def solidity(self) -> Array:
        if "solid" not in self.snapshot.fields:
            return np.zeros((self.y.size, self.x.size))
        return self._spread(rounded(self.snapshot.read("solid", self._stride, self.at, self._parts) > 0.5))

    @cached_property
    def solid(self) -> Array:
        return self.solidity > 0.5

    @cached_property
    def in_fluid(self) -> Array:
        return np.zeros(1) if self.solid.all() else self.values[~self.solid]

    @property
    def extremes(self) -> Range:
        return float(self.in_fluid.min()), float(self.in_fluid.max())

    @cached_property
    def kind(self) -> str:
        """Which colours suit it: those of a "magnitude", a "signed" field, a "one-signed" one, or a "scalar"."""
        if (self.quantity == "speed" and self._is_derived) or (self.quantity == "vorticity" and self.at):
            return "magnitude"
        (low, high), is_own = self.extremes, self._is_derived or self.quantity in FIELDS[len(self.snapshot.axes)]
        if is_own:
            return "one-signed" if min(-low, high) < 1e-3 * max(-low, high) else "signed"
        is_product = self.is_average and self.quantity not in setting(self.snapshot, "scalars")
        return "signed" if is_product and low < 0 < high else "scalar"

    @property
    def range(self) -> Range:
        """Of the colours. A few cells at a lid's corners or on a body would take it all up, so 4% are left off; but no
        more than 15% of those near the bodies."""
        (low, high), has_walls = self.extremes, any(self.snapshot.bounded.values()) or self.solid.any()
        if self.kind == "scalar":
            return low, high
        low = 0.0 if self.kind == "magnitude" and low < 0.1 * high else low
        centre, limit = 0.0 if self.kind == "signed" else min(low, high, key=abs), np.inf
        if has_walls and re.fullmatch(r"vorticity\d?|pressure|theta|q_criterion", self.quantity):
            near = np.abs(self._near_field() - centre)
            limit = max(np.quantile(np.abs(self.in_fluid - centre), 0.96), np.quantile(near, 0.85) if near.size else 0)
        limit = float(min(limit or np.inf, max(high - centre, centre - low)))
        return (-limit, limit) if self.kind == "signed" else (max(low, centre - limit), min(high, centre + limit))

    def _near_field(self) -> Array:
        """The values within about a body's radius of one."""
        if not self.solid.any():
            return np.zeros(0)
        radius = math.sqrt(self.solid.sum() / label(self.solid)[1] / math.pi)
        return np.asarray(self.values[~self.solid & (distance_transform_edt(~self.solid) <= max(radius, 2))])

    @property
    def label(self) -> str:
        if self.is_average:
            formula = self.quantity if len(self.quantity) <= 24 else self.field
            return plain(f"mean of {formula}" if formula == self.field else f"{self.field}: mean of {formula}")
        if self._is_derived and self.field != "speed":
            return f"{self.field} less its mean"
        if self.kind == "scalar":
            return plain(self.field)
        return "vorticity |ω|" if self.field == "vorticity" and self.at else LABELS.get(self.field, self.field)

    @property
    def places(self) -> dict[str, str]:
        snapshot = self.snapshot
        return {axis: f"{snapshot.axes[axis][snapshot.nearest(axis, x)]:.4g}" for axis, x in self.at.items()}

    @property
    def title(self) -> str:
        since = f"{self.snapshot.since:g} to " if self.is_average else ""
        return ", ".join([f"t = {since}{self.snapshot.time:g}", *(f"{axis} = {x}" for axis, x in self.places.items())])
