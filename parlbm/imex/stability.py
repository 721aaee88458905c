"""The largest stable step, from a von Neumann analysis of the whole scheme about a uniform flow."""

import functools
import itertools
import math

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.imex.linearised import BATCH, Linearised
from parlbm.imex.tableau import TABLEAUX
from parlbm.space.schemes import Scheme
from parlbm.space.symbols import symbols_of

GROWTH_PER_CELL = 0.01
"""Noise that grows faster than this, as the flow crosses one cell, marks the hard limit of the step."""
GROWTH_PER_BOX = 0.05
"""Below that limit, explicit advection and implicit sound can still feed each other weakly. The step is cut until
noise grows by no more than this as the flow crosses the whole box."""
_VISCOUS_SAFETY = 0.85
_SAFETY_BY_AXES = 0.95
"""The rates along the axes are rounded up, and seldom peak at one point, so they need less of a margin."""
_RUNG = 0.95
_QUIET = (TABLEAUX["gsa43"], TABLEAUX["gsa54"])
_WITNESSES, _DENSE = 12, 8000
_ANGLES = {
    2: (0, 0.012, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.62, 0.74, 0.87, 1),
    3: (0, 0.012, 0.06, 0.18, 0.34, 0.5, 0.62, 0.8, 1),
}
"""The values of k·h/π that are tried along each axis, by the number of dimensions."""


