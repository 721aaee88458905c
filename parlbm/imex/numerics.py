"""The numerical choices of a run, checked."""

import contextlib
import dataclasses
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from parlbm import checks, compatibility
from parlbm.compatibility import ALPHA_BY_AXES, IMPLICIT, NOT_ARS, Traits
from parlbm.errors import InputError
from parlbm.grid.box import Grid
from parlbm.imex.tableau import TABLEAUX, Tableau, as_tableau
from parlbm.model import Model
from parlbm.space.schemes import SCHEMES, Scheme

SOLVERS = ("multigrid", "fft")
AXES_RULE, SPEED_RULE = "axes", "top speed"
"""Each axis is damped at its own top speed, or all at that of the flow."""
DEFAULT_SPACES = ("staggered4", "staggered2")
"""A run takes the first that offers all its features."""
DEFAULT_TIME, DEFAULT_SOLVER, DEFAULT_RTOL = "auto", "multigrid", 1e-8
EDDY_DISSIPATION = 0.01
"""The default with an eddy viscosity. docs/viscosity.md has the runs that chose it."""
DEFAULT_TABLEAUX = (TABLEAUX["gsa54"], TABLEAUX["gsa43"], TABLEAUX["ars443"])
"""Those among which a run chooses at its start. A step that the user has fixed goes with the last."""


@dataclass(frozen=True)
class Numerics:
    scheme: Scheme
    tableau: Tableau
    alpha: float | None
    by_axes: bool
    alpha_is_default: bool
    dissipation: float
    step: float | None
    cfl: float | None
    solver: str
    rtol: float
    max_step: float | None
    is_implicit: bool
    """Whether the viscosity is."""
    steady: float | None
    steady_change: float | None
    is_default: bool
    """Whether the user left the tableau open."""
    is_settled: bool
    """If not, `tableau` only stands in for the one that the start will choose."""
    traits: Traits
    """All that the run has, by the names in the table of what goes together."""

    @classmethod
    def checked(
        cls,
        needs: Traits,
        space: Any = None,
        time: Any = DEFAULT_TIME,
        alpha: Any = None,
        dissipation: Any = None,
        step: Any = None,
        cfl: Any = None,
        solver: Any = DEFAULT_SOLVER,
        rtol: Any = DEFAULT_RTOL,
        max_step: Any = None,
        dealias: Any = None,
        viscosity: Any = "explicit",
        steady: Any = None,
        steady_change: Any = None,
    ) -> "Numerics":
        """`needs` are the traits of the problem."""
        if space is None:
            space = next(
                (name for name in DEFAULT_SPACES if not compatibility.refusal(needs, SCHEMES[name])), DEFAULT_SPACES[0]
            )
        if dissipation is None:
            dissipation = EDDY_DISSIPATION if compatibility.EDDY in needs else 1.0
        if step is not None and cfl is not None:
            raise InputError("time.step and time.cfl are both given. Keep one, or neither for an automatic step.")
        if steady is not None and steady_change is not None:
            raise InputError("time.steady and time.steady_change are both given. Keep one.")
        if steady_change is not None and checks.positive("time.steady_change", steady_change) >= 1:
            raise InputError(f"time.steady_change is {steady_change}, but is a share, and must be below 1. Try 1e-4.")
        if checks.positive("solver.rtol", rtol) >= 1:
            raise InputError(f"solver.rtol is {rtol}, but must be below 1. The default is {DEFAULT_RTOL:g}.")
        scheme = SCHEMES[checks.choice("scheme.space", space, SCHEMES)]
        is_default = time is None or (isinstance(time, str) and time.strip().lower() in ("auto", "automatic"))
        tableau = DEFAULT_TABLEAUX[-1] if is_default else as_tableau(time)
        is_implicit = _is_implicit(viscosity)
        rule = _alpha_rule(alpha)
        by_axes = rule == AXES_RULE or (rule == "auto" and _prefers_axes(scheme, step, cfl, needs))
        own = {
            ALPHA_BY_AXES: rule == AXES_RULE,
            "scheme.dealias": dealias is not None,
            IMPLICIT: is_implicit,
            NOT_ARS: tableau.type != "ARS" and tableau,
        }
        compatibility.require(traits := {**needs, **{name: value for name, value in own.items() if value}}, scheme)
        if dealias is not None:
            scheme = dataclasses.replace(scheme, dealias=_checked_dealias(dealias))
        return cls(
            scheme,
            tableau,
            None if rule else checks.positive("scheme.alpha", alpha),
            by_axes,
            rule == "auto",
            checks.non_negative("scheme.dissipation", dissipation),
            checks.optional_positive("time.step", step),
            checks.optional_positive("time.cfl", cfl),
            checks.choice("solver.method", solver, SOLVERS),
            float(rtol),
            checks.optional_positive("time.max_step", max_step),
            is_implicit,
            checks.optional_positive("time.steady", steady),
            steady_change and float(steady_change),
            is_default,
            is_settled=not is_default or step is not None or cfl is not None,
            traits=traits,
        )

    def tables(self, grid: Grid, model: Model, start: float, end: float | None = None) -> dict[str, dict[str, Any]]:
        """A run with these choices, as the tables of a case file that hold no expression."""
        tableau = self.tableau
        rows = {"explicit": list(map(list, tableau.explicit)), "implicit": list(map(list, tableau.implicit))}
        name = tableau.name if TABLEAUX.get(tableau.name) == tableau else rows
        is_open = _prefers_axes(self.scheme, self.step, self.cfl, self.traits)
        tables: dict[str, dict[str, Any]] = {
            "grid": {
                "cells": list(grid.cells),
                "length": list(grid.length),
                "origin": list(grid.origin) if any(grid.origin) else None,
                "stretch": grid.stretch or None,
            },
            "model": {"epsilon": model.epsilon, "tau": model.tau},
            "scheme": {
                "space": self.scheme.name,
                "time": name if self.is_settled else DEFAULT_TIME,
                "alpha": AXES_RULE if self.by_axes else self.alpha or (SPEED_RULE if is_open else None),
                "dissipation": self.dissipation,
                "viscosity": "implicit" if self.is_implicit else None,
                "dealias": self.scheme.dealias or None,
            },
            "time": {
                "start": start,
                "end": end,
                "step": self.step,
                "cfl": self.cfl,
                "max_step": self.max_step,
                "steady": self.steady,
                "steady_change": self.steady_change,
            },
            "solver": {"method": self.solver, "rtol": self.rtol},
        }
        return {key: {k: v for k, v in table.items() if v is not None} for key, table in tables.items()}

    @property
    def noise(self) -> float:
        """About the relative error of a solve."""
        return self.rtol if self.solver == "multigrid" and not self.scheme.dealias else 1e-13

    def bytes_per_cell(self, dimensions: int, epsilon: float) -> int:
        """An estimate of the peak, for refusing a grid that cannot fit."""
        stages, is_plane = len(self.tableau.implicit_stages), dimensions == 2
        if self.scheme.dealias:
            return 8 * ((22 + 2 * stages if is_plane else 12 + stages) - 2 * (not epsilon))
        fixed, per_stage = (14, 5 + 3 * bool(self.scheme.upwind)) if is_plane else (27, 9)
        if not (epsilon or self.scheme.upwind):
            fixed, per_stage = 4 * dimensions + 5, 0
        if self.solver == "multigrid":
            fixed, per_stage = fixed + 3, per_stage + 2 + is_plane
        fixed, per_stage = fixed + self.is_implicit * 8 * dimensions, per_stage + self.is_implicit * 2 * dimensions
        return 8 * (fixed + per_stage * stages)


