"""Arithmetic point by point, for a flux, a force or a diagnostic that is any function of the fields.

On a grid this only averages each field to the points in question. Fourier modes go to the nodes and back.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.grid.layout import aligned_zeros
from parlbm.grid.points import Points
from parlbm.grid.statements import Component
from parlbm.grid.transform import Amplitudes
from parlbm.kernels.formula import Formula, Operand, Value, root, square, total
from parlbm.lattice import Indices
from parlbm.space.modes import Modes
from parlbm.space.operators import Operators
from parlbm.space.recorded import Recorded
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor


class Pointwise(ABC):
    """Records arithmetic on point values into the basis' program. Its values last until the next one is made."""

    def __init__(self, basis: Recorded) -> None:
        self._basis, self._domain = basis, basis.domain
        self._rates: dict[Value, list[Tensor]] = {}
        """The components of 2D, for each velocity whose strain has been recorded."""

    @abstractmethod
    def value(self, component: Tensor, at: Indices) -> Value:
        """A stored component, at the points of one with the indices `at`."""

    @abstractmethod
    def entry(self, value: Value, at: Indices) -> Value:
        """The way back: a tensor's entry."""

    @abstractmethod
    def held(self, value: Value) -> Operand:
        """The same, computed here once."""

    @abstractmethod
    def read(self, function: Callable[..., object], values: Sequence[Value], target: object) -> None:
        """Call `function` with an array for each value, on this patch and without ghosts. It writes `target`."""

    @abstractmethod
    def apply(self, function: Callable[..., Any], values: Sequence[Value], at: Indices = ()) -> Value:
        """Likewise, for what it returns. It gets the points of the indices `at` first, and must change nothing."""

    def at_nodes(self, entry: Value, indices: Indices) -> Value:
        """From a tensor's entry that need not be stored."""
        return self.value(self._basis.store_kinematic(Tensor.of((indices,), [entry])), ())

    def strain(self, space: Operators, u: Tensor, at: Indices = ()) -> Value:
        """√(2 D:D), where 2D = ∇u + ∇uᵀ, at the nodes or at the points of a shear stress."""
        if u.entries[0] not in self._rates:
            self._rates[u.entries[0]] = [
                self._basis.store_kinematic(
                    Tensor.of(((i, j),), [space.derivative(u, i, j) + space.derivative(u, j, i)])
                )
                for i, j in itertools.combinations_with_replacement(range(len(u.kind)), 2)
            ]
        rates = self._rates[u.entries[0]]
        return root(total(square(self.value(rate, at)) / (1 if len(set(*rate.kind)) > 1 else 2) for rate in rates))

    def _covered(self, at: Indices) -> tuple[Points, Box]:
        """The points of the indices `at`, and their box in a field. A shear stress has points on the low sides too."""
        domain, points = self._domain, self._basis.points(at)
        before = [domain.before[-1 - k] * (len(at) == 2 and k in at) for k in range(len(domain.shape))]
        rows = [np.r_[row[0] - 1, row] if more else row for row, more in zip(points.indices, before, strict=True)]
        box = [slice(domain.ghost - more, domain.ghost + n) for more, n in zip(before[::-1], domain.shape, strict=True)]
        return Points.at(domain.grid, rows), tuple(box)

    def steady(self, function: Callable[[Points], Any], at: Indices) -> Value:
        """From a function of the points, whose values may be broadcast along any axis."""
        ghost = self._domain.ghost
        points, box = self._covered(at)
        values = np.array(function(points), dtype=np.float64, ndmin=len(box))
        widths = [(own.start, ghost) if n > 1 else (0, 0) for own, n in zip(box, values.shape, strict=True)]
        values = np.pad(values, widths, mode="edge")
        self._basis.sample_sides(at, values, lambda points, _: function(points))
        return Operand(values, ghost)


