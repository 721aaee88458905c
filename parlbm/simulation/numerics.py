"""The numerical choices of a run, checked."""

from dataclasses import dataclass
from typing import Any

from parlbm import checks
from parlbm.errors import InputError
from parlbm.grid.box import Grid
from parlbm.imex.tableau import TABLEAUX, Tableau, as_tableau
from parlbm.model import Model
from parlbm.space.schemes import SCHEMES, Scheme

SOLVERS = ("multigrid", "fft")
DEFAULT_SPACE, DEFAULT_TIME, DEFAULT_SOLVER, DEFAULT_RTOL = "staggered4", "ars443", "multigrid", 1e-8


@dataclass(frozen=True)
class Numerics:
    scheme: Scheme
    tableau: Tableau
    alpha: float | None
    dissipation: float
    step: float | None
    cfl: float | None
    solver: str
    rtol: float
    max_step: float | None

    @classmethod
    def checked(
        cls,
        space: Any = DEFAULT_SPACE,
        time: Any = DEFAULT_TIME,
        alpha: Any = None,
        dissipation: Any = 1.0,
        step: Any = None,
        cfl: Any = None,
        solver: Any = DEFAULT_SOLVER,
        rtol: Any = DEFAULT_RTOL,
        max_step: Any = None,
    ) -> "Numerics":
        if step is not None and cfl is not None:
            raise InputError("time.step and time.cfl are both given. Keep one, or neither for an automatic step.")
        if checks.positive("solver.rtol", rtol) >= 1:
            raise InputError(f"solver.rtol is {rtol}, but must be below 1. The default is {DEFAULT_RTOL:g}.")
        return cls(
            SCHEMES[checks.choice("scheme.space", space, SCHEMES)],
            as_tableau(time),
            checks.optional_positive("scheme.alpha", alpha),
            checks.non_negative("scheme.dissipation", dissipation),
            checks.optional_positive("time.step", step),
            checks.optional_positive("time.cfl", cfl),
            checks.choice("solver.method", solver, SOLVERS),
            float(rtol),
            checks.optional_positive("time.max_step", max_step),
        )

    def tables(self, grid: Grid, model: Model, start: float, end: float | None = None) -> dict[str, dict[str, Any]]:
        """A run with these choices, as the tables of a case file that hold no expression."""
        tableau = self.tableau
        rows = {"explicit": list(map(list, tableau.explicit)), "implicit": list(map(list, tableau.implicit))}
        tables: dict[str, dict[str, Any]] = {
            "grid": {"cells": list(grid.cells), "length": list(grid.length)},
            "model": {"epsilon": model.epsilon, "tau": model.tau},
            "scheme": {
                "space": self.scheme.name,
                "time": tableau.name if TABLEAUX.get(tableau.name) == tableau else rows,
                "alpha": self.alpha,
                "dissipation": self.dissipation,
            },
            "time": {"start": start, "end": end, "step": self.step, "cfl": self.cfl, "max_step": self.max_step},
            "solver": {"method": self.solver, "rtol": self.rtol},
        }
        return {name: {k: v for k, v in table.items() if v is not None} for name, table in tables.items()}

    def bytes_per_cell(self) -> int:
        """An estimate of the peak, for refusing a grid that cannot fit."""
        per_stage = 6 + 3 * (self.solver == "multigrid") + 2 * (not self.scheme.staggered)
        return 8 * (24 + per_stage * len(self.tableau.implicit_stages))