def _alpha_rule(alpha: Any) -> str | None:
    """None for a number."""
    if alpha is None:
        return "auto"
    return checks.choice("scheme.alpha", alpha, (AXES_RULE, SPEED_RULE, "auto")) if isinstance(alpha, str) else None


def _prefers_axes(scheme: Scheme, step: object, cfl: object, traits: Traits) -> bool:
    return scheme.staggered and ((step is None and cfl is None) or compatibility.STRETCHED in traits)


def _checked_dealias(value: Any) -> float:
    with contextlib.suppress(ValueError, ZeroDivisionError):
        value = Fraction(value) if isinstance(value, str) and re.fullmatch(r"[0-9 ./]{1,40}", value) else value
    if not 0.1 <= (share := checks.real("scheme.dealias", value)) <= 1:
        raise InputError(
            f"scheme.dealias is {share:g}, but must lie between 0.1 and 1. The default, 2/3, leaves no aliasing."
        )
    return share


def _is_implicit(viscosity: Any) -> bool:
    if not isinstance(viscosity, str) or viscosity.strip()[:1] in tuple("0123456789."):
        raise InputError(
            f'scheme.viscosity is "explicit" or "implicit", not {viscosity!r:.40}. ν itself is model.viscosity.'
        )
    return checks.choice("scheme.viscosity", viscosity, ("explicit", "implicit")) == "implicit"
