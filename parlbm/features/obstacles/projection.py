"""Making a stage's projection respect the obstacles.

The penalty acts before the projection, on an estimate Ψ of its potential Φ, so fluid leaks in proportion to Φ − Ψ. With
w the share that the penalty takes, the two agree if (σ − ∇·(1 − w)∇)Ψ meets the right-hand side. Conjugate gradients
solve that, with the plain Helmholtz solve as their preconditioner. Its result z is always what is left to project,
so the velocity is free of divergence after any number of iterations.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Grip, Hold, Penalty
from parlbm.imex.solves import GridSolves
from parlbm.kernels.bodies import rigid_sums
from parlbm.kernels.formula import Operand, Parameter
from parlbm.kernels.obstacles import share_out
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn
from parlbm.space.tensor import Tensor

SLIP = 1e-3
"""The velocity that may be left in the solid, as a share of the top speed."""
MOST_ITERATIONS = 60
_PATIENCE = 100
"""Stages in a row that may miss the tolerance. After an impulsive start, each goes on where the last one ended."""


class TightProjection:
    """Iterates until the velocity that a projection leaves in the solid is negligible. Collective."""

    def __init__(self, flow: Flow, penalties: Sequence[Penalty], grips: Sequence[Grip], is_led: Array) -> None:
        """Both lists have an entry for each component, or none. Of the bodies that move, only those count whose motion
        `is_led` by a path."""
        basis, space, d, self._is_led = flow.basis, flow.space, flow.domain.grid.dimensions, is_led
        self._grips = grips if is_led.any() else []
        self._domain, self._solves, self._penalties = flow.domain, cast(GridSolves, flow.solves), penalties
        self._change, self._z, self._residual, self._direction, self._product = (basis.zeros(1)[0] for _ in range(5))
        self._shares, self._sigma, self._missed = basis.zeros(d), Parameter(), 0
        ghost, shape = self._domain.ghost, self._domain.shape
        depths = np.ix_(*(np.pad(np.zeros(n, np.int8), ghost, "linear_ramp", end_values=ghost) for n in shape))
        self._unused = np.nonzero(np.greater(sum(depths), 1))
        """The ghost cells that are not beside the patch."""
        self._noise = max(flow.numerics.noise, 1e-12)
        direction = basis.tensor(SCALAR, self._direction[None])
        pairs = zip(self._shares, space.gradient(direction).entries, strict=True)
        (flux,) = basis.store(Tensor.of(space.vector, [(1 - Operand(w, self._domain.ghost)) * g for w, g in pairs]))
        product = self._sigma * direction - space.divergence(flux)
        # This runs within the step's program, so it must not use the scratch arrays of that.
        self._apply = basis.compile([(flux, basis.zeros(d)), (product, self._product[None])])

    def __call__(self, u: Array, phi: Array, psi: Array, sigma: float, dt: float, speed: float) -> None:
        """Correct the penalised u*, Φ and Ψ in place. `speed` is this patch's largest component of u* − Δt∇Ψ."""
        push = max(_largest(hold.gradient(psi, dt)) for hold in (*self._penalties, *self._grips))
        self._held = [grip.shares * self._is_led[grip.cover.owners] for grip in self._grips]
        slip, speed, push = self._slip(lambda hold: hold.gradient(phi, dt) - hold.gradient(psi, dt), speed, push)
        # In a fluid that the pressure holds at rest, the speed is only the solver's error.
        if not slip > (allowed := max(SLIP * speed, self._noise * push)):
            self._missed = 0
            return
        self._sigma.set(sigma)
        np.subtract(phi, psi, out=self._z)
        self._z[self._unused] = 0  # or what other fields left there would grow from stage to stage
        self._domain.exchange(self._z)
        share, slip = 1 - (allowed / slip) ** 2, self._iterate(sigma, dt, allowed)
        if self._grips:  # a whole correction now and then would jolt their forces, so only the excess is taken
            self._change *= share
            self._z += (1 - share) * (phi - psi - self._z)
        self._domain.exchange(self._change)
        for k, hold, shares in self._holds():  # as if the stage had been given that pressure
            hold.take(u[k], -shares * hold.gradient(self._change, dt))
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

    def _iterate(self, sigma: float, dt: float, allowed: float) -> float:
        """Returns the slip that is left."""
        domain, z, residual, direction, product = self._domain, self._z, self._residual, self._direction, self._product
        if not domain.vents:
            z -= domain.mean(domain.interior(z))
        direction[...] = z
        self._shares.fill(0)
        self._apply()
        residual[...] = product
        for k, hold, shares in self._holds():
            share_out(shares, self._shares[k].ravel(), hold.points)
        self._change.fill(0)
        before = slip = np.inf
        for _ in range(MOST_ITERATIONS):
            now = self._dot(residual, z)
            direction *= now / before
            direction += z
            self._apply()
            if not (curvature := self._dot(direction, product)) > 0:
                break
            self._change += now / curvature * direction
            residual -= now / curvature * product
            self._solves.solve(z, residual, sigma)
            (slip,), before = self._slip(lambda hold: hold.gradient(z, dt)), now
            if slip <= allowed:
                break
        return slip

    def _holds(self) -> list[tuple[int, Penalty | Grip, Array]]:
        """Each with its component and its shares."""
        fixed = ((k, penalty, penalty.shares) for k, penalty in enumerate(self._penalties))
        return [*fixed, *zip(itertools.count(), self._grips, self._held)]

    def _slip(self, pushed: Callable[[Hold], Array], *others: float) -> list[float]:
        """The velocity that is left in the solid, and the largest of the `others`. Points that cross a moving surface
        make a noise that no solve removes, so there only the mean over each body counts."""
        slip = max((_largest(penalty.shares * pushed(penalty)) for penalty in self._penalties), default=0.0)
        if self._grips:
            sums = np.zeros((self._is_led.size, 7, 6))
            for k, (grip, shares) in enumerate(zip(self._grips, self._held, strict=True)):
                rigid_sums(sums, grip.cover.owners, grip.cover.levers, k, shares * grip.cover.volumes, pushed(grip))
            weights, amounts = self._domain.sum_array(np.array([sums.diagonal(0, 1, 2)[:, :3], sums[:, 6, :3]]))
            slip = max(slip, _largest(amounts / np.where(weights, weights, 1)))
        return self._domain.max([slip, *others])

    def _dot(self, a: Array, b: Array) -> float:
        interior, axes = self._domain.interior, list(range(a.ndim))
        weighted = interior(b) * self._domain.volume() if self._domain.grid.is_stretched else interior(b)
        return self._domain.sum([np.einsum(interior(a), axes, weighted, axes, [])])[0]


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))
