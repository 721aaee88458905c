"""One scalar at the bodies that move."""

import math
from collections.abc import Iterator

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import RunError
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Grip
from parlbm.features.protocol import Stage
from parlbm.features.scalars.exchange import Influx
from parlbm.features.scalars.settings import INFLUX, INSULATED, VALUE, Scalar
from parlbm.geometry.fleet import Cover, Fleet
from parlbm.grid.extension import touched
from parlbm.kernels.obstacles import scatter

_SWEEPS = 3
"""A surface moves less than this many cells in a stage."""


class OnFleet:
    """A body with a value holds it by a penalty. Any other is filled from its surface inwards, so that the scalar has
    no gradient there. Collective."""

    def __init__(self, flow: Flow, fleet: Fleet, name: str, scalar: Scalar, array: Array) -> None:
        self._flow, self._domain, self._fleet, self._name, self._array = flow, flow.domain, fleet, name, array
        self._diffusivity, self._held, self._fed, insulated = (
            scalar.diffusivity,
            *(
                {n: given[body] for n, body in enumerate(fleet.names) if body in given}
                for given in map(scalar.on_obstacles, (VALUE, INFLUX, INSULATED))
            ),
        )
        self._sealed, self._named = np.array([*self._fed, *insulated], np.int64), [*self._held, *self._fed, *insulated]
        self._grip = None
        if self._held:
            self._grip = Grip(flow.domain, (), fleet, np.array([*self._held]), scalar.diffusivity, flow.domain.scalar())
        self._strides = np.array(array.strides[::-1])[:, None] // array.itemsize
        self.columns, self._passed = [f"{name}_flux_{fleet.names[n]}" for n in self._named], np.zeros(len(fleet.names))
        self.extremes = np.full(2, np.nan)
        """Of the values that were last held on this patch."""

    def start(self) -> None:
        if self._grip:
            self._targets(self._grip.cover, self._flow.start)
        if self._sealed.size:
            depth = -min(self._fleet.tables[n].distance.min() for n in self._sealed) / self._domain.grid.narrowest
            self._fill(self._array, 4 * math.ceil(depth) + 40)

    def _sums(self, cover: Cover, values: Array) -> Array:
        return np.bincount(cover.owners, cover.volumes * values, self._passed.size)

    def _targets(self, cover: Cover, time: float) -> Array:
        targets = np.zeros(cover.points.size)
        for n, given in self._held.items():
            if (own := cover.owners == n).any():
                targets[own] = given.sample(
                    self._fleet.scattered(cover.points[own][: 1 if given.is_uniform else None]), time
                )
                if not np.isfinite(targets[own]).all():
                    raise RunError(f"{given.key} is not finite at t = {time:g}. Look for a division by zero.")
        self.extremes[...] = (targets.min(), targets.max()) if targets.size else np.nan
        return targets

    def _fill(self, c: Array, sweeps: int) -> float:
        """Each node inside takes the value from the side of the surface. Returns what that added on this patch."""
        cover, flat = self._fleet.cover((), self._sealed), c.ravel()
        normals = cover.normals[: len(self._strides)]
        inside = np.isinf(cover.rates) & normals.any(axis=0)
        points, normals = cover.points[inside], normals[:, inside]
        weights, sources = (
            np.abs(normals) / np.abs(normals).sum(axis=0),
            points + np.where(normals > 0, 1, -1) * self._strides,
        )
        before = flat[points]
        for _ in range(sweeps):
            self._domain.exchange(c)
            for wall in touched(self._domain.layout, self._domain.comm.rank):
                c[self._domain.across(wall, -1)] = c[self._domain.across(wall, 0)]
            flat[points] += (weights * (flat[sources] - flat[points])).sum(axis=0)
        return float(cover.volumes[inside] @ (flat[points] - before))

    def _content(self) -> tuple[Array, Array]:
        """Of each body on this patch, in the state; and its volume."""
        cover = self._fleet.cover((), np.array(self._named))
        return self._sums(cover, cover.filled * self._array.ravel()[cover.points]), self._sums(cover, cover.filled)

    def _mean_held(self) -> Array:
        """For each body, the mean of the scalar on its surface, or 0. Collective."""
        cover = self._fleet.cover((), np.array(self._named))
        cut = cover.filled * (1 - cover.filled)
        amounts, weights = self._domain.sum_array(
            np.array([self._sums(cover, cut * self._array.ravel()[cover.points]), self._sums(cover, cut)])
        )
        return np.asarray(amounts / np.where(weights, weights, 1))

    def before_step(self) -> None:
        self._before, self._taken, self._added = self._content(), list[Array](), 0.0
        self._passed.fill(0)

    def hold(self, c: Array, stage: Stage) -> None:
        if grip := self._grip:
            grip.begin(c, stage)
            grip.take(c, grip.shares * (c.ravel()[grip.points] - self._targets(grip.cover, stage.time())))
            self._taken.append(self._sums(grip.cover, grip.taken))
            self._by_penalty = -np.dot(stage.tableau.implicit[stage.index][1 : stage.index + 1], self._taken)
        if self._sealed.size:
            self._added = self._fill(c, _SWEEPS)  # each stage begins from the old state, so only the last one's stays

    def influxes(self) -> Iterator[tuple[int, Cover, Influx]]:
        """For each body that has one: its number, the nodes beside it, and its influx there."""
        for n, given in self._fed.items():
            whole = self._fleet.cover((), np.array([n]))
            cover = Cover(*(part[..., np.flatnonzero(whole.areas)] for part in whole))
            widths = self._fleet.widths(cover.points)
            across = np.linalg.norm(cover.normals[: len(widths)] * widths, axis=0)
            resistance = (0.5 - cover.filled).clip(0) * across / (self._diffusivity or np.inf)
            yield n, cover, Influx(self._flow, self._name, given, self._fleet.scattered(cover.points), resistance)

    def _influxes(self, c: Array, time: float) -> Iterator[tuple[int, Cover, Array, float]]:
        """Likewise, what those nodes gain per volume, and how fast that feeds back on itself."""
        for n, cover, influx in self.influxes():
            gain = cover.areas * influx(c.ravel()[cover.points], time)
            yield n, cover, gain, influx.conductance * cover.areas.max(initial=0)

    def rate(self, time: float) -> float:
        return max((rate for *_, rate in self._influxes(self._array, time)), default=0.0)

    def add_influxes(self, c: Array, source: Array, stage: Stage, weight: float) -> Array:
        """To the `source`, for a stage of that `weight` in the step. Returns the points that got one."""
        points = [np.zeros(0, np.int64)]
        for n, cover, gain, _ in self._influxes(c, stage.time()):
            scatter(source.ravel(), cover.points, gain, 1.0)
            self._passed[n] += weight * (cover.volumes @ gain)
            points.append(cover.points)
        return np.concatenate(points)

    def after_step(self, dt: float) -> dict[str, float]:
        """Keeps the total, and returns the columns."""
        content, volumes = np.subtract(self._content(), self._before)
        if self._grip:  # a body's volume on the grid varies a little as it moves, which carries nothing
            held = [*self._held]
            self._passed[held] = (self._by_penalty - content + self._mean_held() * volumes)[held] / dt
        if self._sealed.size:
            self._give_back(content[self._sealed].sum() - self._added, volumes[self._sealed].sum())
        return dict(zip(self.columns, self._domain.sum(self._passed[self._named]), strict=True))

    def _give_back(self, lost: float, grown: float) -> None:
        """What has crossed the surfaces returns beside them, where the scalar is neither at its least nor its most."""
        domain, cover, flat = self._domain, self._fleet.cover((), self._sealed), self._array.ravel()
        near, values = cover.filled < 1, flat[cover.points]
        high, low = np.multiply(
            domain.max([values[near].max(initial=-np.inf), -values[near].min(initial=np.inf)]), (1, -1)
        )
        room = near * (values - low) * (high - values)
        open_volume = cover.volumes * (1 - cover.filled)
        lost, grown, total, volume, amount = domain.sum(
            [lost, grown, open_volume @ room, open_volume.sum(), open_volume @ values]
        )
        if total > 0:  # a body's volume on the grid varies a little as it moves, which is no loss
            factor = np.clip((lost - grown * amount / volume) / total, -1 / (high - low), 1 / (high - low))
            scatter(flat, cover.points, room, float(factor))
