"""The discrete operator σ − Δ, and what the stage routine asks of a solver."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.extension import Extension
from parlbm.grid.layout import Layout
from parlbm.grid.sides import MOST_POINTS, Closure, End, ghost_weights, half_line, second_difference
from parlbm.grid.transfer import Transfer
from parlbm.kernels.formula import Value, symmetric, total
from parlbm.space.schemes import symbol

_SAMPLE = 48
"""On a line of this many cells, one wall does not feel the other."""


class Solver(Protocol):
    iterative: bool
    """Whether `solve` gains from a guess."""

    def solve(self, x: Array, b: Array, sigma: float) -> int:
        """Replace the guess `x` by the solution, with the ghost cells that Δ reads. If the Laplacian is singular, that
        is up to a constant. Returns the iterations."""


@dataclasses.dataclass(frozen=True)
class Laplacian:
    """−Δ, from the weights of the second derivative.

    At a wall, Δ is the difference of a difference, by the weights `difference`, and is not symmetric. The plain stencil
    gives the same rows if the ghost cells are chosen to suit, so the loops know nothing of walls.
    """

    weights: Weights
    cells: tuple[int, ...]
    length: tuple[float, ...]
    closure: Closure = (None, None, None)
    difference: Weights = ()

    @property
    def reach(self) -> int:
        return len(self.weights) - 1

    @functools.cached_property
    def scales(self) -> list[float]:
        return [(n / side) ** 2 for n, side in zip(self.cells, self.length, strict=True)]

    @property
    def is_singular(self) -> bool:
        """Whether it takes constants to 0."""
        return not any(end.odd for ends in self.closure for end in ends or ())

    @property
    def is_symmetric(self) -> bool:
        return all(end.mirrored for ends in self.closure for end in ends or ())

    @property
    def has_weighted_mean(self) -> bool:
        return self.is_singular and not self.is_symmetric

    @property
    def smallest(self) -> float:
        """About the smallest eigenvalue other than 0."""
        return (2 * np.pi / max(self.length)) ** 2

    @functools.cached_property
    def largest(self) -> float:
        tops = (float(self.eigenvalues(axis, np.array(n // 2))) for axis, n in enumerate(self.cells))
        walls = (_steepest(self.weights, ends, self.difference) if ends else 0.0 for ends in self.closure)
        return sum(max(top, scale * wall) for top, scale, wall in zip(tops, self.scales, walls, strict=False))

    def eigenvalues(self, axis: int, modes: Array) -> Array:
        """The part of the eigenvalue from `axis` (0 for x), for the given numbers of waves in the box."""
        return -self.scales[axis] * symbol(self.weights, 2 * np.pi * modes / self.cells[axis])

    def apply(self, x: Value, sigma: Value, factor: Value = 1.0, unit: float = 1.0) -> Value:
        """σx − factor·Δx/unit. Along an axis of one cell there is nothing to difference."""
        scales = {axis: -factor * (scale / unit) for axis, scale in enumerate(self.scales) if self.cells[axis] > 1}
        arms = (symmetric(x, axis, [scale * w for w in self.weights[1:]]) for axis, scale in scales.items())
        return (sigma + self.weights[0] * total(scales.values())) * x + total(arms)

    def ghost_filler(self, layout: Layout, rank: int, exchange: Transfer) -> Callable[[Array], None]:
        """What gives a field the ghost cells that `apply` needs, given the exchange with the other patches."""
        ends = {(axis, side): end for axis, both in enumerate(self.closure) for side, end in enumerate(both or ())}
        rule = {wall: (end, _suited_ghosts(self.weights, end, self.difference)) for wall, end in ends.items()}
        extension = Extension(layout, rank, [rule]) if rule else None

        def fill(field: Array) -> None:
            if extension:
                extension(field)
            exchange(field, field)

        return fill

    def unknowns(self, axis: int) -> int:
        """Along an axis. If the last point is on a wall, it is 0 and no unknown."""
        ends = self.closure[axis]
        return self.cells[axis] - bool(ends and ends[0].on_faces)

    def matrix(self, axis: int) -> Any:
        """The part from one axis, on its unknowns, as a sparse matrix."""
        return self.scales[axis] * _line(self.weights, self.closure[axis], self.difference, self.cells[axis])

    def mean_weights(self, axis: int) -> Array | None:
        """Those under which Δ of anything sums to 0 along an axis, and so does a divergence. None if all are 1."""
        if all(end.mirrored for end in self.closure[axis] or ()):
            return None
        n = min(self.cells[axis], _SAMPLE)
        system = _line(self.weights, self.closure[axis], self.difference, n).toarray().T
        system[n // 2] = 1
        weights = np.linalg.solve(system, n * (np.arange(n) == n // 2))
        return np.insert(weights, n // 2, np.ones(self.cells[axis] - n))

    def narrowed(self) -> "Laplacian":
        """A stencil half as wide for a preconditioner, where that is within 1%: it shares the longest waves' moments
        and the shortest wave's eigenvalue. Only the staggered stencils, with their tiny outer weights, qualify."""
        if self.reach == 1:
            return self
        m = np.arange(1, len(self.weights) // 2 + 1)
        conditions = np.array([*(m ** (2 * n) for n in m[:-1]), m % 2], dtype=float)
        wide, arm = np.arange(1, len(self.weights)), np.array(self.weights[1:])
        narrow = np.linalg.solve(conditions, [*(arm @ wide ** (2 * n) for n in m[:-1]), arm @ (wide % 2)])
        weights, angles = (float(-2 * narrow.sum()), *narrow.tolist()), np.linspace(0.1, np.pi, 32)
        close = np.allclose(symbol(weights, angles), symbol(self.weights, angles), rtol=0.01, atol=0)
        return dataclasses.replace(self, weights=weights) if close else self


def _band(weights: Weights, rows: int) -> Any:
    """The plain stencil, from the points with their ghosts."""
    import scipy.sparse  # which a periodic run does without

    whole = [*weights[:0:-1], *weights]
    return scipy.sparse.diags(whole, range(len(whole)), (rows, rows + len(whole) - 1), format="csr")


@functools.cache
def _suited_ghosts(weights: Weights, end: End, difference: Weights) -> Array:
    """Like `ghost_weights`, such that the stencil gives the true rows next to the wall."""
    depth = len(weights) - 1
    suited = ghost_weights(end._replace(mirrored=True), depth)
    if not end.mirrored:
        rows, band = slice(end.on_faces, depth), _band(weights, _SAMPLE).toarray()
        missing = second_difference(end, difference, _SAMPLE) - band[:, :-depth] @ half_line(suited, _SAMPLE)
        suited[depth - end.on_faces : 0 : -1, 1:] += np.linalg.solve(band[rows, rows], missing[rows, :MOST_POINTS])
    return suited


def _line(weights: Weights, ends: tuple[End, End] | None, difference: Weights, n: int) -> Any:
    """−Δ along one axis of n cells, for h = 1."""
    import scipy.sparse

    depth, faces = len(weights) - 1, int(bool(ends and ends[0].on_faces))
    points = n + faces
    extension = scipy.sparse.eye(points, format="csr")[np.arange(-depth, points + depth) % points].tolil()
    for end, order in zip(ends or (), (1, -1), strict=False):
        rows, columns = np.arange(points + 2 * depth)[::order][: depth + 1], np.arange(points)[::order][:MOST_POINTS]
        extension[rows] = 0
        extension[np.ix_(rows, columns)] = _suited_ghosts(weights, end, difference)[::-1, 1:]
    return -(_band(weights, points) @ extension.tocsr())[faces:n, faces:n]


@functools.cache
def _steepest(weights: Weights, ends: tuple[End, End], difference: Weights) -> float:
    """The largest eigenvalue of a bounded line. Extrapolation can raise it above the shortest wave's."""
    return float(np.abs(np.linalg.eigvals(_line(weights, ends, difference, _SAMPLE).toarray())).max())
