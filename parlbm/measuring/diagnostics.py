"""The numbers reported after each step. A key added in `measure` becomes a column of diagnostics.csv."""

import math
from collections.abc import Iterable

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.imex.state import State
from parlbm.parallel.signals import Interrupt
from parlbm.problem import sampling
from parlbm.space.operators import Operators


class Diagnostics:
    """Everything is taken at the unknowns' own points. A magnitude pairs the components by their index."""

    def __init__(
        self, state: State, space: Operators, exact: sampling.VectorSource | None, start: float, interrupt: Interrupt
    ) -> None:
        self._state, self._domain, self._interrupt = state, state.basis.domain, interrupt
        u = state.tensor("u")
        self._kind, self._meter = u.kind, state.basis.meter(u, space.curl(u), space.divergence(u))
        self._exact = [] if exact is None else sampling.inputs(state.basis, "exact", "exact.u", exact)
        sampling.load_all(self._domain, self._exact, start)  # only to check it before the run starts

    def measure(self, time: float, brief: bool = False) -> dict[str, float]:
        """Collective. A `brief` result is sure to hold only what a step needs: energy, enstrophy and top speed."""
        domain, local = self._domain, self._meter(brief)
        speeds, vorticities = domain.sum(local[:2])
        # Ctrl-C rides along, so that the ranks agree on it without a reduction of its own.
        speed_squared, vorticity_squared, divergence, presses = domain.max([*local[2:], self._interrupt.presses])
        self._interrupt.agreed = presses > 0
        values = {
            "energy": speeds / (2 * domain.grid.size),
            "enstrophy": vorticities / (2 * domain.grid.size),
            "max_vorticity": math.sqrt(vorticity_squared),
            "max_divergence": divergence,
            "max_speed": math.sqrt(speed_squared),
        }
        if self._exact:
            pairs = zip(self._state.basis.at_points(self._kind, self._state.u), self._exact, strict=True)
            errors = (component - sampling.sample(domain, *exact, time) for component, exact in pairs)
            values |= {f"error_{name}": norm for name, norm in norms(domain, errors).items()}
        return values


def norms(domain: Domain, components: Iterable[Array]) -> dict[str, float]:
    """Σ|e|, sqrt(Σ|e|²) and max|e|, with each term of a sum weighted by a cell's area or volume. Collective."""
    volume = math.prod(domain.grid.spacing)
    with np.errstate(over="ignore"):
        squared = np.asarray(sum(np.square(component) for component in components))
        absolute, squares = domain.sum([np.sqrt(squared).sum(), squared.sum()])
    return {"L1": absolute * volume, "L2": math.sqrt(squares * volume), "Linf": math.sqrt(domain.peak(squared))}
