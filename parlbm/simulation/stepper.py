"""The steps of a run: the stage routine, recorded once as a program with the terms of every feature."""

import functools

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.protocol import Stage
from parlbm.imex.guess import CENTRE
from parlbm.imex.stages import Hooks
from parlbm.imex.tableau import Rows, Tableau
from parlbm.imex.viscous import step_for
from parlbm.kernels.formula import Parameter, Value
from parlbm.space.pointwise import pointwise_on
from parlbm.space.tensor import Tensor


class Stepper:
    """Advances the state in place. The last stage writes straight into it, so a step that fails leaves it unusable."""

    def __init__(self, flow: Flow, tableau: Tableau) -> None:
        self._flow, self._tableau, state, solves = flow, tableau, flow.state, flow.solves
        self._time, self._dt, self._mean_theta = Parameter(), Parameter(), Parameter()
        solves.begin_recording(tableau)
        for feature in flow.features:
            feature.begin_recording(tableau, self._dt)
        self._fields, is_viscous = state.named(), bool(flow.model.viscosity)
        hooks = Hooks(solves.record, solves.record_diffusion, self._force, self._begin, self._constrain, self._correct)
        hooks = hooks._replace(stress=lambda _: flow.stress(self._explicit_stage), surplus=flow.surplus)
        step = step_for(flow.numerics.is_implicit and is_viscous)
        new = step(state.tensors(self._mean_theta), self._dt, tableau, flow.space, hooks).take()
        written = (name for name in state.carried if name != "q" or is_viscous)  # or else q stays 0
        results = [(getattr(new, name), state.arrays[name]) for name in written]
        results += [(self._fields[name], scalar.array) for name, scalar in state.scalars.items()]
        self._run = state.basis.compile(results, borrows=True)
        self._saved: list[Array] = []

    def _stage(self, i: int, rows: Rows) -> Stage:
        time = functools.partial(self._flow.inside, self._time + sum(rows[i]) * self._dt)
        return Stage(self._fields, time, pointwise_on(self._flow.basis), self._tableau, i, self._dt)

    def _begin(self, i: int) -> None:
        for feature in self._flow.features:
            feature.begin_stage(self._stage(i, self._tableau.implicit))

    def _constrain(self, i: int, u: Tensor, phi: Tensor) -> None:
        for feature in self._flow.features:
            feature.constrain(self._stage(i, self._tableau.implicit), u, phi)

    def _correct(self, i: int, u: Tensor, phi: Tensor, sigma: Value) -> None:
        for feature in self._flow.features:
            feature.correct(self._stage(i, self._tableau.implicit), u, phi, sigma)

    def _force(self, i: int, u: Tensor) -> Tensor:
        self._fields |= zip(self._flow.basis.lattice.velocity, u.parts(), strict=True)
        stage = self._explicit_stage = self._stage(i, self._tableau.explicit)
        for feature in self._flow.features:
            feature.end_stage(stage)
        return self._flow.force(stage)

    def step(self, number: int, time: float, dt: float, end: float, speed: float) -> bool:
        """`end` is time + dt as the clock rounds it, and `speed` the top speed. False if a feature refuses it."""
        flow, state = self._flow, self._flow.state
        self._time.set(time)
        self._dt.set(dt)
        self._mean_theta.set(state.mean_theta)
        flow.solves.begin_step(time + CENTRE * dt, self._moving_share(speed))
        flow.move(time)
        for feature in flow.features:
            feature.before_step(number, dt)
        self._run()
        flow.move(end)
        if "q" in state.carried:
            state.basis.close(state.q)
        state.basis.fill(state.u)
        if "theta" in state.carried and flow.domain.vents:
            state.theta += state.mean_theta
        elif "theta" in state.carried:
            state.basis.set_mean(state.theta[0], state.mean_theta)
        return all(feature.accepts(end, dt) for feature in flow.features if feature.checks_steps)

    def _moving_share(self, speed: float) -> float:
        """Of the forces. The fluid's weight may dwarf the rest, as it does with a temperature in kelvin."""
        limits = self._flow.limits()
        moving = max(limits.force, speed**2 / max(self._flow.domain.grid.length))
        return (
            max(moving / limits.whole_force, 1e-6)
            if limits.whole_force > 10 * moving and not limits.random_speed
            else 1.0
        )

    def _arrays(self) -> list[Array]:
        """All that a step changes for good."""
        shares = (share.patch for feature in self._flow.features for share in feature.shares().values())
        return [*self._flow.state.moments.values(), *shares]

    def save(self) -> None:
        self._saved = self._saved or [np.empty_like(array) for array in self._arrays()]
        for copy, array in zip(self._saved, self._arrays(), strict=True):
            copy[...] = array

    def take_back(self, time: float) -> None:
        """Return to the state that was saved at this time."""
        flow = self._flow
        for copy, array in zip(self._saved, self._arrays(), strict=True):
            array[...] = copy
        flow.solves.restore(flow.solves.memory(), same_method=False)  # its guesses are spoilt
        flow.basis.scratch.clear()
        flow.move(time)
        flow.basis.fill(flow.state.u)
