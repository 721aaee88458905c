"""Keeping a scalar within its bounds, once a step, without changing its total. docs/method.md has the method."""

import math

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
    """Acts on `array` where `counted` is 1. After a call, `excess` is what lay beyond the bounds, and `clipped` the net
    amount that found no room nearby; both as parts of a mean. Collective."""

    def __init__(self, domain: Domain, array: Array, bounds: tuple[float, float], counted: Value) -> None:
        self._domain, self._range, self._factor = domain, bounds[1] - bounds[0], Parameter()
        self.excess = self.clipped = 0.0
        ends = [(sign, bound) for sign, bound in zip((-1, 1), bounds, strict=True) if math.isfinite(bound)]
        self._rooms, self._shares = domain.zeros(len(ends)), domain.zeros(len(ends))
        rooms, shares = ([Operand(part, domain.ghost) for part in field] for field in (self._rooms, self._shares))
        c, weight = Operand(array, domain.ghost), domain.weights()

        def loop(assignments: list[tuple[Operand, Value]], *sums: Value) -> Loop:
            return Loop(domain.shape, Listing(assignments, [weight * counted * term for term in sums]))

        def room(value: Value) -> list[Value]:
            return [maximum(sign * (bound - value), 0.0) for sign, bound in ends]

        def offers(value: Value) -> list[tuple[Operand, Value]]:
            return [(target, weight * counted * free) for target, free in zip(rooms, room(value), strict=True)]

        def around(value: Value) -> Value:
            for axis in range(len(domain.shape)):
                value = shifted(value, axis, -1) + value + shifted(value, axis, 1)
            return value

        def signed(values: list[Value]) -> Value:
            return total(sign * value for (sign, _), value in zip(ends, values, strict=True))  # type: ignore[no-any-return]

        beyond = [counted * maximum(sign * (c - bound), 0.0) for sign, bound in ends]
        given = [_minimum(weight * excess, around(free)) for excess, free in zip(beyond, rooms, strict=True)]
        parts = [amount / maximum(around(free), _TINY) for amount, free in zip(given, rooms, strict=True)]
        taken = c + signed([free * around(share) for free, share in zip(rooms, shares, strict=True)]) / weight
        self._begin = loop(offers(c), total(beyond))
        self._give = loop([(c, c - signed(given) / weight), *zip(shares, parts, strict=True)])
        self._take = loop([(c, taken), *offers(taken)])

        def clip(value: Value) -> Value:
            inside = _minimum(maximum(value, bounds[0]), bounds[1])
            return counted * inside + (1 - counted) * value

        # What is left goes to the fronts, which are far from both bounds; and failing that, to whatever has room.
        def spreads(value: Value) -> list[Value]:
            return [math.prod(free := room(value)), free[0], free[-1]]

        self._clip = loop([(c, clip(c))], c - clip(c), *spreads(clip(c)))
        self._spread = [loop([(c, clip(c + self._factor * counted * share))]) for share in spreads(c)]

    def __call__(self) -> None:
        domain = self._domain
        self._begin()
        self.excess, self.clipped = domain.sum(self._begin.results)[0] / domain.grid.size, 0.0
        if not self.excess > 0:
            return
        for _ in range(_PASSES):
            domain.exchange(self._rooms, corners=True)
            self._give()
            domain.exchange(self._shares, corners=True)
            self._take()
        self._clip()
        left, *rooms = domain.sum(self._clip.results)
        self.clipped = left / domain.grid.size
        fronts_suffice = math.isinf(self._range) or abs(left) * self._range <= rooms[0]
        way = 0 if fronts_suffice else 1 + (left > 0)
        if left and rooms[way]:
            self._factor.set(
                float(np.clip(left / rooms[way], -1, 1)) if way or math.isinf(self._range) else left / rooms[0]
            )
            self._spread[way]()
