"""The numbers reported after each step. A key added in `measure` becomes a column of diagnostics.csv."""

import math

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.parallel.signals import Interrupt
from parlbm.simulation import sampling
from parlbm.space.operators import Operators

_KEYS = ("exact.u1", "exact.u2")


class Diagnostics:
    """Everything is taken at the unknowns' own points."""

    def __init__(
        self, space: Operators, exact: sampling.VectorSource | None, start: float, interrupt: Interrupt
    ) -> None:
        self._space, self._domain, self._interrupt = space, space.domain, interrupt
        self._exact = None if exact is None else sampling.components("exact", exact)
        if self._exact:  # only to check it before the run starts
            sampling.load_vector(space.domain, space.scheme, space.domain.vector(), _KEYS, self._exact, start)

    def measure(self, u: Array, time: float) -> dict[str, float]:
        """Collective."""
        sums, peaks = self._space.measure(u)
        speeds, vorticities = self._domain.sum(sums)
        # Ctrl-C rides along, so that the ranks agree on it without a reduction of its own.
        speed_squared, vorticity, divergence, presses = self._domain.max([*peaks, self._interrupt.presses])
        self._interrupt.agreed = presses > 0
        values = {
            "energy": speeds / (2 * self._domain.grid.size),
            "enstrophy": vorticities / (2 * self._domain.grid.size),
            "max_vorticity": vorticity,
            "max_divergence": divergence,
            "max_speed": math.sqrt(speed_squared),
        }
        if self._exact:
            errors = (
                component - sampling.sample(self._domain, key, source, self._space.scheme.offset(name), time)
                for component, key, source, name in zip(
                    self._domain.interior(u), _KEYS, self._exact, ("u1", "u2"), strict=True
                )
            )
            values |= {f"error_{name}": norm for name, norm in norms(self._domain, np.hypot(*errors)).items()}
        return values


def norms(domain: Domain, error: Array) -> dict[str, float]:
    """Σ|e|·hx·hy, sqrt(Σe²·hx·hy) and max|e|. Collective."""
    area = math.prod(domain.grid.spacing)
    with np.errstate(over="ignore"):
        absolute, squares = domain.sum([np.abs(error).sum(), np.square(error).sum()])
    return {"L1": absolute * area, "L2": math.sqrt(squares * area), "Linf": domain.peak(error)}
