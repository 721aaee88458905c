"""The largest stable step, from a von Neumann analysis of the whole scheme about a uniform flow."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.imex.tableau import Tableau
from parlbm.space.schemes import EIGHTH_DIFFERENCE, UPWIND7, Scheme, symbol

GROWTH_PER_CELL = 0.01
"""Noise that grows faster than this, as the flow crosses one cell, marks the hard limit of the step."""
GROWTH_PER_BOX = 0.05
"""Below that limit, explicit advection and implicit sound can still feed each other weakly. The step is cut until
noise grows by no more than this as the flow crosses the whole box."""
_VISCOUS_SAFETY = 0.85
_RUNG = 0.95
_WITNESSES, _BATCH = 12, 12


@dataclass(frozen=True)
class Linearised:
    """One step, linearised about a uniform flow of any direction, with the WENO weights at their ideal values."""

    scheme: Scheme
    tableau: Tableau
    spacing: tuple[float, float]
    epsilon: float
    tau: float
    speed: float
    alpha: float
    dissipation: float

    @property
    def waves(self) -> Array:
        return sample_waves(math.isclose(*self.spacing))

    def _symbols(self, angle: Array, h: float) -> Sequence[Array]:
        """Along one axis: derivative, second derivative, average, and the flux's derivative and dissipation."""
        scheme = self.scheme
        reach = 0.5 if scheme.staggered else 1.0
        derivative = sum(2j * w * np.sin((m + reach) * angle) for m, w in enumerate(scheme.difference)) / h
        second = symbol(scheme.second, angle) / h**2
        if scheme.staggered:
            average = sum(2 * w * np.cos((m + 0.5) * angle) for m, w in enumerate(scheme.average))
            damping = self.dissipation * UPWIND7 * symbol(EIGHTH_DIFFERENCE, angle) / h
            return np.broadcast_arrays(derivative, second, average, derivative, self.alpha * damping)
        face = sum(w * np.exp(1j * (m - len(scheme.upwind) // 2) * angle) for m, w in enumerate(scheme.upwind))
        upwind = (1 - np.exp(-1j * angle)) * face / h
        return np.broadcast_arrays(derivative, second, 1.0, 1j * upwind.imag, self.alpha * upwind.real)

    def amplification(self, waves: Array, dt: float | Array) -> Array:
        """A 6 × 6 matrix on (u1, u2, θ, v1, v2, q) per row (kx·hx, ky·hy, u1/speed, u2/speed) of `waves`.

        `dt` is a number, or a column with an entry per row.
        """
        angle_x, angle_y, flow1, flow2 = waves.T[:, :, None]
        dx, dxx, mean_x, flux_x, damp_x = self._symbols(angle_x, self.spacing[0])
        dy, dyy, mean_y, flux_y, damp_y = self._symbols(angle_y, self.spacing[1])
        carry1, carry2 = self.speed * flow1 * mean_x, self.speed * flow2 * mean_y
        (explicit, implicit), k, nu = self.tableau.matrices, self.tau * self.epsilon**2, self.tau / 4
        upwinded = not self.scheme.staggered

        old = np.eye(6, dtype=complex)[:, None, :] * np.ones_like(dx)
        u0, theta0, v0, q0 = old[:2], old[2], old[3:5], old[5]
        u, theta, v, q, damped = ([first] * self.tableau.stages for first in (u0, theta0, v0, q0, u0))
        e: list[Array] = []

        def total(weights: Array, fields: list[Array], like: Array) -> Array:
            return sum((w * field for w, field in zip(weights, fields, strict=False) if w), np.zeros_like(like))

        for i in range(self.tableau.stages):
            if a := implicit[i, i]:
                earlier, row, sigma = implicit[i, :i], implicit[i, : i + 1], 2 * (self.epsilon / (a * dt)) ** 2
                v[i] = (k * v0 - dt * (total(explicit[i], e, v0) + total(earlier, v, v0))) / (k + a * dt)
                damped[i] = (total(explicit[i, :i], u, u0) - total(earlier, damped, u0)) / a
                (v1, v2), known = total(row, v, v0), total(earlier, theta, theta0)
                flux = np.array([flux_y * v2 - flux_x * v1, flux_x * v2 + flux_y * v1])
                flux += (damp_x + damp_y) * total(row, damped, u0)
                double = (dyy - dxx) * v1 + 2 * dx * dy * v2 if upwinded else dx * flux[0] + dy * flux[1]
                w1, w2 = u0 + total(earlier, u, u0) / a
                phi = (sigma * (a * theta0 + known) - (dx * w1 + dy * w2) / dt + double) / (sigma - dxx - dyy)
                theta[i], u[i] = (phi - known) / a, u0 - dt * (flux + np.array([dx * phi, dy * phi]))
                q[i] = (k * q0 - dt * (2 * nu * (dx * v1 + dy * v2) + total(earlier, q, q0))) / (k + a * dt)
            u1, u2 = u[i]
            e1 = (
                nu * (dy * u2 - dx * u1) + k * (flux_x * q[i] + upwinded * damp_x * v[i][0]) + carry1 * u1 - carry2 * u2
            )
            e2 = (
                nu * (dx * u2 + dy * u1) + k * (flux_y * q[i] + upwinded * damp_y * v[i][1]) - carry2 * u1 - carry1 * u2
            )
            e.append(np.array([e1, e2]))
        return np.array([*u[-1], theta[-1], *v[-1], q[-1]]).transpose(1, 0, 2)

    def growth(self, waves: Array, dt: float | Array) -> Array:
        """The logarithm of each wave's growth in one step."""
        return np.log(np.abs(np.linalg.eigvals(self.amplification(waves, dt))).max(axis=1) + 1e-300)


@functools.cache
def sample_waves(square_cells: bool) -> Array:
    """By symmetry, half of the wave vectors stand for all, and so does a quarter or an eighth of the directions."""
    angles = np.pi * np.array([0, 0.012, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.62, 0.74, 0.87, 1])
    turns = np.pi / 8 * np.arange(3 if square_cells else 5)
    flows = [(math.cos(turn), math.sin(turn)) for turn in turns] + [(0.0, 0.0)]
    across = np.concatenate([angles, -angles[1:-1]])
    return np.array([(x, y, *flow) for flow in flows for x in angles for y in across if x or y > 0])


@functools.lru_cache(maxsize=256)
def stable_step(step: Linearised, box: float) -> tuple[float, float]:
    """The automatic step for a box whose longer side is `box`, infinite if nothing restricts it; and the rate at
    which noise grows all the same, which is 0 unless no step is stable."""
    h = min(step.spacing)
    advective, viscous = max(step.speed, step.alpha) / h, step.tau / (h * (h + step.epsilon * step.tau))
    scale = advective + viscous
    if scale == 0:
        return math.inf, 0.0
    noise = 1e-6 * scale  # the eigenvalues' own error
    steps = 3 / scale * _RUNG ** np.arange(200)
    if hard := _descend(step, steps, GROWTH_PER_CELL * step.speed / h + noise):
        safety = (step.scheme.safety * advective + _VISCOUS_SAFETY * viscous / 2) / (advective + viscous / 2)
        steps = safety * hard * _RUNG ** np.arange(90)
        if dt := _descend(step, steps, GROWTH_PER_BOX * step.speed / box + noise):
            return dt, 0.0
    steps = steps[::6]
    growth = np.array([step.growth(step.waves, dt).max() for dt in steps])
    if growth.min() > 0.01:
        raise InputError(
            f"scheme.time: no step is stable for {step.tableau} with {step.scheme.name} and this model. Choose a "
            "tableau whose implicit part is A-stable, or set time.step to try this one all the same."
        )
    rates = growth / steps
    best = int(np.argmax(rates <= max(1.5 * rates.min(), noise)))
    return float(steps[best]), max(float(rates[best]), 0.0)


def _descend(step: Linearised, steps: Array, allowed_rate: float) -> float | None:
    """The first of the falling `steps` at which no wave grows faster than `allowed_rate`.

    Stability need not improve steadily as the step falls, so this cannot bisect. To save time, all waves are tried
    only when the few that were last seen to grow fastest have become stable.
    """
    waves = step.waves
    witnesses = waves[:: len(waves) // _WITNESSES]
    while steps.size:
        batch = np.repeat(steps[:_BATCH], len(witnesses))
        growth = step.growth(np.resize(witnesses, (batch.size, 4)), batch[:, None])
        stable = (growth <= allowed_rate * batch).reshape(-1, len(witnesses)).all(axis=1)
        if not stable.any():
            steps = steps[_BATCH:]
            continue
        dt, steps = float(steps[stable.argmax()]), steps[stable.argmax() + 1 :]
        growth = step.growth(waves, dt)
        if growth.max() <= allowed_rate * dt:
            return dt
        witnesses = waves[np.argsort(growth)[-_WITNESSES:]]
    return None
