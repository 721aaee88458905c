"""The spectral radius of many small matrices at once."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.formula import Operand, total
from parlbm.kernels.loop import Listing, Loop

_SQUARINGS = 30
_LOOKS = (4, 7, 10, 14, 20, _SQUARINGS)
"""After so many squarings, the estimates may be good enough."""
_WEIGHTS = 0.5 ** np.arange(_SQUARINGS + 1)


class Radii:
    """‖A^N‖^(1/N) for N = 2³⁰, which is the radius to about eight digits and far cheaper than eigenvalues.

    `matrices` is indexed [2j or 2j + 1, i, matrix], for the real or the imaginary part of entry (i, j).
    """

    def __init__(self, matrices: Array) -> None:
        _, n, count = matrices.shape
        sums, spare = np.ones((2, n, count)), np.zeros_like(matrices)
        self._sums, self._norms = sums, np.zeros((_SQUARINGS + 1, n, count))
        first = Listing([(Operand(sums[0]), total(abs(Operand(column)) for column in matrices))])
        self._loops = [Loop((n, count), first), _square(spare, matrices, *sums[::-1]), _square(matrices, spare, *sums)]

    def logarithms(self, enough: float | Array = -np.inf) -> Array:
        """Overwrites the matrices. The estimates fall as N grows, and it returns them once none is above `enough`."""
        estimates, first = np.zeros(self._sums.shape[-1]), 0
        for last in _LOOKS:
            for m in range(first, last + 1):
                self._loops[m and 2 - m % 2]()
                self._norms[m] = self._sums[m % 2]
            norms = self._norms[first : last + 1].sum(axis=1)
            estimates += _WEIGHTS[first : last + 1] @ np.log(norms + 1e-300)
            if (estimates <= enough).all():
                break
            first = last + 1
        return estimates


def _square(out: Array, a: Array, out_sums: Array, sums: Array) -> Loop:
    """out = (a/‖a‖)², row by row, and the sum of each row's absolute values. Those sums add up to the norm."""
    n, scale = len(sums), 1 / (total(map(Operand, sums)) + 1e-150)
    left, parts = [scale * Operand(column) for column in a], []
    for j in range(n):
        pairs = [(left[2 * k], left[2 * k + 1], Operand(a[2 * j, k]), Operand(a[2 * j + 1, k])) for k in range(n)]
        parts += [
            scale * total(p * r - q * s for p, q, r, s in pairs),
            scale * total(p * s + q * r for p, q, r, s in pairs),
        ]
    return Loop(
        sums.shape, Listing([*zip(map(Operand, out), parts, strict=True), (Operand(out_sums), total(map(abs, parts)))])
    )
