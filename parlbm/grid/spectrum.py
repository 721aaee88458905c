"""The Fourier modes that are kept, and the rank that holds each."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.box import along
from parlbm.grid.domain import Domain
from parlbm.grid.layout import aligned_zeros, extent
from parlbm.grid.pencils import pencils

_STRICTLY = 1 - 1e-12


class Spectrum:
    """The modes m with Σ (2m_k/n_k)² < dealias², and m_x ≥ 0. A rank has those in its box of `boxes`.

    A component is a flat array of the real and the imaginary part of each, in the order of that box. It is padded
    with zeros to whole cache lines. Loops run over it as over a patch with no ghost cells.
    """

    ghost = 0
    before: tuple[int, ...] = (0,)

    def __init__(self, domain: Domain, dealias: float) -> None:
        grid, d = domain.grid, domain.grid.dimensions
        highest = [math.ceil(dealias * n / 2 * _STRICTLY) - 1 for n in grid.cells]
        numbers = [np.r_[: top + 1, -top if axis else 0 : 0] for axis, top in enumerate(highest)]
        self.sizes = tuple(m.size for m in numbers)
        """Of the box around all kept modes, x first. Along y and z, the negative modes follow the others."""
        self.boxes = pencils(domain.layout, d - 1, self.sizes)
        self.box = self.boxes[domain.comm.rank]
        own = [along(m[part], axis, d) for axis, (m, part) in enumerate(zip(numbers, self.box[::-1], strict=True))]
        self.numbers = own
        """The m of this rank's box along each axis, shaped to broadcast."""
        radius = np.asarray(sum((2 * m / (n * dealias)) ** 2 for m, n in zip(own, grid.cells, strict=True)))
        self.kept = radius < _STRICTLY
        self._count = 2 * int(self.kept.sum())
        self.shape: tuple[int, ...] = (-(-self._count // 8) * 8,)
        self.wavenumbers = [
            self._listed(2 * np.pi / side * m, 1 / side) for m, side in zip(own, grid.length, strict=True)
        ]
        self.radius = self._listed(np.sqrt(radius), 0.0)
        """As a share of the bound."""
        self.multiplicity = self._listed(np.where(own[0] > 0, 2.0, 1.0), 0.0)
        """A mode with m_x > 0 also stands for its conjugate."""
        self.has_mean = bool(self._count) and all(part.start == 0 for part in self.box)
        """If so, the mean comes first."""

    def _listed(self, values: Array, padding: float) -> Array:
        listed = self.zeros(1)[0]
        listed[: self._count] = np.repeat(np.broadcast_to(values, self.kept.shape)[self.kept], 2)
        listed[self._count :] = padding
        return listed

    def zeros(self, components: int) -> Array:
        return aligned_zeros((components, *self.shape))

    def boxed(self, component: Array) -> Array:
        """In this rank's box, with zeros for the modes that are not kept, and two floats for each along x."""
        box = np.zeros(extent(self.box), np.complex128)
        box[self.kept] = component[: self._count].view(np.complex128)
        return box.view(np.float64)

    def unbox(self, box: Array, component: Array) -> None:
        component[: self._count] = box.view(np.complex128)[self.kept].view(np.float64)
