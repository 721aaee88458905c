"""The discrete operator σ − Δ, and what the stage routine asks of a solver."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.axis import Axis
from parlbm.grid.domain import Domain
from parlbm.grid.extension import Extension
from parlbm.grid.layout import Layout
from parlbm.grid.line import largest_eigenvalue, line_matrix, suited_ghosts
from parlbm.grid.sides import Closure
from parlbm.grid.transfer import Reach, Transfer
from parlbm.helmholtz.stretched import StretchedLine, stretched_line
from parlbm.kernels.formula import Value, shifted, symmetric, total
from parlbm.space.schemes import symbol

Lines = Callable[[int, Array], Value]
"""Gives a loop a value for each index along an axis."""


class Solver(Protocol):
    iterative: bool
    """Whether `solve` gains from a guess."""
    tightening: float
    """A factor on its tolerance."""

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        """Replace the guess `x` by the solution, with the ghost cells that Δ reads. If the Laplacian is singular, that
        is up to a constant. Returns the iterations."""


@dataclasses.dataclass(frozen=True)
class Laplacian:
    """−Δ, as a sum over the axes, from the weights of the second derivative.

    At a wall, Δ is the axis' difference of a difference, and is not symmetric. The plain stencil gives the same rows
    if the ghost cells are chosen to suit, so the loops know nothing of walls.
    A stretched axis has a row of its own for each point.
    """

    weights: Weights
    axes: tuple[Axis, ...]
    closure: Closure = (None, None, None)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    def on(self, axes: tuple[Axis, ...]) -> "Laplacian":
        """The same on a coarser grid."""
        return dataclasses.replace(self, axes=axes)

    @functools.cached_property
    def stretched(self) -> dict[int, StretchedLine]:
        pairs = enumerate(zip(self.axes, self.closure, strict=False))
        return {k: stretched_line(axis, ends) for k, (axis, ends) in pairs if axis.stretch and ends}

    @property
    def reach(self) -> int:
        return max([len(self.weights) - 1, *(line.reach for line in self.stretched.values())])

    @functools.cached_property
    def scales(self) -> list[float]:
        return [(axis.cells / axis.length) ** 2 for axis in self.axes]

    @property
    def is_singular(self) -> bool:
        """Whether it takes constants to 0."""
        return not any(end.odd for ends in self.closure for end in ends or ())

    @property
    def is_symmetric(self) -> bool:
        return not self.stretched and all(end.mirrored for ends in self.closure for end in ends or ())

    @property
    def has_weighted_mean(self) -> bool:
        return self.is_singular and not self.is_symmetric

    @property
    def smallest(self) -> float:
        """About the smallest eigenvalue other than 0."""
        return (2 * np.pi / max(axis.length for axis in self.axes)) ** 2

    @functools.cached_property
    def largest(self) -> float:
        return sum(self.largest_parts)

    @functools.cached_property
    def largest_parts(self) -> list[float]:
        """That of the part from each axis."""
        tops = (float(self.eigenvalues(axis, np.array(n // 2))) for axis, n in enumerate(self.cells))
        walls = (
            largest_eigenvalue(self.weights, ends, axis.difference) if ends else 0.0
            for axis, ends in zip(self.axes, self.closure, strict=False)
        )
        parts = (max(top, scale * wall) for top, scale, wall in zip(tops, self.scales, walls, strict=False))
        return [self.stretched[k].largest if k in self.stretched else part for k, part in enumerate(parts)]

    @classmethod
    def of_a_box(cls, weights: Weights, spacing: tuple[float, ...]) -> "Laplacian":
        """A periodic one of such cells, which has the shortest waves."""
        return cls(weights, tuple(Axis(2, 2 * h) for h in spacing))

    def eigenvalues(self, axis: int, modes: Array) -> Array:
        """The part of the eigenvalue from `axis` (0 for x), for the given numbers of waves in the box."""
        return -self.scales[axis] * symbol(self.weights, 2 * np.pi * modes / self.cells[axis])

    def apply(self, x: Value, sigma: Value, line: Lines, factor: Value = 1.0, unit: float = 1.0) -> Value:
        """σx − factor·Δx/unit. Along an axis of one cell there is nothing to difference."""
        even = (k for k, n in enumerate(self.cells) if n > 1 and k not in self.stretched)
        scales = {axis: -factor * (self.scales[axis] / unit) for axis in even}
        arms = (symmetric(x, axis, [scale * w for w in self.weights[1:]]) for axis, scale in scales.items())
        rows = (
            line(axis, row / unit) * shifted(x, axis, m)
            for axis, own in self.stretched.items()
            for m, row in enumerate(own.rows, start=-own.reach)
        )
        return (sigma + self.weights[0] * total(scales.values())) * x + total(arms) + factor * total(rows)

    def ghost_filler(self, layout: Layout, rank: int, exchange: Transfer) -> Callable[[Array], None]:
        """What gives a field the ghost cells that `apply` needs, given the exchange with the other patches."""
        ends = {(axis, side): end for axis, both in enumerate(self.closure) for side, end in enumerate(both or ())}
        rule = {
            (k, side): (
                end,
                self.stretched[k].ghosts[side]
                if k in self.stretched
                else suited_ghosts(self.weights, end, self.axes[k].difference),
            )
            for (k, side), end in ends.items()
        }
        extension = Extension(layout, rank, [rule]) if rule else None

        def fill(field: Array) -> None:
            if extension:
                extension(field)
            exchange(field, field)

        return fill

    def patch_filler(self, domain: Domain) -> Callable[[Array], None]:
        """The `ghost_filler` for the domain's own fields. Collective."""
        return self.ghost_filler(domain.layout, domain.comm.rank, domain.ghost_exchange(Reach.around(self.reach)))

    def unknowns(self, axis: int) -> int:
        """Along an axis. If the last point is on a wall, it is 0 and no unknown."""
        ends = self.closure[axis]
        return self.cells[axis] - bool(ends and ends[0].on_faces)

    def matrix(self, axis: int) -> Any:
        """The part from one axis, on its unknowns, as a sparse matrix."""
        if axis in self.stretched:
            return self.stretched[axis].matrix
        line = line_matrix(self.weights, self.closure[axis], self.axes[axis].difference, self.cells[axis])
        return self.scales[axis] * line

    def narrowed(self) -> "Laplacian":
        """A stencil half as wide for a preconditioner, where that is within 1%: it shares the longest waves' moments
        and the shortest wave's eigenvalue. Only the staggered stencils, with their tiny outer weights, qualify."""
        if len(self.weights) == 2:
            return self
        m = np.arange(1, len(self.weights) // 2 + 1)
        conditions = np.array([*(m ** (2 * n) for n in m[:-1]), m % 2], dtype=float)
        wide, arm = np.arange(1, len(self.weights)), np.array(self.weights[1:])
        narrow = np.linalg.solve(conditions, [*(arm @ wide ** (2 * n) for n in m[:-1]), arm @ (wide % 2)])
        weights, angles = (float(-2 * narrow.sum()), *narrow.tolist()), np.linspace(0.1, np.pi, 32)
        close = np.allclose(symbol(weights, angles), symbol(self.weights, angles), rtol=0.01, atol=0)
        return dataclasses.replace(self, weights=weights) if close else self
