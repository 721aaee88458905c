"""The spectral radius of many small matrices at once."""

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import add, at, kernel, put

SQUARINGS = 32


@kernel
def spectral_radii(radii: Array, matrices: Array, spare: Array, norms: Array) -> None:
    """‖A^N‖^(1/N) for N = 2^SQUARINGS, which is the radius to about nine digits and far cheaper than eigenvalues.

    `matrices` has a column per matrix, with the real and then the imaginary part of each entry in turn. It and
    `spare`, of the same shape, are overwritten, and so is `norms`, which has a row per squaring.
    """
    n, count = int(np.sqrt(len(matrices) // 2)), radii.size
    for squaring in range(SQUARINGS):
        for w in range(count):
            put(norms, squaring, w, 1e-300)
        for entry in range(len(matrices)):
            for w in range(count):
                add(norms, squaring, w, abs(at(matrices, entry, w)))
        for w in range(count):
            radii[np.uintp(w)] = 1 / at(norms, squaring, w)
        for entry in range(len(matrices)):
            for w in range(count):
                put(spare, entry, w, at(matrices, entry, w) * radii[np.uintp(w)])
                put(matrices, entry, w, 0.0)
        for i in range(n):
            for j in range(n):
                for k in range(n):
                    out, a, b = 2 * (i * n + j), 2 * (i * n + k), 2 * (k * n + j)
                    for w in range(count):
                        p, q, r, s = at(spare, a, w), at(spare, a + 1, w), at(spare, b, w), at(spare, b + 1, w)
                        add(matrices, out, w, p * r - q * s)
                        add(matrices, out + 1, w, p * s + q * r)
    radii[:] = 1.0
    for squaring in range(SQUARINGS - 1, -1, -1):
        for w in range(count):
            radii[np.uintp(w)] = np.sqrt(radii[np.uintp(w)]) * at(norms, squaring, w)
