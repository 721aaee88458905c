"""Keeping a scalar within its bounds, once a step, without changing its total. docs/method.md has the method."""

import math
from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.kernels.formula import Operand, Parameter, Value, maximum, shifted, total
from parlbm.kernels.loop import Listing, Loop

_PASSES = 2
_TINY = 1e-300


def _minimum(a: Value, b: Value) -> Value:
    return -maximum(-a, -b)


class Limiter:
    """Acts on `array` where `counted` is 1. Collective."""

    def __init__(self, domain: Domain, array: Array, counted: Value) -> None:
        self._domain = domain
        self._array = array
        self._counted = counted
        self._loops: _Loops | None = None
        self.bounds = (-math.inf, math.inf)
        self.excess = 0.0
        self.clipped = 0.0
        """Of the last call: its bounds, what lay beyond them, and the net amount that found no room nearby. The last
        two are parts of a mean."""

    def __call__(self, low: float, high: float) -> None:
        """Either bound may be infinite."""
        domain = self._domain
        self.bounds = (low, high)
        self.excess = self.clipped = 0.0
        finite = {sign: bound for sign, bound in ((-1, low), (1, high)) if math.isfinite(bound)}
        if not finite:
            return
        if self._loops is None or self._loops.bounds.keys() != finite.keys():
            self._loops = _Loops(domain, self._array, self._counted, list(finite))
        loops = self._loops
        for sign, bound in finite.items():
            loops.bounds[sign].set(bound)

        loops.measure()
        self.excess = domain.sum(loops.measure.results)[0] / domain.grid.size
        if not self.excess > 0:
            return
        loops.offer()
        for _ in range(_PASSES):
            domain.exchange(loops.rooms, corners=True)
            loops.give()
            domain.exchange(loops.shares, corners=True)
            loops.take()

        # What is left goes to the fronts, which are far from both bounds; and failing that, to whatever has room.
        loops.clip()
        left, *rooms = domain.sum(loops.clip.results)
        self.clipped = left / domain.grid.size
        fronts_suffice = len(finite) == 1 or abs(left) * (high - low) <= rooms[0]
        way = 0 if fronts_suffice else 2 if left > 0 else 1
        if left and rooms[way]:
            factor = left / rooms[way]
            loops.factor.set(factor if len(finite) == 2 and fronts_suffice else float(np.clip(factor, -1, 1)))
            loops.spread[way]()


class _Loops:
    """The limiter's passes over the patch, for a lower bound (the sign −1), an upper one (1), or both."""

    def __init__(self, domain: Domain, array: Array, counted: Value, signs: Sequence[int]) -> None:
        self.bounds = {sign: Parameter() for sign in signs}
        self.factor = Parameter()
        self.rooms = domain.zeros(len(signs))
        """How much each node can take before it meets each bound."""
        self.shares = domain.zeros(len(signs))
        """The share of its neighbours' room that each node fills."""
        rooms = [Operand(part, domain.ghost) for part in self.rooms]
        shares = [Operand(part, domain.ghost) for part in self.shares]
        c = Operand(array, domain.ghost)
        weight = domain.weights()

        def loop(assignments: list[tuple[Operand, Value]], *sums: Value) -> Loop:
            return Loop(domain.shape, Listing(assignments, [weight * counted * term for term in sums]))

        def room(value: Value) -> list[Value]:
            return [maximum(sign * (bound - value), 0.0) for sign, bound in self.bounds.items()]

        def offers(value: Value) -> list[tuple[Operand, Value]]:
            return [(target, weight * counted * free) for target, free in zip(rooms, room(value), strict=True)]

        def around(value: Value) -> Value:
            for axis in range(len(domain.shape)):
                value = shifted(value, axis, -1) + value + shifted(value, axis, 1)
            return value

        def signed(values: list[Value]) -> Value:
            return total(sign * value for sign, value in zip(signs, values, strict=True))  # type: ignore[no-any-return]

        def clip(value: Value) -> Value:
            inside = value
            for sign, bound in self.bounds.items():
                inside = _minimum(inside, bound) if sign > 0 else maximum(inside, bound)
            return counted * inside + (1 - counted) * value

        def spreads(value: Value) -> list[Value]:
            free = room(value)
            return [math.prod(free), free[0], free[-1]]

        beyond = [counted * maximum(sign * (c - bound), 0.0) for sign, bound in self.bounds.items()]
        given = [_minimum(weight * excess, around(free)) for excess, free in zip(beyond, rooms, strict=True)]
        parts = [amount / maximum(around(free), _TINY) for amount, free in zip(given, rooms, strict=True)]
        taken = c + signed([free * around(share) for free, share in zip(rooms, shares, strict=True)]) / weight
        self.measure = loop([], total(beyond))
        self.offer = loop(offers(c))
        self.give = loop([(c, c - signed(given) / weight), *zip(shares, parts, strict=True)])
        self.take = loop([(c, taken), *offers(taken)])
        self.clip = loop([(c, clip(c))], c - clip(c), *spreads(clip(c)))
        self.spread = [loop([(c, clip(c + self.factor * counted * share))]) for share in spreads(c)]
