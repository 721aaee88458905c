"""Making a stage's projection respect the obstacles.

The penalty acts before the projection, on an estimate Ψ of its potential Φ, so fluid leaks in proportion to Φ − Ψ. With
w the share that the penalty takes, the two agree if (σ − ∇·(1 − w)∇)Ψ meets the right-hand side. Conjugate gradients
solve that, with the plain Helmholtz solve as their preconditioner. Its result z is always what is left to project,
so the velocity is free of divergence after any number of iterations.

A free body yields to the pressure, and takes along the fluid that it holds. That is one more symmetric term of the same
operator, so the body's added mass is found with the pressure.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.moving import Coupling
from parlbm.features.obstacles.penalty import Grip, Hold, Penalty
from parlbm.grid.extension import beside, touched
from parlbm.imex.solves import GridSolves
from parlbm.kernels.formula import Operand, Parameter
from parlbm.kernels.obstacles import scatter, share_out
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn
from parlbm.space.tensor import Tensor

SLIP = 1e-3
"""The velocity that may be left in the solid, as a share of the top speed."""
MOST_ITERATIONS = 60
_TIGHTEST = 1 - 1e-8
"""The largest share that the iteration counts on. A pocket that is sealed would else turn round-off into pressure."""
_PATIENCE = 100
"""Stages in a row that may miss the tolerance. After an impulsive start, each goes on where the last one ended."""
_KEPT = 12
"""A light body gives the operator a few large eigenvalues, along which round-off grows in each iteration. So the
residual is kept orthogonal to that many of the first ones, and the result does not depend on the ranks."""
_MOST_ROUNDS = 6
"""The pressure may change which contacts hold. It is then found again, up to so many times."""


class Projected(NamedTuple):
    """A stage after its solve. The projection changes the three fields in place."""

    u: Array
    """The penalised u*."""
    phi: Array
    psi: Array
    sigma: float
    dt: float


class TightProjection:
    """Iterates until the velocity that a projection leaves in the solid is negligible. Collective."""

    def __init__(self, flow: Flow, penalties: Sequence[Penalty], coupling: Coupling | None) -> None:
        """There is a penalty for each component, or none."""
        basis, space, domain = flow.basis, flow.space, flow.domain
        self._domain = domain
        self._solves = cast(GridSolves, flow.solves)
        self._penalties = penalties
        self._coupling = coupling
        self._grips = coupling.grips if coupling else []
        self._yielding = coupling if coupling and coupling.is_free.any() else None
        self._noise = max(flow.numerics.noise, 1e-12)
        self._missed = 0
        ramps = (
            np.pad(np.zeros(n, np.int8), domain.ghost, "linear_ramp", end_values=domain.ghost) for n in domain.shape
        )
        self._unused = np.nonzero(np.greater(sum(np.ix_(*ramps)), 1))
        """The ghost cells that are not beside the patch."""

        d = domain.grid.dimensions
        self._change, self._z, self._residual, self._direction, self._product = (basis.zeros(1)[0] for _ in range(5))
        self._shares = basis.zeros(d)
        self._dragged = basis.zeros(d) if self._yielding else np.zeros(0)
        """What the free bodies pass on of the direction's gradient, at the points that they hold."""
        self._sigma = Parameter()

        direction = basis.tensor(SCALAR, self._direction[None])
        pairs = zip(self._shares, space.gradient(direction).entries, strict=True)
        parts = [(1 - Operand(w, domain.ghost)) * g for w, g in pairs]
        for k, dragged in enumerate(self._dragged):
            parts[k] += Operand(dragged, domain.ghost)
        (flux,) = basis.store(Tensor.of(space.vector, parts))
        product = self._sigma * direction - space.divergence(flux)
        # This runs within the step's program, so it must not use the scratch arrays of that.
        self._apply = basis.compile([(flux, basis.zeros(d)), (product, self._product[None])])

    def __call__(self, stage: Projected, speed: float) -> None:
        """`speed` is this patch's largest component of u* − Δt∇Ψ."""
        self._sigma.set(stage.sigma)
        self._held = [_TIGHTEST * grip.shares for grip in self._grips]
        self._seams = self._coupling.seams if self._coupling and self._coupling.seams.exist else None
        if self._seams:
            self._take_remainder(stage)
            self._seams.relieve(self._residual, stage.dt)
            self._solve_anew(stage)

        for rounds in range(1, _MOST_ROUNDS + 1):
            has_iterated = self._tighten(stage, speed)
            if not self._yielding or rounds == _MOST_ROUNDS:
                return
            if gains := self._yielding.revise_contacts(self._held):
                self._add_and_project(stage, gains)
            elif not has_iterated:
                return
            speed = self._speed(stage)  # a light body's first guess may have been far too fast

    def _tighten(self, stage: Projected, speed: float) -> bool:
        """False if the solid was tight already."""
        u, phi, psi, _, dt = stage
        push = max(_largest(hold.gradient(psi, dt)) for hold in (*self._penalties, *self._grips))
        slip, speed, push = self._slip(lambda hold: hold.gradient(phi, dt) - hold.gradient(psi, dt), speed, push)
        # In a fluid that the pressure holds at rest, the speed is only the solver's error.
        if not slip > (allowed := max(SLIP * speed, self._noise * push)):
            self._missed = 0
            return False

        self._take_remainder(stage)
        share = 1 - (allowed / slip) ** 2
        slip = self._iterate(stage, allowed)
        if self._grips:  # a whole correction now and then would jolt their forces, so only the excess is taken
            self._change *= share
            self._z += (1 - share) * (phi - psi - self._z)
        self._domain.exchange(self._change)
        for k, hold, shares in self._holds():  # as if the stage had been given that pressure
            hold.take(u[k], -shares * hold.gradient(self._change, dt))
        if self._yielding:
            self._add(u, self._yielding.push(self._held, [-grip.gradient(self._change, dt) for grip in self._grips]))
        psi += self._change
        np.add(psi, self._z, out=phi)
        self._domain.exchange(phi)

        self._missed = self._missed + 1 if slip > allowed else 0
        if self._missed == _PATIENCE:
            warn(
                self._domain.comm,
                f"Fluid leaks through the obstacles, at {slip / max(speed, slip):.1%} of the top speed. Their gaps are "
                "too fine for the flow's changes: use more cells, or a shorter time.max_step.",
            )
        return True

    def _speed(self, stage: Projected) -> float:
        """This patch's largest component of u* − Δt∇Ψ, off the sides."""
        domain, largest = self._domain, 0.0
        for k, part in enumerate(stage.u):
            rise = domain.interior(np.roll(stage.psi, -1, -1 - k) - stage.psi)
            velocity = domain.interior(part) - stage.dt * rise / domain.metric(k, True)
            if (k, 1) in touched(domain.layout, domain.comm.rank):
                velocity[beside((k, 1), velocity.ndim)] = 0
            largest = max(largest, _largest(velocity))
        return largest

    def _add(self, u: Array, gains: Sequence[Array]) -> None:
        """To the velocity at the grips' points."""
        for grip, part, gain in zip(self._grips, u, gains, strict=True):
            grip.take(part, -gain)

    def _add_and_project(self, stage: Projected, gains: Sequence[Array]) -> None:
        self._add(stage.u, gains)
        self._take_remainder(stage)
        self._direction.fill(0)
        self._set_dragged(gains)
        self._apply()
        self._residual += self._product / stage.dt * (1 - self._seams.closed if self._seams else 1)
        self._solve_anew(stage)

    def _solve_anew(self, stage: Projected) -> None:
        """For Φ, after the residual has changed."""
        self._solves.solve(self._z, self._residual, stage.sigma)
        np.add(stage.psi, self._z, out=stage.phi)
        self._domain.exchange(stage.phi)

    def _take_remainder(self, stage: Projected) -> None:
        """Set z to Φ − Ψ, and the residual to the right-hand side that it solves for."""
        domain, z = self._domain, self._z
        np.subtract(stage.phi, stage.psi, out=z)
        z[self._unused] = 0  # or what other fields left there would grow from stage to stage
        domain.exchange(z)
        if not domain.vents:
            z -= domain.mean(domain.interior(z))
        self._direction[...] = z
        self._shares.fill(0)
        self._dragged.fill(0)
        self._apply()
        self._residual[...] = self._product

    def _iterate(self, stage: Projected, allowed: float) -> float:
        """Returns the slip that is left."""
        z, residual, direction, product = self._z, self._residual, self._direction, self._product
        is_open = 1 - self._seams.closed if self._seams and self._yielding else None
        self._held = [_TIGHTEST * grip.shares for grip in self._grips]
        for k, hold, shares in self._holds():  # it leaves the grips only what the fixed obstacles do not take
            share_out(shares, self._shares[k].ravel(), hold.points)
        self._change.fill(0)
        before = slip = np.inf
        earlier: list[tuple[Array, Array]] = []
        for _ in range(MOST_ITERATIONS):
            now = self._dot(residual, z)
            direction *= now / before
            direction += z
            if is_open is not None:
                direction *= is_open
            if self._yielding:
                self._set_dragged(self._yielding.dragged(self._held, [g.gradient(direction, 1.0) for g in self._grips]))
            self._apply()
            if is_open is not None:
                product *= is_open
            if not (curvature := self._dot(direction, product)) > 0:
                break
            if self._yielding and len(earlier) < _KEPT:
                earlier.append((residual / now, z.copy()))
            self._change += now / curvature * direction
            residual -= now / curvature * product
            for old_residual, old_z in earlier if len(earlier) > 2 else ():
                residual -= self._dot(residual, old_z) * old_residual
            self._solves.solve(z, residual, stage.sigma)
            (slip,), before = self._slip(lambda hold: hold.gradient(z, stage.dt)), now
            if slip <= allowed:
                break
        return slip

    def _set_dragged(self, velocities: Sequence[Array]) -> None:
        for grip, dragged, velocity in zip(self._grips, self._dragged, velocities, strict=True):
            dragged.ravel()[grip.points] = 0
            scatter(dragged.ravel(), grip.points, velocity, 1.0)

    def _holds(self) -> list[tuple[int, Penalty | Grip, Array]]:
        """Each with its component and its shares."""
        fixed = ((k, penalty, _TIGHTEST * penalty.shares) for k, penalty in enumerate(self._penalties))
        return [*fixed, *zip(itertools.count(), self._grips, self._held)]

    def _slip(self, pushed: Callable[[Hold], Array], *others: float) -> list[float]:
        """The velocity that is left in the solid, and the largest of the `others`. Points that cross a moving surface
        make a noise that no solve removes, so there only the mean over each body counts."""
        slip = max((_largest(penalty.shares * pushed(penalty)) for penalty in self._penalties), default=0.0)
        if self._coupling:
            sums = self._coupling.sums(self._held, [pushed(grip) for grip in self._grips])
            weights, amounts = self._domain.sum_array(np.array([sums.diagonal(0, 1, 2), sums[:, 6]]))
            # A free body's turning counts too, by the speed at its radius of gyration.
            weights[:, 3:] = (
                np.sqrt(weights[:, 3:] * weights[:, :3].max(axis=1, keepdims=True)) * self._coupling.is_free[:, None]
            )
            slip = max(slip, _largest(amounts[weights > 0] / weights[weights > 0]))
        return self._domain.max([slip, *others])

    def _dot(self, a: Array, b: Array) -> float:
        interior, axes = self._domain.interior, list(range(a.ndim))
        weighted = interior(b) * self._domain.volume() if self._domain.grid.is_stretched else interior(b)
        return self._domain.sum([np.einsum(interior(a), axes, weighted, axes, [])])[0]


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))
