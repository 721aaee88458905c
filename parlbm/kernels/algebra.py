"""Linear combinations of fields."""

import numpy as np

from parlbm.arrays import Array, Terms, Weights
from parlbm.kernels.jit import inline, kernel

_MOST_TERMS = 6
"""Per pass. More would be more streams than the processor prefetches, and more variants to compile."""


@inline
def _weighted(p: int, total: float, weights: Weights, fields: tuple[Array, ...]) -> float:
    for m in range(len(weights)):
        total += weights[m] * fields[m][np.uintp(p)]
    return total


@kernel
def _combine(out: Array, keep: float, constant: float, weights: Weights, fields: tuple[Array, ...]) -> None:
    if keep == 0:
        for p in range(out.size):
            out[np.uintp(p)] = _weighted(p, constant, weights, fields)
    else:
        for p in range(out.size):
            out[np.uintp(p)] = _weighted(p, constant + keep * out[np.uintp(p)], weights, fields)


def combine(out: Array, terms: Terms, constant: float = 0.0) -> None:
    """out = constant + Σ weight·field, ghosts included. `out` itself may be one of the fields."""
    keep, weights, fields = 0.0, [], []
    for weight, field in terms:
        if field is out:
            keep += float(weight)
        elif weight:
            weights.append(float(weight))
            fields.append(field.ravel())
    if not fields:
        if keep == 0:
            out.fill(constant)
        elif (keep, constant) != (1, 0):
            out *= keep
            out += constant
    for first in range(0, len(fields), _MOST_TERMS):
        batch = slice(first, first + _MOST_TERMS)
        _combine(out.ravel(), keep, constant, tuple(weights[batch]), tuple(fields[batch]))
        keep, constant = 1.0, 0.0
