"""The steps of a run: the stage routine, recorded once as a program with the terms of every feature."""

import functools

from parlbm.features.flow import Flow
from parlbm.features.protocol import Stage
from parlbm.imex.stages import Hooks
from parlbm.imex.tableau import Rows, Tableau
from parlbm.imex.viscous import step_for
from parlbm.kernels.formula import Parameter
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
        hooks = Hooks(solves.record, solves.record_diffusion, self._force, self._begin, self._constrain)
        step = step_for(flow.numerics.is_implicit and is_viscous)
        new = step(state.tensors(self._mean_theta), self._dt, tableau, flow.space, hooks).take()
        results = list(zip(new, state.arrays.values(), strict=True))[: 3 + is_viscous]  # or else q stays 0
        results += [(self._fields[name], scalar.array) for name, scalar in state.scalars.items()]
        self._run = state.basis.compile(results)

    def _stage(self, i: int, rows: Rows) -> Stage:
        time = functools.partial(self._flow.inside, self._time + sum(rows[i]) * self._dt)
        return Stage(self._fields, time, pointwise_on(self._flow.basis), self._tableau, i, self._dt)

    def _begin(self, i: int) -> None:
        for feature in self._flow.features:
            feature.begin_stage(self._stage(i, self._tableau.implicit))

    def _constrain(self, i: int, u: Tensor, phi: Tensor) -> None:
        for feature in self._flow.features:
            feature.constrain(self._stage(i, self._tableau.implicit), u, phi)

    def _force(self, i: int, u: Tensor) -> Tensor:
        self._fields |= zip(self._flow.basis.lattice.velocity, u.parts(), strict=True)
        stage = self._stage(i, self._tableau.explicit)
        for feature in self._flow.features:
            feature.end_stage(stage)
        return self._flow.force(stage)

    def step(self, number: int, time: float, dt: float, end: float) -> int:
        """`end` is time + dt, as the clock rounds it. Returns the solver's iterations."""
        flow, state = self._flow, self._flow.state
        self._time.set(time)
        self._dt.set(dt)
        self._mean_theta.set(state.mean_theta)
        flow.solves.begin_step(time + dt / 3)  # about the middle of what a stage averages θ over
        flow.move(time)
        for feature in flow.features:
            feature.before_step(number, dt)
        self._run()
        flow.move(end)
        state.basis.close(state.q)
        state.basis.fill(state.u)
        state.basis.set_mean(state.theta[0], state.mean_theta)
        for feature in flow.features:
            feature.after_step(time, dt)
        return flow.solves.iterations
