"""Testing whether a flow that looks steady is stable.

A symmetric start can settle on a state that the slightest disturbance would end, as a wake does before it sheds. So a
copy is disturbed and stepped on. The run then returns to the flow as it was, and keeps the disturbance only if it grew.
"""

from __future__ import annotations

import json
import logging
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import ParlbmWarning, RunError
from parlbm.grid.box import along
from parlbm.noise import uniform

if TYPE_CHECKING:
    from parlbm.simulation.engine import Engine

_AMPLITUDE = 0.02
_GONE = 1e-4
_KEPT = 1e-3
"""As shares of the flow's speed: the disturbance at first, when it counts as gone, and as a run goes on with it. The
last two must stand out from what the flow has still to change, so all three rise with a loose time.steady_change."""
_WINDOWS = 16
"""A test lasts so many windows at most. Each is as long as the flow takes to cross the box, and all as the run."""
_STEPS_BETWEEN_LOOKS = 8


class DisturbanceTest:
    """One test of the engine's present state. Collective."""

    def __init__(self, engine: Engine, until: float, should_stop: Callable[[], bool]) -> None:
        self._engine = engine
        self._flow = flow = engine.flow
        self._should_stop = should_stop
        self._time = engine.clock.time
        tolerance = engine.steadiness.tolerance

        limits = flow.limits()
        length = max(flow.domain.grid.length)
        latent_speed = min(math.sqrt(limits.whole_force * length), limits.rate * length)  # that of convection
        speed = max(engine.latest["max_speed"], latent_speed)
        self._amplitude = speed * min(max(_AMPLITUDE, 20 * tolerance), 0.2)
        self._gone = speed * max(_GONE, 2 * tolerance)
        self._kept = speed * max(_KEPT, 10 * tolerance)

        # Below a Reynolds number of π, viscosity takes more energy from any disturbance than the flow can give it.
        viscosity = flow.model.viscosity
        self._is_needed = speed * length > math.pi * viscosity or (speed > 0 and limits.rate > 0)
        rate = max(speed / length, viscosity * (math.pi / length) ** 2, 1e-300)
        self._window = max(1 / rate, (self._time - flow.start) / _WINDOWS)
        if flow.varies:  # the inputs are known to stay as they are only so long
            self._window = min(self._window, (until - self._time) / _WINDOWS)

    def run(self) -> None:
        """Tell the engine's steadiness the result, unless a stop is asked for first."""
        engine = self._engine
        if not self._is_needed or self._window <= engine.clock.tolerance:
            engine.steadiness.note_test(is_stable=True)
            return
        memory = json.dumps(engine.memory())
        saved = {name: share.patch.copy() for name, share in engine.shares().items()}
        self._base = self._velocity().copy()
        with warnings.catch_warnings(), engine.health.keeping_warnings():
            warnings.simplefilter("ignore", ParlbmWarning)
            self._disturb()
            try:
                grows = self._grows()
            except RunError:  # too violent to follow, which says nothing of a small disturbance
                grows = False
                self._flow.basis.scratch.clear()
        share = min(self._kept / self._distance(), 1.0) if grows else 0.0
        reached = {name: part.patch.copy() for name, part in engine.shares().items()} if grows else {}

        engine.restore(json.loads(memory), same_method=True)
        shares = engine.shares()
        for name, part in shares.items():
            part.patch[...] = saved[name]
            if name in reached:
                part.patch[...] += share * (reached[name] - saved[name])
        engine.refresh(shares)
        if grows is not None:
            engine.steadiness.note_test(is_stable=not grows)
        if grows and self._flow.domain.comm.rank == 0:
            logging.getLogger("parlbm").info(
                "At t = %.6g the flow had settled, but it is unstable: a small disturbance grows. The run goes on "
                "with that disturbance.",
                self._time,
            )

    def _velocity(self) -> Array:
        return self._flow.basis.at_points(self._flow.space.vector, self._flow.state.u)

    def _distance(self) -> float:
        return self._flow.domain.peak(self._velocity() - self._base)

    def _disturb(self) -> None:
        """Add noise with no divergence and no mean, which has as much at each scale as at the next."""
        flow = self._flow
        basis, domain, space = flow.basis, flow.domain, flow.space
        d = domain.grid.dimensions
        indices = [along(np.arange(own.start, own.stop), k, d) for k, own in enumerate(domain.slices[::-1])]
        samples = domain.zeros(d)
        for k, part in enumerate(domain.interior(samples)):
            for level in range(max(domain.grid.cells).bit_length() - 1):
                part += uniform(k, level, *(index >> level for index in indices)) - 0.5
            part -= domain.mean(part)
        (noise,) = basis.store(basis.sampled(space.vector, samples, "the disturbance"))
        solenoidal = basis.evaluate(noise + space.gradient(self._engine.balance.invert(space.divergence(noise))))
        size = domain.peak(basis.at_points(space.vector, solenoidal))
        flow.state.u[...] += self._amplitude / size * solenoidal
        self._engine.take_changed_velocity()

    def _grows(self) -> bool | None:
        """None if a stop is asked for."""
        engine = self._engine
        peaks: list[float] = []
        for window in range(1, _WINDOWS + 1):
            end = self._time + window * self._window
            peaks.append(0.0)
            while engine.clock.time < end:
                engine.plan(end, math.inf)
                engine.step(math.inf, brief=True)
                if engine.clock.steps % _STEPS_BETWEEN_LOOKS == 0 or engine.clock.time >= end:
                    peaks[-1] = max(peaks[-1], distance := self._distance())
                    if distance < self._gone:
                        return False
                    if engine.interrupt.agreed or self._should_stop():
                        return None
            if len(peaks) >= 3 and min(peaks[-3:]) > 5 * self._amplitude and peaks[-1] > 0.9 * max(peaks[-3:]):
                return True
        quarter = _WINDOWS // 4
        return max(peaks[-quarter:]) > 1.05 * max(peaks[-2 * quarter : -quarter]) + self._gone / 2
