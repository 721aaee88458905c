"""The scalars' columns of the diagnostics."""

import math
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.flow import Flow
from parlbm.features.scalars.field import ScalarField
from parlbm.features.scalars.settings import ENTERING, GRADIENT, INFLUX, INITIAL, THIN_LAYER, VALUE, Scalar
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall, side_name
from parlbm.kernels.formula import shifted
from parlbm.lattice import SCALAR


class ScalarColumns:
    """Each scalar's statistics over the fluid, what diffuses through the sides that are not insulated, and
    what the flow carries through the sides. Collective."""

    def __init__(self, flow: Flow, scalars: Mapping[str, Scalar], fields: Mapping[str, ScalarField]) -> None:
        self._flow = flow
        self._fields = fields
        self._here = touched(flow.domain.layout, flow.domain.comm.rank)
        sloped = [(name, wall) for name, c in scalars.items() for wall in c.on_sides(GRADIENT) if c.is_sloped(wall)]
        defaults = [(name, wall) for name, c in scalars.items() for wall in c.on_sides(INITIAL)]
        given = [
            (name, wall) for name, c in scalars.items() for wall in c.on_sides(VALUE, THIN_LAYER, INFLUX, ENTERING)
        ]
        self._sides = [*given, *defaults, *sloped]
        crossed = [wall for wall, side in sides_of(flow.domain.grid).items() if side.is_open]
        self._outflows = {f"{name}_outflow_{side_name(*wall)}": (name, wall) for name in scalars for wall in crossed}
        self.later_names = [*self._outflows, *(f"{name}_flux_{side_name(*wall)}" for name, wall in defaults + sloped)]
        """The columns that give way to one of the user's own."""
        self.fluxes: dict[tuple[str, Wall], Array] = {}
        self.means: dict[tuple[str, Wall], float] = {}
        """As last measured: what diffuses along the axis at each of those sides on this patch, and its column."""

        basis = flow.basis
        gradients = {name: basis.hold(fields[name].gradient(fields[name].state())) for name in dict(self._sides)}

        def measure() -> None:
            for name, wall in self._sides:
                if wall in self._here:
                    self.fluxes[name, wall] = fields[name].diffused_through(wall, gradients[name].array[wall[0]])

        beyond = [shifted(part, k, 1) for field in gradients.values() for k, part in enumerate(field.components())]
        basis.program.call(measure, list(gradients.values()), [self.fluxes], beyond)  # so that a given one is in place
        self._measure_fluxes = basis.compile()

    def __call__(self, brief: bool) -> dict[str, float]:
        columns: dict[str, float] = {}
        flow, domain = self._flow, self._flow.domain
        for name, scalar in flow.state.scalars.items():
            values = flow.basis.at_points(SCALAR, scalar.array)[0]
            in_fluid = values[~flow.solid.nodes] if flow.solid else values
            high, low = domain.max([in_fluid.max(initial=-np.inf), -in_fluid.min(initial=np.inf)])
            (mean,) = domain.sum([flow.part_of_mean(values)])
            with np.errstate(all="ignore"):
                (variance,) = domain.sum([flow.part_of_mean(np.square(excess := values - mean, out=excess))])
            columns |= {f"{name}_mean": mean, f"{name}_variance": variance, f"{name}_min": -low, f"{name}_max": high}
        if brief:
            return columns
        if self._sides:
            self._measure_fluxes()
            parts = [
                domain.part_of_mean(self.fluxes[name, wall], wall[0]) if wall in self._here else 0.0
                for name, wall in self._sides
            ]
            self.means = dict(zip(self._sides, domain.sum(parts), strict=True))
            columns |= {f"{name}_flux_{side_name(*wall)}": mean for (name, wall), mean in self.means.items()}
        if self._outflows:
            parts = [self._outflow(name, wall) if wall in self._here else 0.0 for name, wall in self._outflows.values()]
            columns |= dict(zip(self._outflows, domain.sum(parts), strict=True))
        return columns

    def _outflow(self, name: str, wall: Wall) -> float:
        """This patch's part of the integral over the side."""
        domain = self._flow.domain
        k, side = wall
        area = math.prod(domain.grid.length) / domain.grid.length[k]
        carried = self._fields[name].carried_through(wall, self._flow.state.u[k])
        return (2 * side - 1) * area * domain.part_of_mean(carried, k)
