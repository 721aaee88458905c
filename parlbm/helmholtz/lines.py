"""The transform that makes Δ diagonal along one axis: a real FFT if it is periodic, and else its eigenvectors."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import fft
from parlbm.kernels.lines import fold, unfold


class Waves:
    """There and back again multiplies by `gain`. The mean, if it is a mode, comes first."""

    def __init__(self, laplacian: Laplacian, axis: int) -> None:
        self._axis, self.gain = -1 - axis, laplacian.cells[axis]
        self.eigenvalues = laplacian.eigenvalues(axis, (np.arange(self.gain) + 1) // 2)

    def plan(self, source: Array, target: Array, forward: bool) -> Callable[[], object]:
        return fft.plan_real(source, target, self._axis, forward)


class Eigenvectors:
    """As dense matrices, which serve any walls exactly. Between like walls each vector is even or odd about the
    middle, so the line is folded there and two products of half the size do. Arrays must be contiguous."""

    gain = 1

    def __init__(self, laplacian: Laplacian, axis: int) -> None:
        import scipy.linalg

        self._axis, self._unknowns, ends = -1 - axis, laplacian.unknowns(axis), laplacian.closure[axis]
        matrix, n = laplacian.matrix(axis).toarray(), self._unknowns
        self._pairs = n // 2 if ends and ends[0] == ends[1] else 0
        half, middle = n - self._pairs, n - 2 * self._pairs
        mirrored = np.hstack([matrix[:, ::-1][:, : self._pairs], np.zeros((n, middle))])
        blocks = (matrix[:half, :half] + mirrored[:half], (matrix[:, :half] - mirrored)[: self._pairs, : self._pairs])
        self._matrices: dict[bool, list[Array]] = {True: [], False: []}
        eigenvalues = []
        for block in filter(len, blocks):
            values, vectors = scipy.linalg.eig(block)
            order = np.argsort(values.real)
            eigenvalues.append(values.real[order])
            self._matrices[False].append(np.asfortranarray(vectors.real[:, order]))
            self._matrices[True].append(np.asfortranarray(scipy.linalg.inv(vectors.real[:, order])))
        self.eigenvalues = np.concatenate([*eigenvalues, np.ones(laplacian.cells[axis] - n)])
        if ends and not (ends[0].odd or ends[1].odd):
            self.eigenvalues[0] = 0

    def plan(self, source: Array, target: Array, forward: bool) -> Callable[[], object]:
        """The halves lie apart, each as [point, line] or [line, point], so that BLAS takes them as they are."""
        from scipy.linalg.blas import dgemm  # SciPy's own BLAS is fast, where the system's may not be

        n, is_last = source.shape[self._axis], self._axis == -1
        inner = int(np.prod(source.shape[source.ndim + self._axis + 1 :]))
        outer = source.size // max(n * inner, 1)
        sizes = [self._unknowns - self._pairs, self._pairs]
        given, made = ([np.zeros((outer, m, 1) if is_last else (m, outer, inner)) for m in sizes] for _ in range(2))
        products: list[Any] = []
        for matrix, a, b in zip(self._matrices[forward], given, made, strict=False):
            a, b = (np.reshape(c, (outer, len(matrix)) if is_last else (len(matrix), outer * inner)).T for c in (a, b))
            factors = {"a": matrix, "b": a} if is_last else {"a": a, "b": matrix, "trans_b": True}
            products.append(functools.partial(dgemm, 1.0, **factors, c=b, overwrite_c=True))
        lines, out = (array.reshape(outer, n, inner) for array in (source, target))

        def transform() -> None:
            fold(given[0], given[1], lines, is_last, forward)
            for product in products:
                product()
            unfold(out, made[0], made[1], is_last, not forward)

        return transform if source.size else lambda: None


def line_transform(laplacian: Laplacian, axis: int) -> Waves | Eigenvectors:
    return (Eigenvectors if laplacian.closure[axis] else Waves)(laplacian, axis)
