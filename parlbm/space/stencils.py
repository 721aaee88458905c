"""Fields as values on the grid, and derivatives as stencils. What is stored becomes a loop of a program."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parlbm.arrays import Array, Offset, Weights
from parlbm.grid.domain import Domain
from parlbm.grid.program import Action, Component, Field, Program, Scratch
from parlbm.kernels.formula import Formula, Parameter, Value, maximum, shifted, square, symmetric, total
from parlbm.kernels.loop import Assignment
from parlbm.lattice import LATTICES, Indices, Kind
from parlbm.space.basis import Basis, Upwinded
from parlbm.space.schemes import EIGHTH_DIFFERENCE, Scheme
from parlbm.space.tensor import Tensor
from parlbm.space.weno import reconstruct

_TO_NODES = (1225 / 2048, -245 / 2048, 49 / 2048, -5 / 2048)
"""Eighth-order interpolation by half a cell."""


class Stencils(Basis):
    """A tensor's array has its components along the first axis, and ghost cells. Every method is collective."""

    alpha: Parameter

    def __init__(self, domain: Domain, scheme: Scheme) -> None:
        super().__init__(scheme, LATTICES[domain.grid.dimensions], Parameter())
        self.domain, self._spacing, self._scratch = domain, domain.grid.spacing, Scratch(domain)
        self.program = Program(self._scratch)
        """The one that is being recorded."""

    def offset(self, indices: Indices) -> Offset:
        return self.scheme.offset(indices, self.lattice.dimensions)

    def _pairs(self, entry: Value, indices: Indices, axis: int, weights: Weights, sign: int) -> Value:
        """On the staggered grid, this lands half a cell ahead of a node and half a cell behind a point between two."""
        between = indices.count(axis) % 2
        ahead, behind = (1 - between, between) if self.scheme.staggered else (1, 1)
        pairs = ((shifted(entry, axis, ahead + m), shifted(entry, axis, -behind - m)) for m in range(len(weights)))
        return total(w * (a + b if sign > 0 else a - b) for w, (a, b) in zip(weights, pairs, strict=True))

    def difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        return self._pairs(entry, indices, axis, tuple(w / self._spacing[axis] for w in self.scheme.difference), -1)

    def average(self, entry: Value, indices: Indices, axis: int) -> Value:
        return self._pairs(entry, indices, axis, self.scheme.average, 1) if self.scheme.staggered else entry

    def even_difference(self, entry: Value, axis: int, weights: Weights, factor: float) -> Value:
        """By a symmetric stencil, given from its centre outwards."""
        return factor * weights[0] * entry + symmetric(entry, axis, (factor * w for w in weights[1:]))

    def second_difference(self, entry: Value, axis: int) -> Value:
        return self.even_difference(entry, axis, self.scheme.second, 1 / self._spacing[axis] ** 2)

    def eighth_difference(self, entry: Value, axis: int) -> Value:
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

    def store(self, *tensors: Tensor) -> list[Tensor]:
        stored = list(tensors)
        loops: dict[int, list[Assignment]] = {}
        # Stencils share what they read, and so gain from one loop. Sums share nothing, and run faster one by one.
        together = any(isinstance(entry, Formula) and entry.reaches for tensor in tensors for entry in tensor.entries)
        for n, tensor in enumerate(tensors):
            if tensor.terms and field_of(tensor) is None:
                field = self.field(len(tensor.kind))
                stored[n] = Tensor.of(tensor.kind, field.components())
                for component, assignment in enumerate(zip(field.components(), tensor.entries, strict=True)):
                    loops.setdefault(0 if together else component, []).append(assignment)
        for assignments in loops.values():
            self.program.assign(assignments)
        return stored

    def field(self, components: int, array: Array | None = None, filled: bool = False) -> Field:
        return Field(components, self.domain.ghost, array, filled)

    def tensor(self, kind: Kind, array: Array, filled: bool = False) -> Tensor:
        """What `array` holds when the program runs. `filled` promises that its ghost cells are up to date."""
        return Tensor.of(kind, self.field(len(kind), array, filled).components())

    def hold(self, tensor: Tensor) -> Field:
        """A field of the program's own, with this tensor in it."""
        if (field := field_of(tensor)) is None or field.array is not None:
            field = self.field(len(tensor.kind))
            self.program.assign(list(zip(field.components(), tensor.entries, strict=True)))
        return field

    def compile(self, results: Sequence[tuple[Tensor, Array]] = ()) -> Action:
        """End the recording. Running the result leaves each tensor in the array beside it, without its ghost cells."""
        placed = [(self.hold(tensor), array) for tensor, array in results]
        program, self.program = self.program, Program(self._scratch)
        return program.compile(placed)

    def evaluate(self, tensor: Tensor, out: Array | None = None) -> Array:
        out = self.zeros(len(tensor.kind)) if out is None else out
        self.compile([(tensor, out)])()
        return out

    def zeros(self, components: int) -> Array:
        return self.domain.zeros(components)

    def fill_ghosts(self, array: Array) -> None:
        self.domain.exchange(array)

    def mean(self, component: Array) -> float:
        return self.domain.mean(self.domain.interior(component))

    def set_mean(self, component: Array, mean: float) -> None:
        component += mean - self.mean(component)

    def sampled(self, kind: Kind, samples: Array) -> Tensor:
        """From values at each component's own points, in an array with ghost cells."""
        return self.tensor(kind, samples)

    def resampled(self, kind: Kind, sample: Callable[[], Array]) -> Tensor:
        """Likewise, from values that are new each time the program gets here."""
        field = self.field(len(kind))
        self.program.call(lambda: np.copyto(field.array, sample()), writes=[field])
        return Tensor.of(kind, field.components())

    def values(self, tensor: Tensor) -> Array:
        """New arrays for this patch, with each component at its own points."""
        return self.domain.interior(self.evaluate(tensor))

    def velocity(self, u: Array) -> Array:
        """The same for the state's velocity, just after `meter` has measured it. Only to be read."""
        return self.domain.interior(u)

    def at_nodes(self, component: Tensor) -> Array:
        (indices,) = component.kind
        for axis, half in enumerate(self.offset(indices)):
            if half:
                entry = (
                    component.entries[0]
                    if isinstance(component.entries[0], Component)
                    else self.hold(component).components()[0]
                )
                component = Tensor.of(component.kind, [self._pairs(entry, indices, axis, _TO_NODES, 1)])
        return self.values(component)[0].copy()

    def meter(self, u: Tensor, curl: Tensor, divergence: Tensor) -> Callable[[], Array]:
        """What measures this patch: Σ|u|², Σ|ω|², and the largest |u|², |ω|² and |∇·u|."""
        squares = [total(map(square, tensor.entries)) for tensor in (u, curl)]
        return self._measurement(squares, [*squares, abs(divergence.at())])

    def roughness(self, curl: Tensor) -> Callable[[], Array]:
        """Likewise for Σ|ω|² with each wave weighted by Σ sin⁸(kh/2) over the axes."""
        entries, axes = self.store(curl)[0].entries, range(self.lattice.dimensions)
        return self._measurement(
            [total(square(self.even_difference(w, k, (6, -4, 1), 1 / 16)) for w in entries for k in axes)]
        )

    def _measurement(self, sums: Sequence[Value], maxima: Sequence[Value] = ()) -> Callable[[], Array]:
        results, run = self.program.measure(sums, maxima), self.compile()

        def measure() -> Array:
            run()
            return results

        return measure


def field_of(tensor: Tensor) -> Field | None:
    """The field that holds just this tensor, if there is one."""
    first = tensor.entries[0]
    return first.field if isinstance(first, Component) and first.field.components() == tensor.entries else None
