"""What the two kinds of varying viscosity share: their stress, and the step that they allow."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Instant
from parlbm.helmholtz.operator import Laplacian
from parlbm.imex.solves import steepness
from parlbm.kernels.formula import Parameter, Value, total
from parlbm.lattice import Indices
from parlbm.space.tensor import Tensor

_SAFETY = 0.85


class VaryingViscosity(Feature, ABC):
    """Adds ν′S(u) to the viscous stress, with ν′ found at the nodes."""

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        domain, scheme = self.domain, self.basis.scheme
        self._last: Instant | None = None
        self._state_time = Parameter()
        self._widths: list[Value] = [
            domain.line(k, axis.metric(False)) if axis.stretch else axis.spacing for k, axis in enumerate(domain.axes)
        ]
        self._fineness = self._fineness_at(())
        if scheme.dealias:
            self._largest = (math.pi * scheme.dealias / domain.grid.narrowest) ** 2
        else:
            self._largest = Laplacian.of_a_box(scheme.second, domain.grid.finest).largest * steepness(domain, scheme)

    def _fineness_at(self, at: Indices) -> Value:
        """How fast viscosity acts at each point of these indices, over how fast it would in the finest cell."""
        domain = self.domain
        rates = (
            domain.line(k, axis.metric(k in at) ** -2.0) if axis.stretch else axis.spacing**-2
            for k, axis in enumerate(domain.axes)
        )
        return total(rates) / sum(h**-2 for h in domain.grid.finest)  # type: ignore[no-any-return]

    def _rate(self, viscosity: float) -> float:
        """One over the longest stable step, if this were explicit everywhere."""
        return viscosity * self._largest / (_SAFETY * self.flow.numerics.tableau.explicit_limit)

    def _velocity(self, at: Instant) -> Tensor:
        return Tensor.of(self.flow.space.vector, [at.fields[name].entries[0] for name in self.basis.lattice.velocity])

    def _at_nodes(self, at: Instant) -> Value:
        """Recorded once for each instant."""
        if at is not self._last:
            self._last, self._found = at, self._record(at)
        return self._found

    def _in_state(self) -> Array:
        """ν′ at the nodes, as a new array."""
        self._state_time.set(self.flow.time)
        return self._find_in_state()

    @functools.cached_property
    def _find_in_state(self) -> Callable[[], Array]:
        now = self.flow.now(self._state_time)
        found = [self._at_nodes(now)]
        return self.basis.returning(lambda give: now.pointwise.read(lambda values: give(values.copy()), found, give))

    @abstractmethod
    def _record(self, at: Instant) -> Value:
        """ν′, held."""

    @abstractmethod
    def _between(self, viscosity: Value, axes: Indices) -> Value:
        """On a staggered grid: ν′ half a cell on along each of these axes."""

    def _at_points(self, at: Instant, axes: Indices) -> Value:
        """Likewise, for an instant."""
        return self._between(self._at_nodes(at), axes)

    def _times(self, at: Instant, tensor: Tensor) -> Tensor:
        points, viscosity = at.pointwise, self._at_nodes(at)

        def entry(*indices: int) -> Value:
            if self.basis.scheme.staggered:
                is_diagonal = len(set(indices)) < len(indices)
                return self._at_points(at, () if is_diagonal else indices) * tensor.at(*indices)  # type: ignore[no-any-return]
            return points.entry(viscosity * points.at_nodes(tensor.at(*indices), indices), indices)

        return Tensor.build(tensor.kind, entry)

    def stress(self, at: Instant) -> Tensor:
        return self._times(at, self.flow.space.strain(self._velocity(at)))
