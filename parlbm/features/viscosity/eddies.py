"""The models of an eddy viscosity. Each takes g, with g[i][j] = ∂_j u_i in three dimensions, and the cell's widths."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from parlbm.kernels.formula import Value, maximum, root, square, total

Matrix = Sequence[Sequence[Value]]
_TINY = 1e-300
_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))


def _symmetric_square(m: Matrix, trace: Value = 0.0) -> Value:
    """M:M for the symmetric part of m, less a third of `trace` on its diagonal."""
    return total(square(m[i][i] - trace / 3) if i == j else square(m[i][j] + m[j][i]) / 2 for i, j in _PAIRS)  # type: ignore[no-any-return]


def _smagorinsky(g: Matrix, widths: Sequence[Value], mean_width: Value, constant: float) -> Value:
    return square(constant * mean_width) * root(2 * _symmetric_square(g))


def _wale(g: Matrix, widths: Sequence[Value], mean_width: Value, constant: float) -> Value:
    squared = [[total(g[i][k] * g[k][j] for k in range(3)) for j in range(3)] for i in range(3)]
    w, d = _symmetric_square(squared, total(squared[i][i] for i in range(3))), _symmetric_square(g)
    size = root(w)
    return square(constant * mean_width) * (w * size) / (square(d) * root(d) + w * root(size) + _TINY)


def _vreman(g: Matrix, widths: Sequence[Value], mean_width: Value, constant: float) -> Value:
    scaled = [[entry * width for entry, width in zip(row, widths, strict=False)] for row in g]
    beta = {(i, j): total(a * b for a, b in zip(scaled[i], scaled[j], strict=True)) for i, j in _PAIRS}
    minors = total(beta[i, i] * beta[j, j] - square(beta[i, j]) for i, j in _PAIRS if i < j)
    return constant * root(maximum(minors, 0.0) / (total(square(entry) for row in g for entry in row) + _TINY))


class EddyModel(NamedTuple):
    formula: Callable[[Matrix, Sequence[Value], Value, float], Value]
    constant: float


MODELS = {
    "smagorinsky": EddyModel(_smagorinsky, 0.17),
    "wale": EddyModel(_wale, 0.5),
    "vreman": EddyModel(_vreman, 0.07),
}
