"""Δ along one axis: a transform that makes it diagonal, or for one bounded axis a banded solve."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.grid.sides import End
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import fft
from parlbm.kernels.bands import BLOCK, solve_bands
from parlbm.kernels.formula import Value, current
from parlbm.kernels.lines import fold, unfold


class Waves:
    """There and back again multiplies by `gain`. The mean, if it is a mode, comes first."""

    takes_strides = True
    """Whether its arrays need not be contiguous."""

    def __init__(self, laplacian: Laplacian, axis: int) -> None:
        self._axis, self.gain = -1 - axis, laplacian.cells[axis]
        self.eigenvalues = laplacian.eigenvalues(axis, (np.arange(self.gain) + 1) // 2)

    def plan(self, source: Array, target: Array, forward: bool) -> Callable[[], object]:
        return fft.plan_real(source, target, self._axis, forward)


class Cosines:
    """For what lies at the cell centres and is its own mirror image at both sides. If odd, it takes sines."""

    takes_strides = True

    def __init__(self, laplacian: Laplacian, axis: int) -> None:
        self._axis, self.gain = -1 - axis, 2 * laplacian.cells[axis]
        self._odd = any(end.odd for end in laplacian.closure[axis] or ())
        self.eigenvalues = laplacian.eigenvalues(axis, (np.arange(laplacian.cells[axis]) + self._odd) / 2)

    def plan(self, source: Array, target: Array, forward: bool) -> Callable[[], object]:
        return fft.plan_cosines(source, target, self._axis, forward, self._odd)


class Eigenvectors:
    """As dense matrices, which serve any walls exactly. Between like walls each vector is even or odd about the
    middle, so the line is folded there and two products of half the size do."""

    gain, takes_strides = 1, False

    def __init__(self, laplacian: Laplacian, axis: int) -> None:
        import scipy.linalg

        self._axis, self._unknowns, ends = -1 - axis, laplacian.unknowns(axis), laplacian.closure[axis]
        matrix, n = laplacian.matrix(axis).toarray(), self._unknowns
        widths = np.diff(laplacian.axes[axis].faces)
        is_symmetric = (
            ends
            and ends[0] == ends[1]
            and (axis not in laplacian.stretched or np.allclose(widths, widths[::-1], 1e-12, 0))
        )
        self._pairs = n // 2 if is_symmetric else 0
        half, middle = n - self._pairs, n - 2 * self._pairs
        mirrored = np.hstack([matrix[:, ::-1][:, : self._pairs], np.zeros((n, middle))])
        blocks = (matrix[:half, :half] + mirrored[:half], (matrix[:, :half] - mirrored)[: self._pairs, : self._pairs])
        self._matrices: dict[bool, list[Array]] = {True: [], False: []}
        self._halves: dict[tuple[int, int], list[list[Array]]] = {}
        """The work arrays, which plans of one shape share."""
        eigenvalues = []
        for block in filter(len, blocks):
            values, vectors = scipy.linalg.eig(block)
            if np.abs(values.imag).max() > 1e-10 * np.abs(values).max():
                raise InputError(f"grid.stretch.{AXES[axis]} is too rough for this scheme's Δ. Use a smoother map.")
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
        if (outer, inner) not in self._halves:
            shapes = [(outer, m, 1) if is_last else (m, outer, inner) for m in sizes]
            self._halves[outer, inner] = [[*map(np.zeros, shapes)] for _ in range(2)]
        given, made = self._halves[outer, inner]
        products: list[Any] = []
        a: Array
        b: Array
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


Transform = Waves | Cosines | Eigenvectors


def _is_dense(laplacian: Laplacian, axis: int) -> bool:
    """Whether only eigenvectors make it diagonal."""
    ends = laplacian.closure[axis]
    is_mirrored = any(set(ends or ()) == {End(on_faces=False, odd=odd, mirrored=True)} for odd in (False, True))
    return axis in laplacian.stretched or (bool(ends) and not (is_mirrored and fft.is_fast(laplacian.cells[axis])))


def line_transform(laplacian: Laplacian, axis: int) -> Transform:
    if _is_dense(laplacian, axis):
        return Eigenvectors(laplacian, axis)
    return (Cosines if laplacian.closure[axis] else Waves)(laplacian, axis)


def long_axis(laplacian: Laplacian) -> int | None:
    """One whose eigenvectors, which take a time like n³ to find, would cost more than the rest of a run's start."""
    cells = laplacian.cells
    dense = [axis for axis in reversed(range(len(cells))) if _is_dense(laplacian, axis)]
    longest = max(dense, key=cells.__getitem__, default=None)
    return longest if longest is not None and cells[longest] ** 3 > max(100 * math.prod(cells), 2**22) else None


def _with_whole_rows(plane: Array) -> Array:
    """Each row goes on to the start of the next, so that Numba finds it contiguous and vectorises along it."""
    if plane.flags.c_contiguous:
        return plane
    return as_strided(plane, (len(plane), plane.strides[0] // plane.itemsize), (plane.strides[0], plane.itemsize))


class Bands:
    """A bounded axis needs no transform: each mode of the others has a banded system along it."""

    def __init__(self, laplacian: Laplacian, axis: int) -> None:
        self.axis, self.drops_mean, self.takes_strides = axis, True, axis > 0
        matrix, n = laplacian.matrix(axis).tocoo(), laplacian.unknowns(axis)
        matrix.eliminate_zeros()
        reach = np.abs(matrix.col - matrix.row).max()
        self._bands = np.zeros((n, 2 * reach + 1))
        self._bands[matrix.row, matrix.col - matrix.row + reach] = matrix.data
        filled = self._bands != 0
        first, last = np.arange(n) - reach + filled.argmax(1), np.arange(n) + reach - filled[:, ::-1].argmax(1)
        self._extents = np.column_stack([first, np.maximum.accumulate(last)])
        self._work, self._is_singular = np.empty(((n + 2) * (reach + 1), BLOCK)), laplacian.is_singular
        weights = laplacian.axes[axis].weights if self._is_singular else None
        self._weights = np.full(laplacian.cells[axis], 1.0) if weights is None else weights

    def plan(self, field: Array, shifts: Array, sigma: Value, gain: Value) -> Callable[[], object]:
        """`shifts` are the eigenvalues of the other axes."""
        turned, shifts = np.moveaxis(field, -1 - self.axis, 0), shifts.ravel()
        is_copy = self.axis == 0  # the systems must lie side by side along x
        ordered = np.ascontiguousarray(turned) if is_copy else turned
        if field.ndim == 3 and not is_copy and not turned.flags.c_contiguous:
            planes = [*map(_with_whole_rows, turned.swapaxes(0, 1))]
        else:
            planes = [_with_whole_rows(ordered.reshape(len(ordered), shifts.size))]
        pairs = list(zip(planes, np.split(shifts, len(planes)), strict=True))
        mode = planes[0][:, 0] if self._is_singular and shifts.size and shifts[0] == 0 else None

        def solve() -> None:
            if is_copy:
                ordered[...] = turned
            if mode is not None:
                np.subtract(mode, mean := np.dot(self._weights, mode) / mode.size, out=mode)
            numbers = current(sigma), current(gain)
            for columns, own in pairs:
                solve_bands(columns, self._bands, self._extents, own, *numbers, self._work)
            if mode is not None:
                kept = 0.0 if self.drops_mean else mean / current(sigma * gain)
                np.add(mode, kept - np.dot(self._weights, mode) / mode.size, out=mode)
            if is_copy:
                turned[...] = ordered

        return solve
