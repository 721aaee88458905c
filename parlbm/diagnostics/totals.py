"""Noticing an inflow, a source or a force that is too narrow for the grid."""

import math
from collections.abc import Sequence

import numpy as np

from parlbm.errors import GridWarning
from parlbm.expressions.expression import Input
from parlbm.grid.domain import Domain
from parlbm.grid.extension import touched
from parlbm.grid.points import Points
from parlbm.grid.sides import Wall, side_name
from parlbm.parallel.failure import warn

_NET, _GROSS = 0.05, 0.3
"""How far the integral may be off, and that of the magnitude, which a coarse but sound grid also misses by a fifth."""
_SAMPLES, _MOST_PARTS = 2**18, 16
"""The finer sampling has about this many points, with from 3 to this many along each axis of a cell."""


class Totals:
    """Compares the integral of each input with that of a finer sampling. Collective.

    One that is still 0 is tried again later. One that travels through the box is left alone, since every point gets its
    due in the end.
    """

    def __init__(self, domain: Domain, inputs: Sequence[tuple[Input, Wall | None]]) -> None:
        self._domain = domain
        self._pending = [
            (given, wall)
            for given, wall in inputs
            if not given.expression.is_uniform and (wall or not given.expression.travels)
        ]

    def check(self, time: float) -> None:
        pending, self._pending = self._pending, []
        for given, wall in pending:
            net, gross, finer_net, finer_gross = self._integrals(given, wall, time)
            if (size := max(gross, finer_gross)) == 0 and given.expression.uses_time:
                self._pending.append((given, wall))
            if abs(net - finer_net) > _NET * size:
                ours, finer, what = net, finer_net, "it"
            elif abs(gross - finer_gross) > _GROSS * size:
                ours, finer, what = gross, finer_gross, "its size"
            else:
                continue
            warn(
                self._domain.comm,
                f"{given.expression.key} has detail that the grid misses. Over "
                f"{side_name(*wall) if wall else 'the box'}, {what} comes to {ours:.3g} at the grid's points, but to "
                f"{finer:.3g} at finer ones. Use more cells, or make it wider.",
                GridWarning,
            )

    def _integrals(self, given: Input, wall: Wall | None, time: float) -> list[float]:
        """That of the input and of its size, on the grid and then on a finer one. NaN if it has no such values."""
        domain, grid, sums = self._domain, self._domain.grid, np.zeros(4)
        across = wall[0] if wall else None
        axes = [axis for k, axis in enumerate(grid.axes) if k != across]
        parts = int(np.clip((_SAMPLES / math.prod(axis.cells for axis in axes)) ** (1 / len(axes)), 3, _MOST_PARTS))
        expression, points = given.expression.without_noise(), given.points.on(wall) if wall else given.points
        is_here = wall is None or wall in touched(domain.layout, domain.comm.rank)
        thickness = max(_SAMPLES // (parts ** len(axes) * math.prod(points.shape[1:])), 1)
        try:
            for first in range(0, is_here * points.shape[0], thickness):
                block = points.part((slice(first, first + thickness), *[slice(None)] * (grid.dimensions - 1)))
                coarse, fine = (
                    expression.sample(at, time) * at.relative_volume(across)
                    for at in (block, _within_box(block.refined(parts, across)))
                )
                sums += coarse.sum(), abs(coarse).sum(), fine.mean() * coarse.size, abs(fine).mean() * coarse.size
        except Exception:  # a function that is tied to the patch's shape
            sums[:] = math.nan
        return domain.sum(sums * math.prod(axis.spacing for axis in axes))


def _within_box(points: Points) -> Points:
    pairs = zip(points.indices, points.grid.axes, strict=True)
    return Points.at(points.grid, [np.clip(row, -a.bounded / 2, a.cells - a.bounded / 2) for row, a in pairs])
