"""The sound of a start at finite ε: preparing a start that launches none, following the sound that a start holds,
and telling of that which a projected start launches.

docs/uniform-accuracy.md has the formulas.
"""

import dataclasses
import logging
import math
from typing import Any

import numpy as np

from parlbm import compatibility
from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.imex.balance import Balance
from parlbm.imex.tableau import TABLEAUX
from parlbm.lattice import SCALAR
from parlbm.parallel.failure import warn
from parlbm.simulation.stepper import Stepper
from parlbm.space.tensor import Tensor

_RATE, _CURVATURE = (-11 / 6, 3, -3 / 2, 1 / 3), (2, -5, 4, -1)
"""The first and the second derivative, from the start and three equal steps after it."""
_SLOW = 0.2
"""A start whose correction is a larger share of its speed is not a slow flow."""
_FOLLOWED = 0.3
"""A step follows a wave that turns by less than this many radians in it."""
_NOTABLE, _LARGE = 1e-9, 0.01
"""Sound above these shares of the top speed gets a note, and a warning."""
_AUDIBLE = 1e-3
"""A start holds sound if that is this share of what varies in its velocity."""
_NOISE = 1.2
"""Waves that turn by more than this many radians from one cell to the next are noise, and no sound to follow."""
_MOST_PERIODS = 110
_SOUND_ERROR = 1e-3
"""What the steps may add to its relative error each time that its age grows e-fold."""


def prepare(flow: Flow, balance: Balance, step: float, speed: float) -> None:
    """Move a balanced state onto the slow manifold. `step` is stable, and `speed` is the flow's. Collective."""
    state, basis, space, k = flow.state, flow.basis, flow.space, flow.model.relaxation
    v_rate, growth_rate, growth_curvature = _rates_of_the_limit(flow, balance, step, speed)
    v_rate_tensor, u = basis.tensor(space.stress, v_rate), state.tensor("u")
    correction = basis.evaluate(balance.slow_part(-1.0 * balance.invert(basis.tensor(SCALAR, growth_rate))))
    size = flow.domain.peak(basis.at_points(space.vector, correction))
    lag = k * flow.domain.peak(basis.at_points(space.stress, v_rate))
    speed = speed or 0.1 / flow.model.epsilon  # if nothing moves yet, only a large Mach number is too much
    if size > _SLOW * speed or lag > max(speed**2, flow.domain.peak(basis.at_points(space.stress, state.v))):
        warn(
            flow.domain.comm,
            "initial.prepared has no effect: this start changes as fast as sound crosses it or its stress relaxes, as "
            "one does that jumps or does not fit its walls. The run begins from the projected velocity.",
        )
        return
    balance.set_velocity(u + basis.tensor(space.vector, correction))
    lagging = v_rate_tensor + space.heat_flux_divergence(state.tensor("q"), state.tensor("v"))
    basis.evaluate(space.equilibrium(state.tensor("u")) - k * lagging, state.v)
    basis.evaluate(-1.0 * space.heat_flux_source(basis.store(state.tensor("v") - k * v_rate_tensor)[0]), state.q)
    basis.close(state.q)
    # Δθ = ∇·(g − ∇·V) − ∂t∇·u, and ∂t∇·u = −dε² ∂t²θ.
    swelling = space.constants.compressibility * balance.invert(basis.tensor(SCALAR, growth_curvature))
    growth = balance.expansion(flow.start, state.tensor("v"))
    basis.evaluate(balance.invert(swelling - growth), state.theta)


def _rates_of_the_limit(flow: Flow, balance: Balance, step: float, speed: float) -> list[Array]:
    """∂t V, and ∂t and ∂t² of Δθ, in the incompressible flow that starts from the state.

    They come from three short steps of that flow, which are then taken back. So every force, scalar and moving wall
    counts, and no input is asked for a time before the start.
    """
    state, basis, space, grid = flow.state, flow.basis, flow.space, flow.domain.grid
    diffusivity = max([flow.model.viscosity, *(d for feature in flow.features for d, _ in feature.diffusion)])
    dt = min(
        step / 8, 0.01 * flow.model.slowness * max(grid.length), 0.02 * grid.narrowest**2 / (diffusivity or 1e-300)
    )
    finite, theta = space.constants, state.theta.copy()
    space.constants = dataclasses.replace(finite, relaxation=0.0, compressibility=0.0)
    carried, state.carried = state.carried, ("u", "theta")[: 1 + flow.needs_theta]
    stepper, rates = Stepper(flow, TABLEAUX["gsa43"]), [basis.zeros(n) for n in (len(space.stress), 1, 1)]
    stepper.save()
    for n, (first, second) in enumerate(zip(_RATE, _CURVATURE, strict=True)):
        time = flow.start + n * dt
        if n:
            stepper.step(n - 1, time - dt, dt, time, speed)
        v = basis.evaluate(space.equilibrium(state.tensor("u")))
        growth = basis.evaluate(balance.expansion(time, basis.tensor(space.stress, v)))
        for rate, term in zip(rates, (first / dt * v, first / dt * growth, second / dt**2 * growth), strict=True):
            rate += term
    stepper.take_back(flow.start)
    space.constants, state.carried, state.theta[...] = finite, carried, theta
    return rates


