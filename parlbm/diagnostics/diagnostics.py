"""The row of numbers that is reported after each step."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.columns import Budget, ScalarColumns, UserColumns, merged
from parlbm.diagnostics.fields import Fields
from parlbm.expressions import sampling
from parlbm.features.flow import Drivers
from parlbm.features.problem import Problem
from parlbm.grid.domain import Domain
from parlbm.imex.state import State
from parlbm.kernels.formula import current
from parlbm.parallel.signals import Interrupt
from parlbm.space.operators import Operators


class Diagnostics:
    """The flow's own numbers are taken at the unknowns' points. A magnitude pairs the components by their index."""

    def __init__(
        self,
        state: State,
        space: Operators,
        fields: Fields,
        drivers: Drivers,
        problem: Problem,
        exact: sampling.VectorSource | None,
        start: float,
        interrupt: Interrupt,
    ) -> None:
        self._state, self._domain, self._interrupt = state, state.basis.domain, interrupt
        u, self._solids = state.tensor("u"), drivers.surroundings.solids
        self._kind, self._meter = u.kind, state.basis.meter(u, space.curl(u), space.divergence(u))
        self._exact = [] if exact is None else sampling.inputs(state.basis, "exact", "exact.u", exact)
        sampling.load_all(self._domain, self._exact, start)  # only to check it before the run starts
        self._scalars = ScalarColumns(state, space, fields, problem)
        self._others: list[Callable[[float, float], dict[str, float]]] = [
            Budget(state, space, drivers, current(space.constants.viscosity))
        ]
        if problem.diagnostics:
            self._others.append(UserColumns(state, fields, problem.diagnostics))
        self._stirred = state.basis.products([(drivers.stirring.tensor(), u)]) if drivers.stirring else None
        self._of_step = {"iterations": 0, "random_power": 0.0} | (self._solids.forces(0.0) if self._solids else {})
        """The columns that the state alone does not tell."""

    def before_step(self) -> None:
        self._stirred_before = float(self._stirred()[0]) if self._stirred else 0.0

    def after_step(self, dt: float, iterations: int) -> None:
        """Collective."""
        self._of_step["iterations"] = iterations
        if self._stirred:
            power = self._domain.sum([(self._stirred_before + self._stirred()[0]) / 2])[0]
            self._of_step["random_power"] = power / (self._solids.fluid_share if self._solids else 1.0)
        if self._solids:
            self._of_step |= self._solids.forces(dt)

    def measure(self, step: int, time: float, dt: float, brief: bool) -> dict[str, float]:
        """Collective. A `brief` row is sure to hold only energy, enstrophy, top speed and the scalars' columns."""
        row = {"step": step, "time": time, "dt": dt} | self._flow(time, brief)
        others = [] if brief else [columns(time, dt) for columns in self._others]
        return merged(row, self._of_step, self._scalars(time, dt), *others)

    def memory(self) -> dict[str, Any]:
        return {"of_step": self._of_step}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._of_step |= memory.get("of_step") or {"iterations": memory["iterations"]}

    def _flow(self, time: float, brief: bool) -> dict[str, float]:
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
        if self._exact and not brief:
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
