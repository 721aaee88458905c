"""Means over time, at the nodes or over layers, by the trapezoidal rule over the steps."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.observed import Observed
from parlbm.errors import ParlbmError
from parlbm.features.flow import Flow
from parlbm.grid.domain import Share
from parlbm.grid.layout import aligned_zeros
from parlbm.kernels.formula import Operand, Parameter, Value, current
from parlbm.parallel.failure import together
from parlbm.space.pointwise import NodalPointwise, Pointwise


class TimeMeans(ABC):
    """Sums values over time. The latest values wait outside the `sums` until the next step gives their weight.
    `asked` has their texts, and whatever else they must share with the sums of a checkpoint. Collective."""

    name: ClassVar[str]
    """Its key in [output]."""

    def __init__(self, flow: Flow, asked: list[Any], shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._basis, self._domain, self._weight, self._asked = flow.basis, flow.domain, Parameter(), asked
        self.sums, self._latest = ({name: aligned_zeros(shape) for name, shape in shapes.items()} for _ in range(2))
        self.duration = self.owed = 0.0
        """The time covered, and the latest values' share of it."""
        self.since: float | None = None
        self.have_changed = False
        """Whether a resumed run asks for other ones than its checkpoint has."""

    @abstractmethod
    def _advance(self, time: float, dt: float) -> None:
        """Add the latest values to the sums, and replace them."""

    def _key(self, name: str) -> str:
        return f"output.{self.name}.{name}"

    def shares(self) -> dict[str, Share]:
        """The sums, for a checkpoint, unless the `memory` has them."""
        return {}

    def look(self, time: float, dt: float) -> None:
        """At the state from which they start, or go on after a restart."""
        for values in self._latest.values():
            values.fill(0.0)
        self._advance(time, dt)

    def after_step(self, time: float, dt: float) -> None:
        self._weight.set(self.owed + dt / 2)
        self.duration, self.owed = self.duration + dt, dt / 2
        self._advance(time, dt)

    def check(self, time: float, kind: type[ParlbmError]) -> None:
        with together(self._domain.comm, f"take the {self.name}", kind):
            for name, total in self.sums.items():
                if not (np.isfinite(total).all() and np.isfinite(self._latest[name]).all()):
                    raise kind(
                        f"{self._key(name)} is not finite everywhere by t = {time:g}. Look for a division by "
                        "zero, or a log or root of a negative number; output.average_from can skip a start from rest."
                    )

    def means(self) -> dict[str, Array]:
        return {name: (total + self.owed * self._latest[name]) / self.duration for name, total in self.sums.items()}

    def memory(self) -> dict[str, Any]:
        return {self.name: [self._asked, self.since, self.duration, self.owed]}

    def restore(self, memory: dict[str, Any]) -> None:
        """All cover the same time, so one that is new or changed makes them all start again."""
        (before, began), since, *times = memory.get(self.name, (({}, None), None))
        now, begins = self._asked
        self.have_changed = [before, began] != self._asked
        if now.items() <= before.items() and begins == began:
            self.since, (self.duration, self.owed) = since, times


class Averages(TimeMeans):
    """At this patch's nodes."""

    name = "averages"

    def __init__(self, flow: Flow, fields: Fields, given: Mapping[str, Any], asked: list[Any]) -> None:
        super().__init__(flow, asked, dict.fromkeys(given, flow.domain.shape))
        self._observe = Observed(flow.state, fields, "output.averages", given, self._record)

    def _advance(self, time: float, dt: float) -> None:
        self._observe(time, dt)

    def shares(self) -> dict[str, Share]:
        return {f"averages/{name}": self._domain.share(total) for name, total in self.sums.items()}

    def _record(self, points: Pointwise, values: Iterable[Value]) -> None:
        shape, program = self._domain.shape, self._basis.program
        sums, latest = ([*map(Operand, arrays.values())] for arrays in (self.sums, self._latest))
        added = [(total, total + self._weight * last) for total, last in zip(sums, latest, strict=True)]
        if isinstance(points, NodalPointwise):  # in one pass, since a Fourier step is cheap enough for more to show
            program.loop(shape, [*added, *zip(latest, values, strict=True)])
            return
        for addition, last, value in zip(added, latest, values, strict=True):
            program.loop(shape, [addition])
            points.read(functools.partial(np.copyto, last.array), [value], last)


class Profiles(TimeMeans):
    """Over each layer of nodes across one axis. Every rank has them whole."""

    name = "profiles"

    def __init__(self, flow: Flow, fields: Fields, given: Mapping[str, Any], asked: list[Any], axis: int) -> None:
        self.axis, self._parts = axis, np.zeros((len(given), flow.domain.grid.cells[axis]))
        super().__init__(flow, asked, dict.fromkeys(given, self._parts.shape[1:]))
        self._observe = Observed(flow.state, fields, "output.profiles", given, self._record)

    def _record(self, points: Pointwise, values: Iterable[Value]) -> None:
        for part, value in zip(self._parts, values, strict=True):
            points.read(functools.partial(self._take, part[self._domain.slices[-1 - self.axis]]), [value], self._parts)

    def _take(self, own: Array, values: Array) -> None:
        own[...] = self._domain.part_of_profile(values, self.axis)

    def _advance(self, time: float, dt: float) -> None:
        self._observe(time, dt)
        for name, values in zip(self.sums, self._domain.sum_array(self._parts), strict=True):
            self.sums[name] += current(self._weight) * self._latest[name]
            self._latest[name][...] = values

    def memory(self) -> dict[str, Any]:
        return super().memory() | {"profile_sums": {name: total.tolist() for name, total in self.sums.items()}}

    def restore(self, memory: dict[str, Any]) -> None:
        super().restore(memory)
        for name, total in self.sums.items() if self.since is not None else ():
            total[...] = memory["profile_sums"][name]
