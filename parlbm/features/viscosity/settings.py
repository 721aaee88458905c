"""The keys of [model] that make the viscosity vary, checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from parlbm import checks, compatibility
from parlbm.errors import InputError
from parlbm.expressions.expression import Expression
from parlbm.expressions.python import as_expression
from parlbm.features.protocol import Feature, Problem, Settings
from parlbm.features.viscosity.eddies import MODELS
from parlbm.names import entries

if TYPE_CHECKING:
    from parlbm.features.flow import Flow


class Eddies(NamedTuple):
    model: str
    constant: float
    prandtl: float

    @classmethod
    def checked(cls, given: Any) -> Eddies | None:
        key = "model.eddy_viscosity"
        table = entries(key, given if isinstance(given, Mapping) else {"model": given}, cls._fields, "")
        if "model" not in table:
            raise InputError(f'{key}.model is missing. Write for example {{ model = "wale", constant = 0.5 }}.')
        if (model := checks.choice(key, table["model"] or "none", (*MODELS, "none"))) == "none":
            return None
        constant = checks.positive(f"{key}.constant", table.get("constant", MODELS[model].constant))
        return cls(model, constant, checks.positive(f"{key}.prandtl", table.get("prandtl", 0.7)))


class ViscositySettings(Settings):
    table, is_complete = "model", False

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        self._eddies = Eddies.checked(model.eddy_viscosity)
        self._extra: Expression | None = None
        if model.extra_viscosity is not None:
            self._extra = as_expression(compatibility.EXTRA, model.extra_viscosity)
            problem.traits[compatibility.EXTRA] = None
        if self._eddies:
            problem.traits[compatibility.EDDY] = None
            problem.fields += {"eddy_viscosity"} - problem.initial.keys()

    def entries(self) -> dict[str, Any]:
        eddies = {"eddy_viscosity": self._eddies._asdict()} if self._eddies else {}
        return eddies | ({"extra_viscosity": self._extra.text} if self._extra else {})

    def build(self, flow: Flow) -> list[Feature]:
        from parlbm.features.viscosity.eddy import EddyViscosity
        from parlbm.features.viscosity.extra import ExtraViscosity

        features: list[Feature] = [EddyViscosity(flow, self._eddies)] if self._eddies else []
        return [*features, ExtraViscosity(flow, self._extra)] if self._extra else features
