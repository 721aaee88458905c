"""A basis on which a simulation runs: what is stored becomes a loop of a program."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Box, Offset
from parlbm.grid.domain import Domain, Share
from parlbm.grid.points import Points
from parlbm.grid.program import Program
from parlbm.grid.scratch import Patch, Scratch
from parlbm.grid.statements import Action, Component, Edges, Field
from parlbm.kernels.formula import Value
from parlbm.kernels.loop import Assignment
from parlbm.lattice import LATTICES, Indices, Kind
from parlbm.space.basis import Basis
from parlbm.space.schemes import Scheme
from parlbm.space.tensor import Tensor


class Recorded(Basis):
    """Records what is stored as a program. A tensor's array has its components along the first axis. Collective."""

    def __init__(self, domain: Domain, scheme: Scheme, patch: Patch) -> None:
        super().__init__(scheme, LATTICES[domain.grid.dimensions])
        self.domain, self.zeros, self.scratch = domain, patch.zeros, Scratch(patch)
        self.program = Program(self.scratch)
        """The one that is being recorded."""

    def offset(self, indices: Indices) -> Offset:
        return self.scheme.offset(indices, self.lattice.dimensions)

    def points(self, indices: Indices) -> Points:
        """Where the component with these indices lies on this patch."""
        return self.domain.points(self.offset(indices))

    def field(self, kind: Kind, array: Array | None = None, filled: bool = False, is_velocity: bool = False) -> Field:
        return Field(len(kind), self.scratch.patch.ghost, array, filled)

    def tensor(self, kind: Kind, array: Array, filled: bool = False, is_velocity: bool = False) -> Tensor:
        """What `array` holds when the program runs. `filled` promises that `fill` has seen it since it changed."""
        return Tensor.of(kind, self.field(kind, array, filled, is_velocity).components())

    def store(self, *tensors: Tensor) -> list[Tensor]:
        stored, assignments = list(tensors), []
        for n, tensor in enumerate(tensors):
            if tensor.terms and field_of(tensor) is None:
                stored[n] = Tensor.of(tensor.kind, self.field(tensor.kind).components())
                assignments += list(zip(stored[n].entries, tensor.entries, strict=True))
        self._assign(assignments)
        return stored

    def store_with(self, tensor: Tensor, edges: Edges | None) -> Tensor:
        """In a new field, whose ghost cells beyond walls are those of `edges`."""
        field = self.field(tensor.kind)
        field.extension = edges
        self._assign(list(zip(field.components(), tensor.entries, strict=True)))
        return Tensor.of(tensor.kind, field.components())

    def store_kinematic(self, tensor: Tensor) -> Tensor:
        """Like `store`, for a derivative or an average of the velocity. It has the indices of a stress, but a side
        with a traction does not fix its value."""
        return self.store(tensor)[0]

    def hold(self, tensor: Tensor) -> Field:
        """A field of the program's own, with this tensor in it."""
        if (field := field_of(tensor)) is None or field.array is not None:
            field = self.field(tensor.kind)
            self._assign(list(zip(field.components(), tensor.entries, strict=True)))
        return field

    def compile(self, results: Sequence[tuple[Tensor, Array]] = (), borrows: bool = False) -> Action:
        """End the recording. Running the result leaves each tensor in the array beside it. If it `borrows` those arrays
        meanwhile, their ghost cells are lost."""
        placed = [(self.hold(tensor), array) for tensor, array in results]
        program, self.program = self.program, Program(self.scratch)
        return program.compile(placed, borrows)

    def evaluate(self, tensor: Tensor, out: Array | None = None) -> Array:
        out = self.zeros(len(tensor.kind)) if out is None else out
        self.compile([(tensor, out)])()
        return out

    def values(self, tensor: Tensor) -> Array:
        """A new array for this patch, without ghost cells, with each component at its own points."""
        return self.at_points(tensor.kind, self.evaluate(tensor))

    def returning(self, record: Callable[[Callable[[Array], None]], object]) -> Callable[[], Array]:
        """End the recording with a call that `record` adds, and that hands a new array to the function it is given. The
        result runs the program and returns that array, and holds none in between."""
        made: list[Array] = []
        record(made.append)
        run = self.compile()

        def result() -> Array:
            run()
            return made.pop()

        return result

    def reader(self, tensor: Tensor) -> Callable[[], Array]:
        """Likewise for the tensor's `values`, as they are when the result is called."""
        field = self.hold(tensor)

        def values() -> Array:
            return np.asarray(np.require(self.at_points(tensor.kind, field.array), requirements="O"))

        return self.returning(lambda give: self.program.call(lambda: give(values()), [field], [give]))

    def _measurement(self, sums: Sequence[Value], maxima: Sequence[Value] = ()) -> Callable[[], Array]:
        results, run = self.program.measure(sums, maxima), self.compile()

        def measure() -> Array:
            run()
            return results

        return measure

    def products(self, pairs: Sequence[tuple[Tensor, Tensor]]) -> Callable[[], Array]:
        """What gives this patch's part of the mean of a·b, summed over the components, for each pair."""
        terms = ((a, [x * y for x, y in zip(a.entries, b.entries, strict=True)]) for a, b in pairs)
        return self._measurement([self._of_mean(*term) for term in terms])

    @abstractmethod
    def _of_mean(self, tensor: Tensor, products: Sequence[Value]) -> Value:
        """What a cell adds to the mean, from a product for each of the tensor's components."""

    def sample_sides(self, at: Indices, out: Array, function: Callable[[Points, Box], Any]) -> None:
        """Where a force or a velocity is also needed on a low side, before the patch: put there what `function` gives
        for those points and their box in a field. `out` has ghost cells, or is broadcast."""

    def close(self, q: Array) -> None:
        """Set what lies on a wall to 0."""

    @abstractmethod
    def _assign(self, assignments: list[Assignment]) -> None:
        """Give them to the program, as one loop or as several."""

    @abstractmethod
    def fill(self, u: Array) -> None:
        """Bring up to date what is kept beside the state's velocity."""

    @abstractmethod
    def constant(self, value: Value, at: Indices = ()) -> Value:
        """The entry of a scalar that is the same everywhere, or of a vector along the periodic axis `at`."""

    @abstractmethod
    def mean(self, component: Array, at: Indices = ()) -> float: ...

    @abstractmethod
    def set_mean(self, component: Array, mean: float, at: Indices = ()) -> float:
        """Returns the mean that it had."""

    @abstractmethod
    def sampled(self, kind: Kind, samples: Array, name: str) -> Tensor:
        """From values at each component's own points, in a field of the domain. `name` is for messages."""

    @abstractmethod
    def resampled(self, kind: Kind, sample: Callable[[], Array], name: str) -> Tensor:
        """Likewise, from values that are new each time the program gets here."""

    @abstractmethod
    def at_points(self, kind: Kind, array: Array) -> Array:
        """Like `values`, from a tensor's array, of which this may be a view."""

    def at_nodes(self, component: Tensor) -> Tensor:
        """Interpolated there, for output."""
        return component

    @abstractmethod
    def meter(self, u: Tensor, curl: Tensor, divergence: Tensor) -> Callable[[bool], Array]:
        """What measures the state on this patch: Σ|u|², Σ|ω|², and the largest |u|², |ω|² and |∇·u|. A staggered
        scheme adds the largest Σ|u_k|/h_k, and the largest of each |u_k|. Along a stretched axis that is the speed
        which crosses the narrowest cell at the same rate.

        When its argument asks for brevity, it may give NaN for the peaks of ω and ∇·u.
        """

    @abstractmethod
    def roughness(self, curl: Tensor, counted: Value) -> Callable[[], Array]:
        """Likewise for the part of Σ|ω|² that is in the shortest waves. On a grid, a cell has the weight `counted`."""

    @abstractmethod
    def shares(self, arrays: Mapping[str, Array]) -> dict[str, Share]:
        """Components, as datasets from which any number of ranks can take them back to the last bit."""

    @abstractmethod
    def take_back(self, shares: Mapping[str, Share], arrays: Mapping[str, Array]) -> None:
        """After the patches of those `shares` were read."""


def field_of(tensor: Tensor) -> Field | None:
    """The field that holds just this tensor, if there is one."""
    first = tensor.entries[0]
    return first.field if isinstance(first, Component) and first.field.components() == tensor.entries else None
