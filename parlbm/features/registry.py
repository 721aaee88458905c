"""The list of all features. This needs no MPI."""

from collections.abc import Mapping
from typing import Any

from parlbm import compatibility
from parlbm.features.boundaries.settings import BoundarySettings
from parlbm.features.forcing.settings import ForcingSettings
from parlbm.features.obstacles.settings import ObstacleSettings
from parlbm.features.protocol import Problem, Settings
from parlbm.features.scalars.settings import ScalarSettings
from parlbm.features.viscosity.settings import ViscositySettings
from parlbm.grid.box import Grid
from parlbm.model import Model

FEATURES: list[type[Settings]] = [ForcingSettings, ObstacleSettings, BoundarySettings, ScalarSettings]
"""Each may rely on those before it. This is also the order of their columns."""


def by_table() -> dict[str, type[Settings]]:
    return {feature.table: feature for feature in FEATURES}


def argument_names(feature: type[Settings]) -> tuple[str, ...]:
    return feature.arguments or (feature.table,)


def checked_problem(grid: Grid, model: Model, arguments: Mapping[str, Any]) -> Problem:
    """From the arguments of `Simulation` that belong to features."""
    for name in arguments.keys() - {name for feature in FEATURES for name in argument_names(feature)}:
        raise TypeError(f"Simulation got an unexpected keyword argument '{name}'")
    problem = Problem(grid, model.with_default_epsilon(0))
    for feature in FEATURES:
        problem.settings.append(feature(problem, *map(arguments.get, argument_names(feature))))
    problem.settings.append(ViscositySettings(problem))  # its keys come with the model
    for settings in problem.settings:
        settings.check(problem)
    problem.traits |= compatibility.traits_of(problem.grid, problem.model)
    compatibility.require(problem.traits)
    return problem
