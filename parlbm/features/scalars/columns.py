"""The scalars' columns of the diagnostics."""

from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.scalars.settings import ENTERING, INFLUX, VALUE, Scalar
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall, side_name
from parlbm.kernels.formula import shifted
from parlbm.lattice import SCALAR


class ScalarColumns:
    """Each scalar's statistics over the fluid, and its flux through the sides where it has a value or an
    influx. Collective."""

    def __init__(self, flow: Flow, scalars: Mapping[str, Scalar]) -> None:
        self._flow, basis, domain, fields = flow, flow.basis, flow.domain, flow.state.scalars
        self._sides = [
            (name, wall) for name, scalar in scalars.items() for wall in scalar.on_sides(VALUE, INFLUX, ENTERING)
        ]
        self._fluxes = np.zeros(len(self._sides))
        self.gradients: dict[tuple[str, Wall], Array] = {}
        self.means: dict[tuple[str, Wall], float] = {}
        """As last measured: the gradient across each of those sides on this patch, and its column."""
        gradients = {name: basis.hold(fields[name].gradient(fields[name].state())) for name in dict(self._sides)}

        def measure() -> None:
            for n, (name, wall) in enumerate(self._sides):
                if wall in touched(domain.layout, domain.comm.rank):
                    layer = gradients[name].array[wall[0]][domain.on_side(wall)]
                    self.gradients[name, wall] = layer.copy()
                    self._fluxes[n] = -scalars[name].diffusivity * domain.part_of_mean(layer, wall[0])

        beyond = [shifted(part, k, 1) for field in gradients.values() for k, part in enumerate(field.components())]
        basis.program.call(measure, list(gradients.values()), [self._fluxes], beyond)  # so that a given one is in place
        self._measure_fluxes = basis.compile()

    def __call__(self) -> dict[str, float]:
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
        if self._sides:
            self._measure_fluxes()
            self.means = dict(zip(self._sides, domain.sum(self._fluxes), strict=True))
            columns |= {f"{name}_flux_{side_name(*wall)}": mean for (name, wall), mean in self.means.items()}
        return columns
