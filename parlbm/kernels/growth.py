"""The spectral radius of many small matrices at once."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.formula import Operand, total
from parlbm.kernels.loop import Listing, Loop

_SQUARINGS = 30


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

    def logarithms(self) -> Array:
        """Overwrites the matrices."""
        for m, norms in enumerate(self._norms):
            self._loops[m and 2 - m % 2]()
            norms[...] = self._sums[m % 2]
        return np.asarray(0.5 ** np.arange(_SQUARINGS + 1) @ np.log(self._norms.sum(axis=1) + 1e-300))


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
