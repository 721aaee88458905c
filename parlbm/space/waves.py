"""A vector field that is a sum of a few waves, evaluated on one patch with no communication."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded


def highest_modes(basis: Recorded) -> list[int]:
    """The most waves along each axis that the basis can hold."""
    return [math.ceil((basis.scheme.dealias or 1) * n / 2 * (1 - 1e-12)) - 1 for n in basis.domain.grid.cells]


class Waves:
    """`numbers` has a column per mode, with m_x ≥ 0. One with m_x > 0 also stands for its conjugate."""

    def __init__(self, basis: Recorded, numbers: Array) -> None:
        self._basis, self._numbers, grid = basis, numbers, basis.domain.grid
        self._tops = np.abs(numbers).max(axis=1).tolist()
        self._shape = (*(2 * top + 1 for top in self._tops[:0:-1]), self._tops[0] + 1)
        self._places = np.ravel_multi_index(tuple(numbers[::-1]), self._shape, mode="wrap")
        if isinstance(basis, Modes):
            own = np.array(
                [np.broadcast_to(m, basis.spectrum.kept.shape)[basis.spectrum.kept] for m in basis.spectrum.numbers]
            )
            (near,) = np.nonzero((self._tops >= np.abs(own).T).all(axis=1))
            places = np.ravel_multi_index(tuple(own[::-1, near]), self._shape, mode="wrap")
            _, self._sources, found = np.intersect1d(self._places, places, return_indices=True)
            self._targets = near[found]
            return
        self._phases = []
        for at in basis.lattice.kind("u"):
            axes = enumerate(zip(self._tops, basis.domain.slices[::-1], basis.offset(at), grid.cells, strict=True))
            self._phases.append(
                [
                    np.exp(
                        2j
                        * np.pi
                        / n
                        * np.outer(np.arange(own.start, own.stop) + half, np.r_[: top + 1, -top if axis else 0 : 0])
                    )
                    for axis, (top, own, half, n) in axes
                ]
            )
        # Re(a·e) = Re a·Re e − Im a·Im e, as one real product.
        twice = np.where(np.arange(self._tops[0] + 1), 2, 1)
        self._along_x = [np.asfortranarray((twice * phases[0].conj()).view(np.float64)) for phases in self._phases]

    def write(self, amplitudes: Array, out: Array) -> None:
        """A row of `amplitudes` per component, into a tensor's array."""
        if isinstance(self._basis, Modes):
            out.view(complex)[:, self._targets] = -1j * amplitudes[:, self._sources]
            return
        from scipy.linalg.blas import dgemm  # SciPy's own BLAS is fast, where the system's may not be

        for row, phases, along_x, component in zip(amplitudes, self._phases, self._along_x, out, strict=True):
            box = np.zeros(self._shape, complex)
            box.flat[self._places] = row
            for axis in range(len(phases) - 1, 0, -1):
                box = np.moveaxis(np.tensordot(phases[axis], box, (1, -1 - axis)), 0, -1 - axis)
            lines = np.ascontiguousarray(box).view(np.float64).reshape(-1, along_x.shape[1])
            self._basis.domain.interior(component)[...] = dgemm(1.0, along_x, lines.T).T.reshape(
                self._basis.domain.shape
            )
