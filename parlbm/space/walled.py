"""Stencils in a box with walls. Loops also cover the layer at the index −1, where a low wall's own points lie."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.grid.domain import Domain, Share
from parlbm.grid.extension import Extension, WallValues
from parlbm.grid.points import Points
from parlbm.grid.sides import damping_weights, ghost_weights
from parlbm.grid.statements import Field
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import Value, shifted, total
from parlbm.lattice import Indices, Kind
from parlbm.space.schemes import Scheme
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor

_NEAR = 6
"""Roughness is not looked for within this many cells of a wall, where a lid's corners are singular on any grid."""
_TRAPEZOID, _GREGORY = (1 / 2, 1, 1), (3 / 8, 7 / 6, 23 / 24)
"""The weights of these quadratures, from a side inwards."""


class WalledStencils(Stencils):
    def __init__(self, domain: Domain, scheme: Scheme) -> None:
        super().__init__(domain, scheme)
        self.wall_values = WallValues(domain.layout, domain.comm.rank, domain.grid.dimensions)
        self._bounded = [k for k, axis in enumerate(domain.axes) if axis.bounded]
        self._extension = functools.cache(functools.partial(_extension, domain, self.wall_values))
        ends = domain.closure(()) if len(scheme.difference) > 1 else ()
        self.kinked_sides = [
            (k, side)
            for k, both in enumerate(ends)
            for side, end in enumerate(both or ())
            if end.mirrored and not end.odd
        ]
        self._inverse_metric = {
            (k, on_faces): domain.line(k, 1 / axis.metric(on_faces))
            for k, axis in enumerate(domain.axes)
            for on_faces in (False, True)
            if axis.stretch
        }
        self._damping: dict[tuple[int | None, ...], list[Value]] = {}
        vector, heat_flux = self.lattice.kind("u"), self.lattice.kind("q")
        self._extend_u = self._extension(vector, True, (Reach.around(scheme.ghost),) * len(vector))
        self._close_q = self._extension(heat_flux, False, (Reach.around(0),) * len(heat_flux))

    def field(self, kind: Kind, array: Array | None = None, filled: bool = False, is_velocity: bool = False) -> Field:
        """Only the state's velocity counts as filled: a solver leaves ghost cells that suit nothing but its Δ."""
        field = super().field(kind, array, filled and is_velocity)
        field.extension = functools.partial(self._extension, kind, is_velocity)
        return field

    def store_velocity(self, u: Tensor) -> Tensor:
        stored = self.field(u.kind, is_velocity=True).components()
        self._assign(list(zip(stored, u.entries, strict=True)))
        return Tensor.of(u.kind, stored)

    def store_kinematic(self, tensor: Tensor) -> Tensor:
        if not any(side.is_sheared for axis in self.domain.axes for side in axis.sides or ()):
            return super().store_kinematic(tensor)
        return self.store_with(tensor, functools.partial(self._extension, tensor.kind, False, is_kinematic=True))

    def difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        if not self.domain.axes[axis].stretch:
            return super().difference(entry, indices, axis)
        return self._inverse_metric[axis, indices.count(axis) % 2 == 0] * self._pairs(
            entry, indices, axis, self.scheme.difference, -1
        )

    def _fineness(self, axis: int) -> Value:
        along = self.domain.axes[axis]
        return along.narrowest * self._inverse_metric[axis, True] if along.stretch else 1.0

    def eighth_difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        spared = [None if side.is_symmetry_plane else 0 for side in self.domain.axes[axis].sides or ()]
        return self.damping(entry, indices, axis, spared)

    def damping(self, entry: Value, indices: Indices, axis: int, spared: Sequence[int | None]) -> Value:
        """The eighth difference, with the cells at each side `spared` as in `damping_weights`."""
        along, on_faces = self.domain.axes[axis], indices.count(axis) % 2 == 1
        if all(cells is None for cells in spared) and not along.stretch:
            return super().eighth_difference(entry, indices, axis)
        if (key := (axis, on_faces, bool(indices), *spared)) not in self._damping:
            widths = along.metric(on_faces) / along.spacing
            weights = damping_weights(spared, on_faces, widths) / along.narrowest
            # A scalar's is divided by the weights of a mean, and so keeps its total.
            weights[:, -widths.size :] /= widths if indices or along.weights is None else along.weights
            self._damping[key] = [self.domain.line(axis, row) for row in weights]
        return total(w * shifted(entry, axis, m) for m, w in enumerate(self._damping[key], start=-4))

    def sample_sides(self, at: Indices, out: Array, function: Callable[[Points, Box], Any]) -> None:
        domain, ghost = self.domain, self.domain.ghost
        if len(at) != 1 or not domain.before[-1 - at[0]] or out.shape[-1 - at[0]] == 1:
            return
        inside = [slice(ghost, -ghost) if n > 1 else slice(None) for n in out.shape]
        side, first = (
            (*inside[: -1 - at[0]], slice(n, n + 1), *inside[out.ndim - at[0] :]) for n in (ghost - 1, ghost)
        )
        out[side] = np.nan  # on other sides it counts only in the power, for which the next value will do
        if (*at, 0) in (*self.kinked_sides, *domain.vents):
            with contextlib.suppress(Exception):  # a function that is tied to the patch's shape
                out[side] = function(self.points(at).on((at[0], 0)), side)
        np.copyto(out[side], out[first], where=~np.isfinite(out[side]))

    def fill(self, u: Array) -> None:
        self._extend_u(u)
        super().fill(u)

    def close(self, q: Array) -> None:
        self._close_q(q)

    def _summed(self, tensor: Tensor, entries: Sequence[Value], on_wall: float = 0.5, margin: int = 0) -> Value:
        def weights(indices: Indices, axis: int) -> Value:
            line = np.ones(self.domain.grid.cells[axis] + 1)
            line[[0, -1]] = (on_wall, on_wall) if indices.count(axis) % 2 else (0, 1)
            line[:margin] = line[line.size - margin :] = 0
            return self.domain.line(axis, line)

        pairs = zip(tensor.kind, entries, strict=True)
        return total(math.prod(weights(indices, axis) for axis in self._bounded) * entry for indices, entry in pairs)

    def quadrature(self, indices: Indices, axis: int) -> Array:
        """The weights of a mean along an axis, for each index of this component up to the last. Each is about 1."""
        along = self.domain.axes[axis]
        if not (along.bounded and indices.count(axis) % 2):
            return np.ones(along.cells) if along.weights is None else along.weights
        line = np.ones(along.cells + 1)
        for end, inwards in zip(self.domain.closure(indices)[axis] or (), (line, line[::-1]), strict=True):
            inwards[:3] = _TRAPEZOID if end.mirrored else _GREGORY
        return line * (along.metric(True) / along.spacing)

    def _of_mean(self, tensor: Tensor, products: Sequence[Value]) -> Value:
        weights = (math.prod(self.domain.line(k, self.quadrature(at, k)) for k in self._bounded) for at in tensor.kind)
        return super()._of_mean(tensor, [weight * x for weight, x in zip(weights, products, strict=True)])

    def roughness(self, curl: Tensor, counted: Value) -> Callable[[], Array]:
        stretched = ((k, axis) for k, axis in enumerate(self.domain.axes) if axis.stretch)
        volume = math.prod(
            (self.domain.line(k, axis.metric(False) / axis.spacing) for k, axis in stretched), start=counted
        )
        return self._measurement([volume * self._summed(curl, self._rough(curl), margin=_NEAR)])

    def shares(self, arrays: Mapping[str, Array]) -> dict[str, Share]:
        """V has a value of its own on a wall, so a component on the faces has one more point along that axis."""
        shares, domain = super().shares(arrays), self.domain
        for name, indices in self.lattice.stress.items() if arrays.keys() >= self.lattice.stress.keys() else ():
            more = [
                int(axis in self._bounded and indices.count(axis) % 2) for axis in reversed(range(len(domain.shape)))
            ]
            own = tuple(
                slice(domain.ghost - (m and b), domain.ghost + n)
                for m, b, n in zip(more, domain.before, domain.shape, strict=True)
            )

            def box(rank: int, more: list[int] = more) -> tuple[slice, ...]:
                parts = zip(domain.layout.slices(rank), more, strict=True)
                return tuple(slice(part.start + (m if part.start else 0), part.stop + m) for part, m in parts)

            shares[name] = Share(arrays[name][own], tuple(np.add(domain.grid.shape, more).tolist()), box)
        return shares


def _extension(
    domain: Domain,
    values: WallValues,
    kind: Kind,
    is_velocity: bool,
    reaches: tuple[Reach, ...],
    is_kinematic: bool = False,
) -> Extension:
    """A traction says nothing of the velocity's slope until the viscosity is known, and that slope may be far too
    steep for the grid. So the velocity along such a side is extrapolated, and so are its derivatives."""
    rules = []
    for indices, reach in zip(kind, reaches, strict=True):
        rule = {}
        for k, (axis, ends) in enumerate(zip(domain.axes, domain.closure(indices), strict=True)):
            depth = max(reach.behind[k], reach.ahead[k])
            for n, (side, end) in enumerate(zip(axis.sides or (), ends or (), strict=True)):
                if side.is_sheared and is_kinematic and len(indices) > 1:
                    end = end._replace(odd=False, mirrored=False)
                is_sloping = side.is_sheared and is_velocity and not end.odd
                rule[k, n] = (end, axis.sloping_ghosts(n, depth) if is_sloping else ghost_weights(end, depth))
        rules.append(rule)
    return Extension(domain.layout, domain.comm.rank, rules, values if is_velocity else None)