class GridPointwise(Pointwise):
    _basis: Stencils

    def value(self, component: Tensor, at: Indices) -> Value:
        (indices,), (entry,) = component.kind, component.entries
        axes = [axis for axis in dict.fromkeys((*at, *indices)) if (at + indices).count(axis) % 2]
        if any(
            axis in at for axis, _ in self._basis.kinked_sides
        ):  # a value on such a side must not be stored, and so lost
            axes.reverse()
        for n, axis in enumerate(axes if self._basis.scheme.staggered else ()):
            if n:  # each average extends its own operand beyond a wall
                (entry,) = self._basis.store_kinematic(Tensor.of((indices,), [entry])).entries
            entry, indices = self._basis.average(entry, indices, axis), (*indices, axis)
        return entry

    def entry(self, value: Value, at: Indices) -> Value:
        return value

    def held(self, value: Value) -> Operand:
        return value if isinstance(value, Component) else self._basis.hold(Tensor.of(((),), [value])).components()[0]

    def read(self, function: Callable[..., object], values: Sequence[Value], target: object) -> None:
        held, interior = [*map(self.held, values)], self._domain.interior
        self._basis.program.call(lambda: function(*(interior(part.array) for part in held)), held, [target])

    def apply(self, function: Callable[..., Any], values: Sequence[Value], at: Indices = ()) -> Value:
        held = [*map(self.held, values)]
        result = self._basis.field(((),))
        points, covered = self._covered(at)

        def call() -> None:
            np.copyto(result.array[0][covered], function(points, *(part.array[covered] for part in held)))
            self._basis.sample_sides(
                at, result.array[0], lambda side, box: function(side, *(part.array[box] for part in held))
            )

        self._basis.program.call(call, held, [result])
        return result.components()[0]


class NodalPointwise(Pointwise):
    _basis: Modes

    def __init__(self, basis: Modes) -> None:
        super().__init__(basis)
        self._taken, self._transform = 0, basis.transform
        self._known: dict[Value, Operand] = {}

    def _new(self) -> Array:
        if (taken := self._taken) == len(self._basis.nodal):
            self._basis.nodal.append(aligned_zeros(self._domain.shape))
        self._taken += 1
        return self._basis.nodal[taken]

    def _chunks(self, array: Array) -> Array:
        return array.reshape(-1, *self._transform.given.shape[1:])

    def value(self, component: Tensor, at: Indices) -> Value:
        (indices,), (entry,), transform = component.kind, component.entries, self._transform
        if isinstance(entry, Component) and entry.field.filled:
            return Operand(self._basis.state_at_nodes(entry.field.array)[entry.index])
        if entry not in self._known:
            self._known[entry] = Operand(nodes := self._new())
            source, chunks = self._basis.hold(component), self._chunks(nodes)

            def visit(n: int) -> None:
                chunks[n] = transform.given[0]

            self._basis.program.call(
                lambda: transform.sweep(Amplitudes(source.array, len(indices) == 1), visit, None),
                [source],
                [self._known[entry]],
            )
        return self._known[entry]

    def held(self, value: Value) -> Operand:
        if isinstance(value, Operand) and value.array.shape == self._domain.shape:
            return value
        self._basis.program.loop(self._domain.shape, [(held := Operand(self._new()), value)])
        return held

    def entry(self, value: Value, at: Indices) -> Value:
        if not isinstance(value, Formula) and value == 0:
            return 0.0
        held, target, transform = self.held(value), self._basis.field((at,)), self._transform
        chunks = self._chunks(held.array)

        def visit(n: int) -> None:
            transform.made[0] = chunks[n]

        self._basis.program.call(
            lambda: transform.sweep(None, visit, Amplitudes(target.array, len(at) == 1)), [held], [target]
        )
        return target.components()[0]

    def moved(self, component: Tensor, at: Indices) -> Value:
        """The entry of that value, with no transform. A vector is held divided by i, and a scalar is not."""
        if len(component.kind[0]) == len(at):
            return component.entries[0]
        source, target, factor = self._basis.hold(component), self._basis.field((at,)), -1j if at else 1j
        self._basis.program.call(
            lambda: np.multiply(source.array.view(complex), factor, out=target.array.view(complex)), [source], [target]
        )
        return target.components()[0]

    def read(self, function: Callable[..., object], values: Sequence[Value], target: object) -> None:
        held = [*map(self.held, values)]
        self._basis.program.call(functools.partial(function, *(part.array for part in held)), held, [target])

    def apply(self, function: Callable[..., Any], values: Sequence[Value], at: Indices = ()) -> Value:
        held, result, points = [*map(self.held, values)], Operand(self._new()), self._basis.points(at)
        self._basis.program.call(
            lambda: np.copyto(result.array, function(points, *(part.array for part in held))), held, [result]
        )
        return result


def pointwise_on(basis: Recorded) -> Pointwise:
    return NodalPointwise(basis) if isinstance(basis, Modes) else GridPointwise(basis)
