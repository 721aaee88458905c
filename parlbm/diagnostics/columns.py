"""Further columns of the diagnostics. Each class is called with the time and the last step, and is collective."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.observed import Observed
from parlbm.errors import InputError
from parlbm.features.boundaries.settings import side_name
from parlbm.features.flow import Drivers
from parlbm.features.problem import Problem
from parlbm.grid.extension import beside, touched
from parlbm.imex.state import State
from parlbm.kernels.formula import Parameter, Value
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Points, points_of
from parlbm.space.tensor import Tensor


class Budget:
    """What viscosity takes and the force gives, as means over the fluid; and a porous medium's permeability."""

    def __init__(self, state: State, space: Operators, drivers: Drivers, viscosity: float) -> None:
        basis, u, self._time = state.basis, state.tensor("u"), Parameter()
        self._state, self._solids, self._viscosity = state, drivers.surroundings.solids, viscosity
        pairs, strain = tuple(itertools.combinations_with_replacement(range(len(u.kind)), 2)), space.strain(u)
        # ∇u:S = S:S/2, in which each pair of different indices stands twice.
        weighted = Tensor.build(pairs, lambda i, j: viscosity / (1 + (i == j)) * strain.at(i, j))
        force = drivers.record_force(self._time, points_of(basis), state.named(), in_step=False)
        self._measure = basis.products([(weighted, Tensor.build(pairs, strain.at)), (force, u)])
        uniform, bounded = drivers.uniform_force() if self._solids else None, basis.domain.grid.bounded
        is_through = uniform and any(uniform) and not np.dot(np.abs(uniform), bounded)
        self._along = np.divide(uniform, np.dot(uniform, uniform)) if uniform and is_through else None

    def __call__(self, time: float, dt: float) -> dict[str, float]:
        self._time.set(time)
        domain, share = self._state.basis.domain, self._solids.fluid_share if self._solids else 1.0
        dissipation, power = domain.sum(self._measure() / share)
        columns = {"dissipation": dissipation, "power": power}
        if self._along is not None:
            means = domain.sum([domain.part_of_mean(part) for part in domain.interior(self._state.u)])
            columns["permeability"] = self._viscosity * float(self._along @ means)
        return columns


class ScalarColumns:
    def __init__(self, state: State, space: Operators, fields: Fields, problem: Problem) -> None:
        self._state, self._fields, self._domain = state, fields, state.basis.domain
        self._sides = [(name, wall) for name, scalar in problem.scalars.items() for wall in sorted(scalar.values)]
        self._fluxes, basis = np.zeros(len(self._sides)), state.basis
        gradients = {name: basis.hold(space.gradient(state.scalars[name].state())) for name in dict(self._sides)}

        def measure() -> None:
            domain = self._domain
            for n, (name, wall) in enumerate(self._sides):
                if wall in touched(domain.layout, domain.comm.rank):
                    # The low wall's own points lie just before the patch.
                    box = [slice(domain.ghost, domain.ghost + size) for size in domain.shape]
                    box[-1 - wall[0]] = slice(domain.ghost - 1, box[-1 - wall[0]].stop)
                    layer = gradients[name].array[wall[0]][tuple(box)][beside(wall, len(box))]
                    self._fluxes[n] = -state.scalars[name].diffusivity * domain.part_of_mean(layer, wall[0])

        basis.program.call(measure, list(gradients.values()))
        self._measure_fluxes = basis.compile()

    def __call__(self, time: float, dt: float) -> dict[str, float]:
        columns: dict[str, float] = {}
        domain, fields = self._domain, self._fields
        for name, scalar in self._state.scalars.items():
            values = self._state.basis.at_points(SCALAR, scalar.array)[0]
            in_fluid = fields.in_fluid(values)
            high, low = domain.max([in_fluid.max(initial=-np.inf), -in_fluid.min(initial=np.inf)])
            (mean,) = domain.sum([fields.part_of_mean(values)])
            with np.errstate(all="ignore"):
                (variance,) = domain.sum([fields.part_of_mean(np.square(excess := values - mean, out=excess))])
            columns |= {f"{name}_mean": mean, f"{name}_variance": variance, f"{name}_min": -low, f"{name}_max": high}
        if self._sides:
            self._measure_fluxes()
            names = (f"{name}_flux_{side_name(*wall)}" for name, wall in self._sides)
            columns |= dict(zip(names, domain.sum(self._fluxes), strict=True))
        return columns


class UserColumns:
    """The means over the fluid of the expressions in [diagnostics]."""

    def __init__(self, state: State, fields: Fields, given: Mapping[str, Any]) -> None:
        self._domain, self._names, self._means = state.basis.domain, list(given), np.zeros(len(given))

        def consume(n: int, values: Array) -> None:
            self._means[n] = fields.part_of_mean(values)

        def use(points: Points, values: Iterable[Value]) -> None:
            for n, value in enumerate(values):
                points.read(functools.partial(consume, n), [value])

        self._observe = Observed(state, fields, "diagnostics", given, use)

    def __call__(self, time: float, dt: float) -> dict[str, float]:
        self._observe(time, dt)
        return dict(zip(self._names, self._domain.sum(self._means), strict=True))


def merged(*parts: Mapping[str, float]) -> dict[str, float]:
    row = {name: value for part in parts for name, value in part.items()}
    if len(row) < sum(map(len, parts)):
        twice = next(name for name in row if sum(name in part for part in parts) > 1)
        raise InputError(f"Two columns of the diagnostics would be called '{twice}'. Give one of them another name.")
    return row
