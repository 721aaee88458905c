"""An eddy viscosity in a run, and the eddy diffusivity that goes with it."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.protocol import Instant, Limits
from parlbm.features.viscosity.eddies import MODELS
from parlbm.features.viscosity.settings import Eddies
from parlbm.features.viscosity.varying import VaryingViscosity
from parlbm.kernels.formula import Operand, Value, shifted
from parlbm.lattice import Indices
from parlbm.space.tensor import Tensor


class EddyViscosity(VaryingViscosity):
    """Its averages are of second order, which keeps it positive. It carries nothing through a side of the box."""

    def __init__(self, flow: Flow, eddies: Eddies) -> None:
        super().__init__(flow)
        domain, self._eddies, self._limits, d = self.domain, eddies, Limits(), len(self._widths)
        roots = (
            domain.line(k, a.metric(False) ** (1 / d)) if a.stretch else a.spacing ** (1 / d)
            for k, a in enumerate(domain.axes)
        )
        self._mean_width = math.prod(roots)
        self._inner = [
            domain.line(k, np.r_[0, np.ones(a.cells - 1), 0]) if a.bounded else 1.0 for k, a in enumerate(domain.axes)
        ]
        self._fluid = domain.scalar() if flow.solid else None
        flow.eddy_diffusion = lambda at, gradient: self._times(at, gradient) / eddies.prandtl

    def _record(self, at: Instant) -> Value:
        u, space, axes = self._velocity(at), self.flow.space, range(len(self._widths))
        g: list[list[Value]] = [[0.0] * 3 for _ in range(3)]
        if self.basis.scheme.staggered:
            kind = tuple(itertools.permutations(axes, 2))
            shears = self.basis.store_kinematic(Tensor.build(kind, lambda i, j: space.derivative(u, j, i)))
            for (i, j), entry in zip(kind, shears.entries, strict=True):
                g[i][j] = _averaged(entry, (i, j), -1)
            for i in axes:
                g[i][i] = space.derivative(u, i, i)
        else:
            for i, j in itertools.product(axes, repeat=2):
                g[i][j] = at.pointwise.at_nodes(space.derivative(u, j, i), (i, j))
        viscosity = MODELS[self._eddies.model].formula(g, self._widths, self._mean_width, self._eddies.constant)
        return at.pointwise.held(
            viscosity if self._fluid is None else viscosity * Operand(self._fluid, self.domain.ghost)
        )

    def _between(self, viscosity: Value, axes: Indices) -> Value:
        return math.prod((self._inner[k] for k in axes), start=_averaged(viscosity, axes, 1))

    def start(self, is_stand_in: bool) -> None:
        self._follow_solid()
        points = (now := self.flow.now(self.flow.start)).pointwise
        if self.basis.scheme.staggered:
            self._peak = self.basis.program.measure(maxima=[self._at_nodes(now) * self._fineness * self._not_before()])
        else:
            self._peak = np.zeros(1)
            points.read(lambda values: self._peak.fill(values.max()), [self._at_nodes(now)], self._peak)
        self._measure = self.basis.compile()

    def _not_before(self) -> Value:
        """0 in the layer before a low side, which loops cover too, and which has no nodes."""
        axes = ((k, axis) for k, axis in enumerate(self.domain.axes) if axis.bounded)
        return math.prod((self.domain.line(k, np.ones(axis.cells)) for k, axis in axes), start=1.0)

    def _follow_solid(self) -> None:
        if self._fluid is not None and self.flow.solid:
            self.domain.interior(self._fluid)[...] = ~self.flow.solid.nodes

    def after_step(self, began: float, dt: float) -> None:
        if self.flow.solid and self.flow.solid.fleet:
            self._follow_solid()

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._follow_solid()

    def assess(self, row: Mapping[str, float]) -> None:
        """The stress goes like the square of the strain, so a small wave feels twice the viscosity."""
        self._measure()
        stiffness = max(2, 1 / self._eddies.prandtl if self.flow.state.scalars else 0)
        self._limits = Limits(viscous=self._rate(stiffness * self.flow.peak(self._peak)))

    def limits(self) -> Limits:
        return self._limits

    def fields(self) -> dict[str, Array]:
        return {"eddy_viscosity": self._in_state()}


def _averaged(value: Value, axes: Indices, way: int) -> Value:
    """With its neighbour that `way` along each axis."""
    for axis in axes:
        value = value + shifted(value, axis, way)
    return value / 2 ** len(axes)
