"""Fields as values on the grid, and derivatives as stencils."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.domain import Domain, Share
from parlbm.grid.sides import Wall
from parlbm.grid.statements import Component
from parlbm.kernels.formula import Formula, Value, maximum, shifted, square, symmetric, total
from parlbm.kernels.loop import Assignment, Listing
from parlbm.lattice import Indices, Kind
from parlbm.space.basis import UpwindBasis, Upwinded
from parlbm.space.recorded import Recorded
from parlbm.space.schemes import EIGHTH_DIFFERENCE, Scheme
from parlbm.space.tensor import Tensor
from parlbm.space.weno import reconstruct

_TO_NODES = (1225 / 2048, -245 / 2048, 49 / 2048, -5 / 2048)
"""Eighth-order interpolation by half a cell."""
_MOST_ROWS = 56


class Stencils(Recorded, UpwindBasis):
    """The basis of the finite differences. Its arrays have ghost cells."""

    def __init__(self, domain: Domain, scheme: Scheme) -> None:
        super().__init__(domain, scheme, domain)
        self.kinked_sides: list[Wall] = []
        """Where a wide stencil sees θ's mirror image, in which a force across the side makes a kink."""
        self.to_nodes: Weights = _TO_NODES
        self._spacing = domain.grid.spacing

    def _pairs(self, entry: Value, indices: Indices, axis: int, weights: Weights, sign: int) -> Value:
        """On the staggered grid, this lands half a cell ahead of a node and half a cell behind a point between two."""
        between = indices.count(axis) % 2
        ahead, behind = (1 - between, between) if self.scheme.staggered else (1, 1)
        pairs = ((shifted(entry, axis, ahead + m), shifted(entry, axis, -behind - m)) for m in range(len(weights)))
        return total(w * (a + b if sign > 0 else a - b) for w, (a, b) in zip(weights, pairs, strict=True))

    def difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        weights = tuple(w / self._spacing[axis] for w in self.scheme.difference)
        return self._pairs(entry, indices, axis, weights, -1)

    def average(self, entry: Value, indices: Indices, axis: int) -> Value:
        return self._pairs(entry, indices, axis, self.scheme.average, 1) if self.scheme.staggered else entry

    def even_difference(self, entry: Value, axis: int, weights: Weights, factor: float) -> Value:
        """By a symmetric stencil, given from its centre outwards."""
        return factor * weights[0] * entry + symmetric(entry, axis, (factor * w for w in weights[1:]))

    def second_difference(self, entry: Value, axis: int) -> Value:
        return self.even_difference(entry, axis, self.scheme.second, 1 / self._spacing[axis] ** 2)

    def eighth_difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        return self.even_difference(entry, axis, EIGHTH_DIFFERENCE, 1 / self._spacing[axis])

    def product(self, u: Tensor, i: int, j: int) -> Value:
        return self.average(u.at(i), (i,), j) * self.average(u.at(j), (j,), i)

    def upwind(self, terms: Sequence[Upwinded], power: int) -> list[Value]:
        ideal, scale = self.scheme.ideal, math.prod([self.alpha] * power)

        def face(flux: Value, w: Value, axis: int) -> Value:
            """The flux half a cell ahead. The floor scales with the data, so that the units do not matter."""
            share = (2 * math.pi / self.domain.grid.cells[axis]) ** 2 if len(ideal) == 3 else 1e-6
            floor, damping = maximum(share * scale, 1e-290), 0.5 * self.alpha * w
            plus, minus = 0.5 * flux + damping, 0.5 * flux - damping
            forwards = reconstruct(lambda n: shifted(plus, axis, n), ideal, floor)
            return forwards + reconstruct(lambda n: shifted(minus, axis, 1 - n), ideal, floor)

        (faces,) = self.store(Tensor.of(tuple((term.axis,) for term in terms), (face(*term) for term in terms)))
        return [
            (entry - shifted(entry, term.axis, -1)) / self._spacing[term.axis]
            for entry, term in zip(faces.entries, terms, strict=True)
        ]

    def _assign(self, assignments: list[Assignment]) -> None:
        for loop in _loops(assignments):
            self.program.assign(loop)

    def fill(self, u: Array) -> None:
        """Its ghost cells."""
        self.domain.exchange(u)

    def constant(self, value: Value, at: Indices = ()) -> Value:
        return value

    def mean(self, component: Array, at: Indices = ()) -> float:
        return self.domain.mean(self.domain.interior(component))

    def set_mean(self, component: Array, mean: float, at: Indices = ()) -> float:
        component += mean - (before := self.mean(component))
        return before

    def sampled(self, kind: Kind, samples: Array, name: str) -> Tensor:
        return self.tensor(kind, samples)

    def resampled(self, kind: Kind, sample: Callable[[], Array], name: str) -> Tensor:
        field = self.field(kind)
        self.program.call(lambda: np.copyto(field.array, sample()), [], [field, sample])
        return Tensor.of(kind, field.components())

    def at_points(self, kind: Kind, array: Array) -> Array:
        return self.domain.interior(array)

    def at_nodes(self, component: Tensor) -> Tensor:
        (indices,) = component.kind
        for axis, half in enumerate(self.offset(indices)):
            if half:
                (entry,) = component.entries
                if not isinstance(entry, Component):
                    (entry,) = self.hold(self.store_kinematic(component)).components()
                entry, indices = self._pairs(entry, indices, axis, self.to_nodes, 1), (*indices, axis)
                component = Tensor.of((indices,), [entry])
        return component

    def meter(self, u: Tensor, curl: Tensor, divergence: Tensor) -> Callable[[bool], Array]:
        squares = [(tensor, [square(entry) for entry in tensor.entries]) for tensor in (u, curl)]
        maxima = [self._summed(*pair, on_wall=1.0) for pair in (*squares, (divergence, [abs(divergence.at())]))]
        if self.scheme.staggered:
            sizes = [
                self._summed(part, [abs(part.entries[0]) * self._fineness(k)], 1.0) for k, part in enumerate(u.parts())
            ]
            maxima += [total(size / h for size, h in zip(sizes, self.domain.grid.finest, strict=True)), *sizes]
        measure = self._measurement([self.domain.grid.size * self._of_mean(*pair) for pair in squares], maxima)
        return lambda brief: measure()

    def _fineness(self, axis: int) -> Value:
        """The axis' least width over that at each face."""
        return 1.0

    def peaks(self, tensor: Tensor) -> Array:
        """Where the program will leave the largest magnitude of each component on this patch."""
        return self.program.measure(maxima=[self._summed(part, [abs(part.entries[0])], 1.0) for part in tensor.parts()])

    def _summed(self, tensor: Tensor, entries: Sequence[Value], on_wall: float = 0.5) -> Value:
        """Entries at the points of the tensor's components. Any point on a wall has the weight `on_wall`."""
        return cast(Value, total(entries))

    def _of_mean(self, tensor: Tensor, products: Sequence[Value]) -> Value:
        return cast(Value, total(products) / self.domain.grid.size)

    def roughness(self, curl: Tensor, counted: Value) -> Callable[[], Array]:
        return self._measurement([counted * total(self._rough(curl))])

    def _rough(self, curl: Tensor) -> list[Value]:
        """Each wave is weighted by Σ sin⁸(kh/2) over the axes."""
        entries, axes = self.store(curl)[0].entries, range(self.lattice.dimensions)
        return [total(square(self.even_difference(w, k, (6, -4, 1), 1 / 16)) for k in axes) for w in entries]

    def shares(self, arrays: Mapping[str, Array]) -> dict[str, Share]:
        return {name: self.domain.share(self.domain.interior(array)) for name, array in arrays.items()}

    def take_back(self, shares: Mapping[str, Share], arrays: Mapping[str, Array]) -> None:
        for array in arrays.values():
            self.domain.exchange(array)


def _loops(assignments: list[Assignment]) -> list[list[Assignment]]:
    """Stencils share what they read, and so gain from one loop, unless that walks along too many rows at once. Sums
    share nothing, and run faster one by one."""
    whole = Listing(assignments)
    rows = sum(len({shift[1:] for shift in shifts}) for operand, shifts in whole.reads.items() if not operand.uniform)
    reaches = any(isinstance(value, Formula) and value.reaches for _, value in assignments)
    if reaches and rows <= _MOST_ROWS:
        return [assignments]
    groups: dict[object, list[Assignment]] = {}
    for target, value in assignments:
        part = cast(Component, target)
        groups.setdefault(part.field if reaches else part.index, []).append((target, value))
    if not reaches:
        return list(groups.values())
    if len(groups) > 1:
        return [loop for group in groups.values() for loop in _loops(group)]
    is_apart = sum(Listing([one]).operations for one in assignments) < 1.1 * whole.operations
    return [[one] for one in assignments] if is_apart else [assignments]
