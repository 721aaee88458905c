"""Obstacles on the second-order grid, as a rate λ at which a field relaxes in and beside them.

λ is infinite inside. Outside it stands in for the viscous term of a wall where the level function crosses 0.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.features.protocol import Stage
from parlbm.grid.domain import Domain
from parlbm.kernels.formula import current
from parlbm.kernels.obstacles import resist
from parlbm.lattice import Indices
from parlbm.space.recorded import Recorded, field_of
from parlbm.space.tensor import Tensor


class Penalty:
    """Holds one component to its `targets`. `levels` gives each obstacle's at its points, with ghost cells."""

    def __init__(self, domain: Domain, at: Indices, levels: Iterable[Array], diffusivity: float) -> None:
        self._domain, self._at, d = domain, at, domain.grid.dimensions
        ways = [(axis, way) for axis in range(d) for way in (-1, 1)]
        ratios, strongest = np.zeros((len(ways), *domain.shape)), np.zeros(domain.shape)
        owner = np.zeros(domain.shape, np.int32)
        for n, level in enumerate(levels):
            here = domain.interior(level)
            own = np.where(here <= 0, np.inf, 0.0)
            for ratio, (axis, way) in zip(ratios, ways, strict=True):
                there = domain.interior(np.roll(level, -way, -1 - axis))
                crossing = np.divide(-there, here, out=np.zeros(domain.shape), where=(there < 0) & (here > 0))
                np.maximum(
                    ratio, crossing / domain.axes[axis].metric(axis not in at) ** 2, out=ratio
                )  # the nearest surface counts
                own += crossing
            owner[own > strongest] = n
            np.maximum(strongest, own, out=strongest)
        rates = np.where(np.isinf(strongest), np.inf, diffusivity * ratios.sum(axis=0))
        self.where = np.nonzero(rates)
        """The points of the patch that it acts on."""
        self.owners, self._rates = owner[self.where], rates[self.where]
        self.targets = np.zeros(self._rates.size)
        self._padded = domain.layout.padded(domain.comm.rank)
        self._points = np.ravel_multi_index([index + domain.ghost for index in self.where], self._padded)
        self._earlier = np.zeros((1, self._rates.size))

    def aim(self, obstacle: int, values: Array | float) -> None:
        """Set the targets of one obstacle, from values for the whole patch."""
        np.copyto(self.targets, np.broadcast_to(values, self._domain.shape)[self.where], where=self.owners == obstacle)

    def __call__(self, field: Array, pressure: Array | None, row: Array, stage: int, dt: float) -> None:
        if len(self._earlier) != len(row) + 1:
            self._earlier = np.zeros((len(row) + 1, self._rates.size))
        ahead, push = 0, 0.0
        if pressure is not None:
            (axis,) = self._at
            ahead, push = math.prod(self._padded[::-1][:axis]), dt / self._domain.axes[axis].metric(True)
        flat = (field if pressure is None else pressure).ravel()
        resist(
            field.ravel(),
            flat,
            ahead,
            push,
            self._points,
            self._rates,
            self.targets,
            self._earlier,
            row[: stage + 1],
            dt,
        )

    def taken(self, count: int) -> Array:
        """By each of `count` obstacles in the last step, integrated over this patch."""
        return np.bincount(self.owners, self._earlier[-1], count) * self._domain.volume(self._at)


def record_penalties(
    basis: Recorded, penalties: Sequence[Penalty], stage: Stage, stored: Tensor, pressure: Tensor | None = None
) -> None:
    """Change a tensor that was just stored. A velocity is about to lose Δt times the gradient of `pressure`."""
    field, weights, given = (
        field_of(stored),
        np.array(stage.tableau.implicit[stage.index]),
        pressure and basis.hold(pressure),
    )
    assert field is not None

    def action() -> None:
        for penalty, component in zip(penalties, field.array, strict=True):
            penalty(component, given.array[0] if given else None, weights, stage.index, current(stage.dt))

    gradient = [basis.difference(given.components()[0], (), axis) for (axis,) in stored.kind] if given else []
    basis.program.call(action, [field, *penalties], [field, *penalties], gradient)
