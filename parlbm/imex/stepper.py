"""The one stage routine, for every tableau and both grids. docs/method.md has the formulas."""

from collections.abc import Callable, Iterator, Sequence

from parlbm.arrays import Array
from parlbm.helmholtz.operator import Solver
from parlbm.imex.coefficients import Stage, stage_coefficients
from parlbm.imex.guess import GuessingSolver
from parlbm.imex.state import State
from parlbm.imex.tableau import Tableau
from parlbm.kernels.algebra import combine
from parlbm.model import Model
from parlbm.space.operators import Operators

Force = Callable[[int, float], Array]
"""The body force, with its ghosts, for a stage index and a time. The array must last until the step ends."""


def _terms(weights: Sequence[float], fields: Sequence[Array], factor: float = 1.0) -> Iterator[tuple[float, Array]]:
    """A stage's weights reach only as far as the fields computed so far."""
    return ((factor * weight, field) for weight, field in zip(weights, fields, strict=False))


class Stepper:
    """Advances `state` in place. The last stage writes straight into it, so a step that fails leaves it unusable."""

    def __init__(
        self, state: State, model: Model, tableau: Tableau, space: Operators, solver: Solver, force: Force | None
    ) -> None:
        self._state, self._model, self._tableau, self._space = state, model, tableau, space
        self._force, self._domain = force, space.domain
        domain, last, solved = space.domain, tableau.stages - 1, tableau.implicit_stages
        between = range(solved.start, last)
        self._u = [state.u] * solved.start + [domain.vector() for _ in between] + [state.u]
        self._q = [state.q] * solved.start + [domain.scalar() for _ in between] + [state.q]
        self._explicit = [domain.vector() for _ in range(last)]
        self._divergence = [domain.scalar() for _ in range(last)]
        self._v_sum, self._damped, self._source = domain.vector(), domain.vector(), domain.scalar()
        # Only a nonlinear flux needs each stage's own v, and a record of its divergence.
        self._v = state.v if space.linear else domain.vector()
        self._flux = [] if space.linear else [domain.vector() for _ in range(tableau.stages)]
        self.solver = GuessingSolver(domain, solver, tableau)
        self._phi = [state.theta] * tableau.stages  # stand-ins, with weight 0 until their stage is solved
        self._forces: list[Array] = []
        self._time = self._dt = 0.0
        self._stages: list[Stage] = []
        self._solving = domain.profile.phase("helmholtz")

    def step(self, time: float, dt: float) -> int:
        """Returns the solver's iterations."""
        if dt != self._dt:
            self._stages = stage_coefficients(self._tableau, self._model, dt)
        self._time, self._dt, self._forces = time, dt, []
        self.solver.begin_step(time + dt / 3)  # about the middle of what a stage averages θ over
        if self._tableau.type != "A":
            self._record_old_state()
        iterations = 0
        for stage in self._stages:
            self._relax_stress(stage)
            self._predict_velocity(stage)
            iterations += self._solve_theta(stage)
            self._correct_velocity(stage)
            self._relax_heat_flux(stage)
            if stage is not self._stages[-1]:
                self._record_explicit_terms(stage.index, self._v)
        self._finish(self._stages[-1])
        return iterations

    def _record_old_state(self) -> None:
        """A first stage with a = 0 is the old state."""
        state = self._state
        self._record_explicit_terms(0, state.v)
        if self._flux and self._tableau.type == "CK":
            self._record_flux(0, state.v, state.u)

    def _record_explicit_terms(self, i: int, v: Array) -> None:
        """E^i = ν∇·B(u^i) + k∇q^i − F(u^i), with ∇·u^i and the force."""
        self._space.explicit_terms(self._explicit[i], self._divergence[i], self._u[i], self._model.viscosity)
        if k := self._model.relaxation:
            self._space.add_heat_flux_gradient(self._explicit[i], k, self._q[i], v)
        if self._force:
            self._forces.append(self._force(i, self._time + sum(self._tableau.explicit[i]) * self._dt))

    def _record_flux(self, i: int, v: Array, damped: Array) -> None:
        self._space.stress_divergence(self._flux[i], None, 1.0, v, damped)

    def _relax_stress(self, stage: Stage) -> None:
        basis = [self._state.v, *self._explicit]
        combine(self._v_sum, _terms(stage.v_sum, basis))
        self._domain.exchange(self._v_sum)
        if not self._space.linear:
            combine(self._v, _terms(stage.v, basis))
            self._domain.exchange(self._v)

    def _predict_velocity(self, stage: Stage) -> None:
        """u* = uⁿ + ΔtP − Δt Σ a_ij ∇·B(v^j; ū^j), and with it the source of (σ − Δ)Φ = source.

        source = σ(aθⁿ + Θ) − ∇·(u* + Σ_{j<i} a_ij u^j/a)/Δt
        """
        space, state, dt, source = self._space, self._state, self._dt, self._source
        u, (*earlier, a) = self._u[stage.index], stage.implicit
        known = _terms(stage.theta_known, [state.theta, *self._phi], stage.sigma)
        mean = stage.sigma * stage.theta_known[0] * state.mean_theta
        combine(source, [*known, *_terms(earlier, self._divergence, -1 / (a * dt))], constant=-mean)
        # A linear flux takes the sums over the stages at once, and Σ a_ij ū^j = Σ ã_ij u^j.
        combine(self._damped, _terms(stage.explicit if space.linear else stage.damped, self._u))
        pushed = u if self._forces else state.u
        combine(pushed, [(1.0, state.u), *_terms(stage.explicit, self._forces, dt)])
        if space.linear:
            space.stress_divergence(u, pushed, -dt, self._v_sum, self._damped)
            self._domain.exchange(u)
            space.add_divergence(source, -1 / dt, u)
        else:
            space.add_divergence(source, -1 / dt, pushed)
            space.add_double_divergence(source, 1.0, self._v_sum, self._damped)
            self._record_flux(stage.index, self._v, self._damped)
            combine(u, [(1.0, pushed), *_terms(stage.implicit, self._flux, -dt)])

    def _solve_theta(self, stage: Stage) -> int:
        """Solving for Φ = Θ + aθ^i saves applying Δ to Θ."""
        with self._solving:
            self._phi[stage.index], iterations = self.solver.solve(stage.index, self._source, stage.sigma)
        return iterations

    def _correct_velocity(self, stage: Stage) -> None:
        self._space.add_gradient(self._u[stage.index], -self._dt, self._phi[stage.index])
        self._domain.exchange(self._u[stage.index])

    def _relax_heat_flux(self, stage: Stage) -> None:
        if self._model.tau == 0:  # q stays 0
            return
        q, k, (*earlier, a) = self._q[stage.index], self._model.relaxation, stage.implicit
        rate = self._dt / (k + a * self._dt)
        combine(q, [(k * rate / self._dt, self._state.q), *_terms(earlier, self._q, -rate)])
        self._space.add_stress_source(q, -rate * self._model.tau / 2, self._v_sum)
        self._domain.exchange(q)

    def _finish(self, last: Stage) -> None:
        """The last stage is the new state; u and q are there already."""
        state, domain = self._state, self._domain
        combine(state.v, _terms(last.v, [state.v, *self._explicit]))
        domain.exchange(state.v)
        combine(state.theta, _terms(last.theta, [state.theta, *self._phi]))
        state.theta += state.mean_theta - domain.mean(domain.interior(state.theta))
