"""The columns of the energy budget and of the user's expressions. Each is called with the time and the step."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.observed import Observed
from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.kernels.formula import Parameter, Value
from parlbm.space.pointwise import Pointwise
from parlbm.space.tensor import Tensor


class Budget:
    """What viscosity takes and the force gives, as means over the fluid; and a porous medium's permeability."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self._time, u, viscosity = flow, Parameter(), flow.state.tensor("u"), flow.model.viscosity
        pairs, strain = tuple(itertools.combinations_with_replacement(range(len(u.kind)), 2)), flow.space.strain(u)
        # ∇u:S = S:S/2, in which each pair of different indices stands twice.
        now = flow.now(self._time)
        stress = viscosity * strain + flow.stress(now)
        weighted = Tensor.build(pairs, lambda i, j: stress.at(i, j) / (1 + (i == j)))
        self._measure = flow.basis.products([(weighted, Tensor.build(pairs, strain.at)), (flow.given_force(now), u)])
        force = flow.uniform_force() if flow.solid else None
        self._along = None if force is None else force / np.dot(force, force)

    def __call__(self, time: float, dt: float) -> dict[str, float]:
        self._time.set(time)
        flow, domain = self._flow, self._flow.domain
        dissipation, power = domain.sum(self._measure() / flow.fluid_share)
        columns = {"dissipation": dissipation, "power": power}
        if self._along is not None:
            means = domain.sum([domain.part_of_mean(part) for part in domain.interior(flow.state.u)])
            viscosity = flow.model.viscosity
            if flow.extra_viscosity:
                viscosity += domain.sum([flow.part_of_mean(flow.extra_viscosity())])[0]
            columns["permeability"] = viscosity * float(self._along @ means)
        return columns


class UserColumns:
    """The means over the fluid of the expressions in [diagnostics]."""

    def __init__(self, flow: Flow, fields: Fields, given: Mapping[str, Any]) -> None:
        self._domain, self._names, self._means = flow.domain, list(given), np.zeros(len(given))

        def consume(n: int, values: Array) -> None:
            self._means[n] = flow.part_of_mean(values)

        def use(points: Pointwise, values: Iterable[Value]) -> None:
            for n, value in enumerate(values):
                points.read(functools.partial(consume, n), [value], self._means)

        self._observe = Observed(flow.state, fields, "diagnostics", given, use)

    def __call__(self, time: float, dt: float) -> dict[str, float]:
        self._observe(time, dt)
        return dict(zip(self._names, self._domain.sum(self._means), strict=True))


def merged(*parts: Mapping[str, float]) -> dict[str, float]:
    row = {name: value for part in parts for name, value in part.items()}
    if len(row) < sum(map(len, parts)):
        twice = next(name for name in row if sum(name in part for part in parts) > 1)
        raise InputError(f"Two columns of the diagnostics would be called '{twice}'. Give one of them another name.")
    return row
