"""A random initial flow with a given spectrum."""

import numpy as np

from parlbm.errors import GridWarning
from parlbm.features.forcing.settings import Spectrum
from parlbm.parallel.failure import warn
from parlbm.space.random_field import RandomField
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor

_TAIL = 3.0
"""Beyond this many times its peak, the start's spectrum has a millionth of the energy."""


def random_start(basis: Recorded, given: Spectrum) -> Tensor:
    """E(k) ∝ k⁴·exp(−2(k/wavenumber)²)."""
    drawn, d = RandomField(basis, "initial.random", 0.0, _TAIL * given.wavenumber), basis.lattice.dimensions
    if drawn.limit < 2 * given.wavenumber:
        warn(
            basis.domain.comm,
            f"initial.random peaks at the wavenumber {given.wavenumber:g}, but the grid ends at {drawn.limit:.4g}, so "
            "its spectrum is cut short. Use more cells.",
            GridWarning,
        )
    velocity, k = basis.zeros(d), drawn.k / given.wavenumber
    drawn.write(k ** ((5 - d) / 2) * np.exp(-(k**2)), 2 * given.size, velocity, given.seed, -1)
    return basis.tensor(basis.lattice.kind("u"), velocity)
