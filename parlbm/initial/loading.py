"""Filling the state at the start."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parlbm import compatibility
from parlbm.arrays import Array, Box
from parlbm.expressions import sampling
from parlbm.expressions.expression import Expression
from parlbm.expressions.python import ScalarSource, VectorSource, as_expression, components
from parlbm.features.flow import Flow
from parlbm.geometry.solid import Solid
from parlbm.grid.extension import touched
from parlbm.grid.points import Points
from parlbm.imex.balance import Balance
from parlbm.initial.data import InitialData
from parlbm.initial.random import random_start
from parlbm.lattice import SCALAR, Kind

_log = logging.getLogger("parlbm")


def _sampled_on_side(expression: Expression, points: Points, _: Box) -> Array:
    return expression.sample(points)


class Loader:
    """Puts the initial data into the state, and projects the velocity. Collective."""

    def __init__(self, flow: Flow, balance: Balance) -> None:
        self._flow, self._state, self._space, self._balance = flow, flow.state, flow.space, balance
        self._basis, self._domain = flow.basis, flow.domain

    def load(self, data: InitialData) -> bool:
        """Set u and the scalars, and θ if the data has one, which is what this returns."""
        starts, start = data.problem.initial, self._flow.start
        if data.file is None:
            return self._load(data, starts)
        from parlbm.initial.datafile import open_data  # spares other runs the import of h5py

        with open_data(self._domain, Path(data.file), starts) as contents:
            if contents.time not in (None, start):
                self._note(f"The file's time is {contents.time:g}, but the clock starts at time.start = {start:g}.")
            fields = dict(contents.fields)
            theta = fields.pop("theta", None)
            scalars = {name: fields.pop(name, given) for name, given in starts.items()}
            if read := [name for name in scalars if name in contents.fields]:
                self._note(f"Read {', '.join(read)} from initial.file.")
            flow: VectorSource | ScalarSource = fields.get("vorticity") or list(fields.values()) or None
            velocity, vorticity = (flow, None) if "u1" in fields else (None, flow)
            theta = theta if data.theta is None else data.theta
            return self._load(replace(data, velocity=velocity, vorticity=vorticity, file=None, theta=theta), scalars)

    def _samples(self, kind: Kind, expressions: Sequence[Expression]) -> Array:
        averaged = [
            self._flow.narrow.averaged(expression, self._basis.offset(indices), is_start=True)
            for expression, indices in zip(expressions, kind, strict=True)
        ]
        samples = sampling.load(self._domain, sampling.inputs(self._basis, kind, averaged))
        for values, indices, expression in zip(samples, kind, averaged, strict=True):
            self._basis.sample_sides(indices, values, functools.partial(_sampled_on_side, expression))
        if kind == SCALAR and averaged[0].is_narrow and self._flow.solid:
            self._unmix_at_surfaces(samples[0], expressions[0], self._flow.solid)
        return samples

    def _unmix_at_surfaces(self, means: Array, expression: Expression, solid: Solid) -> None:
        """A start may have one value in the fluid and another in the solid. Beside a surface, a mean that only mixes
        the values around it gives way to the node's own."""
        import scipy.ndimage

        domain = self._domain
        both = domain.zeros(2)
        domain.interior(both)[...] = [expression.sample(domain.points()), solid.nodes]
        for wall in touched(domain.layout, domain.comm.rank):
            layers = np.moveaxis(both, -1 - wall[0], 0)[:: 1 - 2 * wall[1]]
            layers[domain.ghost - 1] = layers[domain.ghost]
        domain.exchange(both, corners=True)
        low, has_no_fluid = (scipy.ndimage.minimum_filter(part, 3) for part in both)
        high, has_solid = (scipy.ndimage.maximum_filter(part, 3) for part in both)
        is_mixed = (has_solid > has_no_fluid) & (low <= means) & (means <= high)
        np.copyto(domain.interior(means), domain.interior(both[0]), where=domain.interior(is_mixed))

    def _load_scalar(self, key: str, source: ScalarSource, out: Array) -> None:
        self._basis.evaluate(self._basis.sampled(SCALAR, self._samples(SCALAR, [as_expression(key, source)]), key), out)

    def _load(self, data: InitialData, scalars: Mapping[str, Any]) -> bool:
        basis, state, vector = self._basis, self._state, self._space.vector
        for name, source in scalars.items():
            self._load_scalar(data.problem.initial[name].key, source, state.scalars[name].array)
        if data.vorticity is not None:
            self._from_vorticity(data.vorticity)
        elif data.random:
            self._balance.set_velocity(random_start(basis, data.random))
        elif data.velocity is not None:
            samples = self._samples(vector, components("velocity", "initial.u", data.velocity, len(vector)))
            self._balance.set_velocity(basis.sampled(vector, samples, "the initial velocity"))
        changed = [feature.start_velocity() for feature in self._flow.features]
        if data.project and (data.velocity is not None or any(changed)):
            self._project()
        if data.theta is None:
            return False
        self._load_scalar("initial.theta", data.theta, state.theta)
        state.mean_theta = basis.mean(state.theta[0])
        return True

    def _from_vorticity(self, source: ScalarSource | VectorSource) -> None:
        basis, domain, curl = self._basis, self._domain, self._space.lattice.curl
        if len(curl) > 1:
            compatibility.require(self._flow.problem.traits | {"an initial vorticity in 3D": None})
            parts = components("vorticity", "initial.vorticity", source, len(curl))
        else:
            parts = [as_expression("initial.vorticity", source)]
        omega, has_walls = self._samples(tuple(curl.values()), parts), any(domain.grid.bounded)
        mean = max((domain.mean(component) for component in domain.interior(omega)), key=abs)
        if abs(mean) > 1e-9 * domain.peak(omega) and not has_walls:
            self._note(f"Removed the mean vorticity, {mean:.3g}: a periodic flow has none.")
        self._balance.set_velocity(
            self._space.velocity_of(
                self._balance.invert(basis.sampled(tuple(curl.values()), omega, "the initial vorticity"))
            )
        )
        if has_walls:  # beside a wall, the divergence extrapolates what it is taken of
            self._balance.project()
        if len(curl) > 1:
            given = domain.interior(omega)
            missing = given - basis.values(self._space.curl(self._state.tensor("u")))
            if (lost := max(domain.peak(part - domain.mean(part)) for part in missing)) > 1e-3 * domain.peak(given):
                self._note(
                    f"Removed up to {lost:.2g} from the vorticity: that part has a divergence, so no flow has it."
                )

    def _project(self) -> None:
        basis, domain, state = self._basis, self._domain, self._state

        def divergence() -> float:
            return domain.peak(basis.values(self._space.divergence(state.tensor("u"))))

        given, before = basis.values(state.tensor("u")), divergence()
        if before <= 1e-14 * domain.peak(given) / domain.grid.narrowest:
            return
        self._balance.project()
        given -= basis.at_points(self._space.vector, state.u)
        self._note(
            f"The projection took max|∇·u| from {before:.2g} to {divergence():.2g}, and changed u by up to "
            f"{domain.peak(given):.2g}."
        )

    def _note(self, message: str) -> None:
        if self._domain.comm.rank == 0:
            _log.info(message)
