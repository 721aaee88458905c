"""Values and slopes on a body, from the fluid's side alone. Inside a body a field has no meaning, or has a kink."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.geometry.solid import Solid
from parlbm.lattice import Indices
from parlbm.space.recorded import Recorded

_RADIUS = 3
"""In cells."""
_BLOCK = 2048
_RIDGE = (1e-12, 1e-7, 1e-5)
"""By the degree of a term. In a narrow gap, those of the highest degree are given up first."""


class _Weights(NamedTuple):
    """An entry for each of this patch's points that a place draws on."""

    places: Array
    where: tuple[Array, ...]
    values: Array


def _window(offsets: Sequence[Array]) -> Array:
    return np.asarray(np.clip(1 - sum(map(np.square, offsets)) / _RADIUS**2, 0, None) ** 2)


class Fit:
    """Fits a quadratic, by weighted least squares, to the fluid's points in front of each of the `places`. The
    `normals` point that way; by default, to where most of the fluid is. Every rank has all the places, and gets all
    the results. Collective."""

    def __init__(self, basis: Recorded, solid: Solid, places: Array, normals: Array | None = None) -> None:
        self._basis, self._domain, self._solid = basis, basis.domain, solid
        self._places, axes = places, basis.domain.axes
        self._indices = np.transpose([axis.index(x) for axis, x in zip(axes, places.T, strict=True)])
        self._widths = np.transpose(
            [a.spacing * a.relative_width(n) for a, n in zip(axes, self._indices.T, strict=True)]
        )
        self._powers = np.array([p for p in itertools.product(range(3), repeat=len(axes)) if sum(p) <= 2])
        self._known: dict[tuple[Indices, bool, bool], _Weights] = {}
        self._normals = self._towards_fluid() if normals is None else normals

    def value(self, field: Array) -> Array:
        """Of one at the nodes, without ghost cells."""
        return self._applied(self._weights((), is_slope=False, is_held=False), field, None)

    def slope(self, field: Array, at: Indices = (), held: Array | None = None) -> Array:
        """Along the normals, of the component with these indices. It may be `held` to values at the places."""
        return self._applied(self._weights(at, is_slope=True, is_held=held is not None), field, held)

    @functools.cached_property
    def is_wet(self) -> Array:
        """Whether a place has a node of the fluid within a cell along every axis."""
        return self._over_fluid(lambda *offsets: functools.reduce(np.maximum, map(np.abs, offsets)) < 1.001) > 0

    def _towards_fluid(self) -> Array:
        sums = [self._over_fluid(lambda *x, k=k: _window(x) * x[k]) for k in range(self._places.shape[1])]
        return np.asarray(np.transpose(sums) / self._widths)

    def _over_fluid(self, function: Callable[..., Array]) -> Array:
        """For each place, the sum of a function of the offsets over the fluid's nodes around it."""
        fluid, sums = ~self._solid.nodes, np.zeros(len(self._places))
        for first in range(0, len(sums), _BLOCK):
            places, where, offsets, is_own = self._around((), first)
            sums[places] = ((is_own & fluid[where]) * function(*offsets)).sum(axis=tuple(range(1, is_own.ndim)))
        return self._domain.sum_array(sums)

    def _applied(self, weights: _Weights, field: Array, held: Array | None) -> Array:
        values = field[weights.where] - (0.0 if held is None else held[weights.places])
        return self._domain.sum_array(np.bincount(weights.places, weights.values * values, len(self._places)))

    def _around(self, at: Indices, first: int) -> tuple[Array, tuple[Array, ...], list[Array], Array]:
        """Those of a block of places that are near this patch. For the box of points around each: their indices in
        the patch, their offsets in cells, and whether they are the patch's own."""
        block, rows, d = slice(first, first + _BLOCK), [], len(self._domain.axes)
        patch = zip(self._domain.axes, self._domain.slices[::-1], self._basis.offset(at), strict=True)
        for k, (axis, own, half) in enumerate(patch):
            cells = np.floor(self._indices[block, k, None] - half).astype(np.int64) + np.arange(-_RADIUS, _RADIUS) + 1
            offsets = (axis.at(cells + half) - self._places[block, k, None]) / self._widths[block, k, None]
            cells = cells if axis.bounded else cells % axis.cells
            is_own = (cells >= own.start) & (cells < min(own.stop, axis.cells - (axis.bounded and k in at)))
            rows.append(((cells - own.start) * is_own, offsets, is_own))
        near = np.flatnonzero(np.all([is_own.any(axis=1) for *_, is_own in rows], axis=0))
        index, offsets_along, owned = (
            [np.expand_dims(row[near], tuple(n + 1 for n in range(d) if n != k)) for k, row in enumerate(parts)]
            for parts in zip(*rows, strict=True)
        )
        return first + near, tuple(index[::-1]), offsets_along, functools.reduce(np.logical_and, owned)

    def _weights(self, at: Indices, is_slope: bool, is_held: bool) -> _Weights:
        if (key := (at, is_slope, is_held)) not in self._known:
            fluid, blocks = ~self._solid.inside(at), range(0, max(len(self._places), 1), _BLOCK)
            places, *where, values = map(
                np.concatenate, zip(*(self._block(*key, fluid, n) for n in blocks), strict=True)
            )
            self._known[key] = _Weights(places, tuple(where), values)
        return self._known[key]

    def _block(self, at: Indices, is_slope: bool, is_held: bool, fluid: Array, first: int) -> list[Array]:
        places, where, offsets, is_own = self._around(at, first)
        powers, flat = self._powers[int(is_held) :], (len(places), math.prod(is_own.shape[1:]))
        normals, widths = self._normals[places], self._widths[places]
        across = normals * widths / np.linalg.norm(normals * widths, axis=1, keepdims=True).clip(1e-300)
        depth = sum((part * x.T).T for part, x in zip(across.T, offsets, strict=True))
        # The nearest points have the errors of the cut cells, so they count only where there are no others.
        weights = (is_own & fluid[where] & (depth > -0.5)) * _window(offsets) * np.clip(depth, 0.01, 1) ** 2
        wanted = np.tile(~powers.any(axis=1) * 1.0, (len(places), 1))
        wanted = (normals / widths) @ (powers.T * (powers.sum(axis=1) == 1)) if is_slope else wanted
        terms = np.stack([np.reshape(math.prod(map(pow, offsets, p)), flat) for p in powers], 1)
        weighted = terms * weights.reshape(flat)[:, None]
        moments = np.zeros((min(_BLOCK, len(self._places) - first), len(powers), len(powers)))
        moments[places - first] = weighted @ terms.swapaxes(1, 2)
        moments = self._domain.sum_array(moments)[places - first]
        moments += np.diag(np.take(_RIDGE, powers.sum(axis=1))) * (moments[:, :1, :1] + 1e-30)
        shares = (np.linalg.solve(moments, wanted[..., None]) * weighted).sum(axis=1).reshape(weights.shape)
        used = np.nonzero(weights)
        index = (np.broadcast_to(row, weights.shape)[used].astype(np.int32) for row in where)
        return [places[used[0]].astype(np.int32), *index, shares[used]]