class HeldSound:
    """The sound in a start that is not projected, or has a θ of its own. The automatic step follows it, unless the run
    spans so many of its periods that the step would go with ε. Collective."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._frequency = 0.0
        """The root mean square of the angular ones. It is 0 if there is no sound to follow."""
        self._share = 0.0

    def measure(self, balance: Balance, has_theta: bool) -> None:
        """At the start. Sound is the part of u that is a gradient, and the part of θ that is out of balance."""
        flow = self._flow
        basis, space, slowness = flow.basis, flow.space, flow.model.slowness

        def mean_square(tensor: Tensor, about_mean: bool = False) -> float:
            parts = list(basis.values(tensor))
            if about_mean:
                parts = [part - flow.domain.mean(part) for part in parts]
            return sum(flow.domain.mean(np.square(part)) for part in parts)

        u = flow.state.tensor("u")
        energy = mean_square(space.gradient(balance.invert(space.divergence(u))))
        slopes = mean_square(space.divergence(u))
        if has_theta:
            excess = basis.evaluate(flow.state.tensors(flow.state.mean_theta).theta - balance.theta(flow.start))
            energy += slowness**2 * mean_square(basis.tensor(SCALAR, excess), about_mean=True)
            slopes += slowness**2 * mean_square(space.gradient(basis.tensor(SCALAR, excess)))
        whole = max(energy, mean_square(u, about_mean=True), 1e-20 * mean_square(u))
        if energy > _AUDIBLE**2 * whole and slopes < energy * (_NOISE / flow.domain.grid.narrowest) ** 2:
            self._share = math.sqrt(energy / whole)
            self._frequency = math.sqrt(slopes / energy) / slowness

    def longest_step(self, time: float, until: float) -> float:
        """For a step from `time`, of a run that goes on `until` then."""
        flow = self._flow
        if not self._frequency:
            return math.inf
        period = 2 * math.pi / self._frequency
        if (periods := (until - flow.start) / period) > _MOST_PERIODS:
            self._give_up(periods)
            return math.inf
        age = time - flow.start + period
        return flow.numerics.tableau.turn_of_sound(_SOUND_ERROR / (age * self._frequency)) / self._frequency

    def _give_up(self, periods: float) -> None:
        flow = self._flow
        step = flow.numerics.tableau.turn_of_sound(_SOUND_ERROR / (2 * math.pi * periods)) / self._frequency
        message = (
            f"The start holds sound, and the run spans {periods:.3g} of its periods. The automatic step follows up to "
            f"about 100, and so damps this sound. To follow it, set time.max_step to {step:.1g}."
        )
        _tell(flow, message, is_large=self._share > _LARGE)
        self._frequency = 0.0

    def memory(self) -> dict[str, Any]:
        return {"held_sound": [self._frequency, self._share]}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._frequency, self._share = memory.get("held_sound", (0.0, 0.0))


def _tell(flow: Flow, message: str, is_large: bool) -> None:
    if is_large:
        warn(flow.domain.comm, message)
    elif flow.domain.comm.rank == 0:
        logging.getLogger("parlbm").info(message)


class StartSound:
    """Measures the sound that a projected start launches, from how the first step changes θ. Collective."""

    def __init__(self, flow: Flow, balance: Balance) -> None:
        self._flow, self._balance = flow, balance
        self._before = self._theta(flow.start)

    def _theta(self, time: float) -> Array:
        return self._flow.basis.evaluate(self._balance.theta(time))

    def report(self, time: float, speed: float) -> None:
        """After the first step, which has reached `time`."""
        flow, basis, dt = self._flow, self._flow.basis, time - self._flow.start
        rate = basis.tensor(SCALAR, (self._theta(time) - self._before) / dt)
        size = flow.domain.peak(basis.values(self._balance.slow_part(rate)))
        if not size > _NOTABLE * speed:
            return
        frequency = flow.model.slowness * flow.domain.peak(basis.values(rate)) / size
        if frequency * dt < _FOLLOWED:
            return
        resolving = np.format_float_positional(_FOLLOWED / frequency, 1, fractional=False, trim="-")
        is_refused = compatibility.refusal({**flow.numerics.traits, compatibility.PREPARED: None}, flow.numerics.scheme)
        message = (
            f"The start launches sound that the step cannot follow, which leaves an error of about {size:.1g} in u. "
            f"{'To' if is_refused else 'initial.prepared = true launches none. Or, to'} follow it, set time.max_step "
            f"to {resolving} or less."
        )
        _tell(flow, message, is_large=size > _LARGE * speed)
