"""Stencils along one axis as matrices, with their rows beside the sides, for h = 1."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Weights
from parlbm.grid.sides import MOST_POINTS, End, Ends, ghost_weights

SAMPLE = 48
"""On a line of this many cells, one side does not feel the other."""


def applied_twice(difference: Weights) -> Weights:
    """The weights of a staggered difference of that difference, from the centre outwards."""
    whole = [-w for w in reversed(difference)] + list(difference)
    return tuple(map(float, np.convolve(whole, whole)[len(whole) - 1 :]))


def _half_line(weights: Array, points: int) -> Array:
    """The matrix from that many points to the ghosts and those points, in their order, for the value 0 on the wall."""
    matrix = np.vstack([np.zeros((len(weights) - 1, points)), np.eye(points)])
    matrix[: len(weights), :MOST_POINTS] = weights[::-1, 1:]
    return matrix


def _second_difference(end: End, difference: Sequence[float], points: int) -> Array:
    """The difference of the difference, each of which extends its own operand, on a half line with h = 1. The last
    rows are cut short."""
    result, depth = np.eye(points), len(difference)
    for operand in (end, end.differenced):
        extended = np.vstack([_half_line(ghost_weights(operand, depth), points), np.zeros((depth, points))]) @ result
        ahead = depth + operand.on_faces
        result = np.asarray(
            sum(
                w * (extended[ahead + m :][:points] - extended[ahead - 1 - m :][:points])
                for m, w in enumerate(difference)
            )
        )
    return result


def _band(weights: Weights, rows: int) -> Any:
    """The plain stencil, from the points with their ghosts."""
    import scipy.sparse  # which a periodic run does without

    whole = [*weights[:0:-1], *weights]
    return scipy.sparse.diags(whole, range(len(whole)), (rows, rows + len(whole) - 1), format="csr")


@functools.cache
def suited_ghosts(weights: Weights, end: End, difference: Weights) -> Array:
    """Like `ghost_weights`, such that the stencil gives the true rows next to the wall."""
    depth = len(weights) - 1
    suited = ghost_weights(end._replace(mirrored=True), depth)
    if not end.mirrored:
        rows, band = slice(end.on_faces, depth), _band(weights, SAMPLE).toarray()
        missing = _second_difference(end, difference, SAMPLE) - band[:, :-depth] @ _half_line(suited, SAMPLE)
        suited[depth - end.on_faces : 0 : -1, 1:] += np.linalg.solve(band[rows, rows], missing[rows, :MOST_POINTS])
    return suited


def line_matrix(weights: Weights, ends: Ends, difference: Weights, n: int) -> Any:
    """−Δ along one axis of n cells, for h = 1."""
    import scipy.sparse

    depth, faces = len(weights) - 1, int(bool(ends and ends[0].on_faces))
    points = n + faces
    extension = scipy.sparse.eye(points, format="csr")[np.arange(-depth, points + depth) % points].tolil()
    for end, order in zip(ends or (), (1, -1), strict=False):
        rows, columns = np.arange(points + 2 * depth)[::order][: depth + 1], np.arange(points)[::order][:MOST_POINTS]
        extension[rows] = 0
        extension[np.ix_(rows, columns)] = suited_ghosts(weights, end, difference)[::-1, 1:]
    return -(_band(weights, points) @ extension.tocsr())[faces:n, faces:n]


def pair_matrix(weights: Weights, sign: int, ends: tuple[End, End], n: int) -> Any:
    """A staggered average or difference on a bounded line of n cells, from the faces to the nodes or back. The last
    two columns are for the values on the sides."""
    import scipy.sparse

    depth, on_faces = len(weights), ends[0].on_faces
    points = n + on_faces
    extension = scipy.sparse.eye(points + 2 * depth, points + 2, -depth, format="lil")
    for side, (end, order) in enumerate(zip(ends, (1, -1), strict=True)):
        rows, columns = np.arange(points + 2 * depth)[::order][: depth + 1], np.arange(points)[::order][:MOST_POINTS]
        extension[rows] = 0
        extension[np.ix_(rows, np.r_[points + side, columns])] = ghost_weights(end, depth)[::-1, : 1 + columns.size]
    whole = [*(sign * w for w in weights[::-1]), *weights]
    shape = (n + 1 - on_faces, points + 2 * depth)
    return scipy.sparse.diags(whole, on_faces + np.arange(2 * depth), shape, format="csr") @ extension.tocsr()


@functools.cache
def largest_eigenvalue(weights: Weights, ends: tuple[End, End], difference: Weights) -> float:
    """The largest eigenvalue of a bounded line. Extrapolation can raise it above the shortest wave's."""
    return float(np.abs(np.linalg.eigvals(line_matrix(weights, ends, difference, SAMPLE).toarray())).max())
