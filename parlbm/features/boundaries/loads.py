"""Pressures and tractions on the sides, as forces on the nearest points.

The stencils take θ, or the shear stress, to be odd about 0 on such a side. What it is odd about instead adds a known
term to their first few results.
"""

import functools
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.kinds import Kind, Open
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.protocol import Instant, Limits
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall
from parlbm.kernels.formula import Operand, Value, shifted
from parlbm.space.tensor import Tensor


class _Load:
    """One component on one side. `given` has the user's values, and `applied` is what `force` reads."""

    def __init__(self, flow: Flow, wall: Wall, component: int, side: Kind, values: SideValues) -> None:
        domain, (k, end), weights = flow.domain, wall, flow.basis.scheme.difference
        self.wall, self.component, self.is_pressure, self.is_from_rest = (
            wall,
            component,
            component == k,
            isinstance(side, Open),
        )
        self.is_here = wall in touched(domain.layout, domain.comm.rank)
        self.layer = Operand(
            np.zeros([1 if n == k else m for n, m in enumerate(domain.scalar().shape[::-1])][::-1]), domain.ghost
        )
        box = [
            slice(domain.ghost - more, domain.ghost + n) for more, n in zip(domain.before, domain.shape, strict=True)
        ]
        box[-1 - k] = slice(None)
        self.applied = self.layer.array[tuple(box)]
        self.given = np.zeros_like(self.applied)
        values.add(side.loads[component], flow.basis.offset((component,)), wall, self.given if self.is_here else None)
        metric, beyond = domain.axes[k].metric(self.is_pressure), 2 * np.cumsum(weights[::-1])[::-1]
        profile = np.zeros(metric.size)
        profile[:: 1 - 2 * end][: len(weights)] = (1 - 2 * end) * beyond if self.is_pressure else beyond - weights
        self.force: Value = domain.line(k, profile / metric) * self.layer


class SideLoads:
    """Collective."""

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind]) -> None:
        self._flow, self._domain, self.values = flow, flow.domain, SideValues(flow.domain, flow.start)
        self._loads = [_Load(flow, wall, i, side, self.values) for wall, side in sides.items() for i in side.loads]
        if self._domain.vents:  # the solver's tolerance must not go to an atmosphere's worth of offset
            high, low, _ = self._extremes()
            flow.state.mean_theta = (high + low) / 2

    def _extremes(self) -> tuple[float, float, float]:
        """The greatest and the least pressure, and the greatest traction over the width of its cell."""
        found = np.array([-np.inf, -np.inf, 0.0])
        for load in (load for load in self._loads if load.is_here):
            if load.is_pressure:
                found[:2] = np.maximum(found[:2], (load.given.max(), -load.given.min()))
            else:
                width = self._domain.axes[load.wall[0]].metric(False)[-load.wall[1]]
                found[2] = max(found[2], np.abs(load.given).max() / width)
        high, low, traction = self._domain.max(found)
        return high, -low, traction

    def limits(self) -> Limits:
        """As of the time that the `values` were moved to."""
        high, low, force = self._extremes()
        if self._domain.vents:
            force = max(force, (high - low) / min(self._domain.grid.length))
        return Limits(force=force, whole_force=force)

    def force(self, at: Instant) -> Tensor:
        basis, d = self._flow.basis, len(self._domain.shape)
        u = [at.fields[name].entries[0] for name in basis.lattice.velocity] if self._domain.vents else []
        neighbours = [shifted(part, k, -1) for k, part in enumerate(u)]
        basis.program.call(functools.partial(self._apply, at, u), u, [load.layer for load in self._loads], neighbours)
        return Tensor.of(
            self._flow.space.vector, (sum((x.force for x in self._loads if x.component == i), 0.0) for i in range(d))
        )

    def _apply(self, at: Instant, u: list[Operand]) -> None:
        self.values.move(at.time())
        for load in (load for load in self._loads if load.is_here):
            load.applied[...] = load.given
            if load.is_pressure:
                kinetic = self._kinetic_part(load, [part.array for part in u])
                load.applied[tuple(slice(-n, None) for n in kinetic.shape)] += kinetic - self._flow.state.mean_theta

    def _kinetic_part(self, load: _Load, u: list[Array]) -> Array:
        """θ − p = |u|²/d at the nodes beside the side. Fluid that enters from rest has lost |u|²/2 of its pressure.

        The mirror gives the side the nodes' flux of normal momentum too. That is unstable without viscosity, so the
        side's own flux replaces it.
        """
        box, (k, end) = self._domain.across(load.wall, 0), load.wall
        behind = [
            (*box[: -1 - i], slice(box[-1 - i].start - 1, box[-1 - i].stop - 1), *box[len(box) - i :])
            for i in range(len(u))
        ]
        squares = [np.square(part[box] + part[back]) / 4 for part, back in zip(u, behind, strict=True)]
        inwards = (1 - 2 * end) * u[k][self._domain.on_side(load.wall)]
        squared, excess, is_lowered = sum(squares), np.square(inwards) - squares[k], load.is_from_rest & (inwards > 0)
        return np.asarray(squared / len(u) + excess - is_lowered * (squared + excess) / 2)