def fineness_of(spacing: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(round(min(spacing) / h, 6) for h in spacing)


def _symbols(step: Linearised) -> Array:
    return _sample_waves(step.scheme, fineness_of(step.spacing), step.shares)


def flows_of(fineness: tuple[float, ...], shares: tuple[float, ...] | None) -> list[tuple[float, ...]]:
    """The velocities that are tried, over the speed. By symmetry, those with no negative component stand for all.

    With `shares`, they are the corners of the set where each |u_k|/h_k is within its share, and their sum within 1.
    """
    d, is_cubic = len(fineness), min(fineness) == 1
    if shares is not None:
        corners = {tuple(share / max(sum(shares), 1) for share in shares)}
        for order in map(list, itertools.permutations(range(d))):
            rates = np.zeros(d)
            rates[order] = np.diff(np.minimum(np.cumsum([0, *np.take(shares, order)]), 1))
            corners.add(tuple(rates.tolist()))
        return [tuple(np.divide(rates, fineness).tolist()) for rates in sorted(corners)]
    if d == 2:
        return [(math.cos(turn), math.sin(turn)) for turn in np.pi / 8 * np.arange(3 if is_cubic else 5)]
    ways = (
        [(1, 0, 0), (1, 1, 0), (1, 1, 1)] if is_cubic else [*filter(any, itertools.product((1, 0), repeat=3)), fineness]
    )
    return [tuple(np.array(way) / math.hypot(*way)) for way in ways]


@functools.lru_cache(maxsize=8)
def _wave_vectors(scheme: Scheme, d: int, dense: bool) -> tuple[Array, Array]:
    """With their symbols in a fluid at rest. By symmetry, half of them stand for all.

    They are ordered by length, since short waves are soon seen to decay and need not wait for long ones.
    """
    angles = np.pi * np.array(_ANGLES[d])
    vectors = np.stack(np.meshgrid(angles, *[np.r_[angles, -angles[1:-1]]] * (d - 1)), axis=-1).reshape(-1, d)
    if dense:
        spread = np.random.default_rng(0).uniform(-1, 1, (_DENSE, d + 1))
        vectors = np.vstack([vectors, np.pi * spread[:, :d] * np.sqrt(np.abs(spread[:, d:]))])
    vectors = vectors[np.sign(vectors) @ 0.5 ** np.arange(d) > 0]
    if scheme.dealias:  # the cube is pressed into the ball of the kept modes
        vectors *= (scheme.dealias * np.abs(vectors).max(axis=1) / np.linalg.norm(vectors, axis=1))[:, None]
    vectors = vectors[np.argsort(np.abs(vectors).max(axis=1), kind="stable")]
    return vectors, symbols_of(scheme, np.hstack([vectors, 0 * vectors]))


@functools.lru_cache(maxsize=2)
def _sample_waves(
    scheme: Scheme, fineness: tuple[float, ...], shares: tuple[float, ...] | None, dense: bool = False
) -> Array:
    """The symbols of each wave vector in each flow. The first `_WITNESSES` repeat those that are likeliest to grow."""
    d = len(fineness)
    (vectors, at_rest), flows = _wave_vectors(scheme, d, dense), np.array([*flows_of(fineness, shares), (0,) * d])
    # Across the flow, the sign is all one.
    wave, flow = np.nonzero(((vectors[:, None] >= 0) | (flows > 1e-9)).all(axis=2))
    carried = np.abs((fineness * at_rest[:d].T @ flows.T)[wave, flow])
    diffused = (-np.square(fineness) @ at_rest[d : 2 * d])[wave] * (1 + 1e-9 * carried)
    few = _WITNESSES // 4
    order = np.r_[np.argpartition(-carried, 3 * few)[: 3 * few], np.argpartition(-diffused, few)[:few], : wave.size]
    symbols = at_rest.take(wave[order], axis=1)
    symbols[-d:] = flows[flow[order]].T
    return symbols


@functools.lru_cache(maxsize=256)
def stable_step(step: Linearised, box: float) -> tuple[float, float]:
    """The automatic step for a box whose longer side is `box`, infinite if nothing restricts it; and the rate at
    which noise grows all the same, which is 0 unless no step is stable."""
    h = min(step.spacing)
    advective, viscous = max(step.speed, step.alpha) / h, step.tau / (h * (h + step.epsilon * step.tau))
    if step.is_implicit:  # then only the heat flux is explicit
        viscous *= min(max(step.epsilon * step.tau / h, 1e-9), 1.0)
    scale = advective + viscous
    if scale == 0:
        return math.inf, 0.0
    noise = 1e-6 * scale  # the eigenvalues' own error
    steps = 3 / scale * _RUNG ** np.arange(200)
    # Its step for each solve is within a few percent of its rival's, so the choice between them needs finer rungs.
    rungs = 4 / scale * _RUNG ** np.arange(0, 200, 0.25) if step.tableau.has_weak_stage_order else steps
    if hard := _descend(step, rungs, GROWTH_PER_CELL * step.speed / h + noise):
        safety = (step.scheme.safety * advective + _VISCOUS_SAFETY * viscous / 2) / (advective + viscous / 2)
        safety = safety if step.shares is None else _SAFETY_BY_AXES
        steps = safety * hard * _RUNG ** np.arange(90)
        if dt := _descend(step, steps, GROWTH_PER_BOX * step.speed / box + noise):
            return _without_growth(step, dt, noise), 0.0
    steps = steps[::6]
    growth = np.array([step.growth(_symbols(step), dt).max() for dt in steps])
    if growth.min() > 0.01:
        raise InputError(
            f"scheme.time: no step is stable for {step.tableau} with {step.scheme.name} and this model. Choose a "
            "tableau whose implicit part is A-stable, or set time.step to try this one all the same."
        )
    rates = growth / steps
    best = int(np.argmax(rates <= max(1.5 * rates.min(), noise)))
    return float(steps[best]), max(float(rates[best]), 0.0)


def _without_growth(step: Linearised, dt: float, noise: float) -> float:
    """Near the model's limit of ε·U, even the tableaux that leave sound alone let waves grow, in bands that
    are too narrow for the usual samples. For them a shorter step cures that."""
    is_prone = len(step.spacing) == 3 or step.tableau.has_weak_stage_order
    if step.tableau not in _QUIET or not is_prone or step.epsilon * step.speed < 0.15:
        return dt
    waves = _sample_waves(step.scheme, fineness_of(step.spacing), step.shares, dense=True)
    quiet = _descend(step, dt * _RUNG ** np.arange(30), noise, waves) or dt
    return dt if quiet == dt else 0.9 * quiet


def _descend(step: Linearised, steps: Array, allowed_rate: float, waves: Array | None = None) -> float | None:
    """The first of the falling `steps` at which no wave grows faster than `allowed_rate`.

    Stability need not improve steadily as the step falls, so this cannot bisect. To save time, all waves are tried
    only when the few that were last seen to grow fastest have become stable.
    """
    waves = _symbols(step) if waves is None else waves
    witnesses = waves[:, :_WITNESSES]
    while steps.size:
        batch = steps[: BATCH // _WITNESSES]
        growth = step.growth(np.tile(witnesses, batch.size), np.repeat(batch, _WITNESSES), allowed_rate)
        stable = growth.reshape(-1, _WITNESSES).max(axis=1) <= allowed_rate * batch
        if not stable.any():
            steps = steps[batch.size :]
            continue
        dt, steps = float(steps[stable.argmax()]), steps[stable.argmax() + 1 :]
        growth = step.growth(waves, dt, allowed_rate)
        if growth.max() <= allowed_rate * dt:
            return dt
        witnesses = waves[:, np.argsort(growth)[-_WITNESSES:]]
    return None
