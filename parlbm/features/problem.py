"""What a case file or a script poses beyond the flow itself, checked. This needs no MPI."""

import dataclasses
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.features.boundaries import settings as sides
from parlbm.features.boundaries.settings import Boundaries, described, is_zero, number_or_function, side_name
from parlbm.grid.box import Grid
from parlbm.grid.sides import FREE_SLIP, MOST_POINTS, NO_SLIP, Wall
from parlbm.model import Model
from parlbm.names import entries, named

SCALAR_KEYS = ("initial", "diffusivity", "source", *sides.KEYS)


@dataclass(frozen=True)
class Scalar:
    initial: Any
    diffusivity: float
    source: Any
    """Or None."""
    values: dict[Wall, Any]
    gradients: dict[Wall, Any]
    held: dict[str, Any]
    """Its values on obstacles."""

    @classmethod
    def checked(cls, key: str, given: Any, grid: Grid, obstacles: Collection[str]) -> "Scalar":
        table = entries(key, given, (*SCALAR_KEYS, *obstacles), 'initial = "0", diffusivity = 0.01')
        values: dict[Wall, Any] = {}
        gradients: dict[Wall, Any] = {}
        for name in filter(table.__contains__, sides.KEYS):  # a side follows its axis, and so takes precedence
            if not (*grid.bounded, False)[axis := AXES.index(name[0])]:
                why = "it is 2D" if axis == grid.dimensions else f"{name[0]} is periodic, unless [boundaries] names it"
                raise InputError(f"{key}.{name} is given, but the box has no such side: {why}.")
            condition = table[name] if isinstance(table[name], Mapping) else {"value": table[name]}
            if len(condition := entries(f"{key}.{name}", condition, ("value", "gradient"), "")) != 1:
                raise InputError(f"{key}.{name} is either a value, or a gradient as in {{ gradient = 0 }}.")
            ((kind, source),) = condition.items()
            for wall in ((axis, side) for side in (0, 1) if name in (AXES[axis], side_name(axis, side))):
                values.pop(wall, None)
                gradients.pop(wall, None)
                (values if kind == "value" else gradients)[wall] = number_or_function(f"{key}.{name}", source)
        return cls(
            table.get("initial", 0.0),
            checks.non_negative(f"{key}.diffusivity", table.get("diffusivity", 0.0)),
            None if is_zero(table.get("source", 0.0)) else table["source"],
            values,
            gradients,
            {name: number_or_function(f"{key}.{name}", table[name]) for name in obstacles if name in table},
        )

    @property
    def is_bounded(self) -> bool:
        """Whether nothing but its own values can make it grow or fall."""
        return self.source is None and all(map(is_zero, self.gradients.values()))

    def table(self) -> dict[str, Any]:
        table = {"initial": described(self.initial), "diffusivity": self.diffusivity}
        table["source"] = "0" if self.source is None else described(self.source)
        table |= {side_name(*wall): described(value) for wall, value in self.values.items()}
        table |= {side_name(*wall): {"gradient": described(value)} for wall, value in self.gradients.items()}
        return table | {name: described(value) for name, value in self.held.items()}


@dataclass(frozen=True)
class Obstacle:
    level: Any = None
    file: Any = None
    """A path, or a boolean array."""

    @classmethod
    def checked(cls, name: str, given: Any) -> "Obstacle":
        if name.lower() in SCALAR_KEYS:
            raise InputError(f"obstacles.{name}: choose another name. This one is a key of [scalars.NAME].")
        table = entries(f"obstacles.{name}", given, ("level", "file"), 'level = "hypot(x - 1, y - 1) - 0.2"')
        if sum(value is not None for value in table.values()) != 1:
            raise InputError(f"obstacles.{name} needs either a level, which is negative inside, or a file.")
        if not isinstance(table.get("file") if "file" in table else "", str | os.PathLike | np.ndarray | None):
            raise InputError(f"obstacles.{name}.file must be a path, or a boolean array.")
        return cls(**table)

    def table(self) -> dict[str, Any]:
        if self.file is None:
            return {"level": described(self.level)}
        return {"file": "an array" if isinstance(self.file, np.ndarray) else os.path.abspath(self.file)}


@dataclass(frozen=True)
class Random:
    """A random start or force. `size` is the energy or the power."""

    wavenumber: float
    size: float
    seed: int
    width: float

    @classmethod
    def checked(cls, key: str, given: Any, grid: Grid, is_force: bool) -> "Random | None":
        if given is None:
            return None
        if any(grid.bounded):
            raise InputError(f"{key} needs a periodic box. Between walls, use noise() in an expression.")
        size, example = ("power", "power = 0.1") if is_force else ("energy", "energy = 0.5")
        table = entries(key, given, ("wavenumber", size, "seed", *["width"] * is_force), f"wavenumber = 8, {example}")
        for name in {"wavenumber", size} - table.keys() - {"energy"}:
            raise InputError(f"{key}.{name} is missing. Write for example {{ wavenumber = 8, {example} }}.")
        if (seed := checks.whole(f"{key}.seed", table.get("seed", 0), 0)) >= 2**53:
            raise InputError(f"{key}.seed is {seed}, but must be below 2^53.")
        return cls(
            checks.positive(f"{key}.wavenumber", table["wavenumber"]),
            checks.non_negative(f"{key}.{size}", table.get(size, 0.5)),
            seed,
            checks.positive(f"{key}.width", table.get("width", 4 * np.pi / max(grid.length))),
        )


@dataclass(frozen=True)
class Problem:
    grid: Grid
    """With its sides."""
    boundaries: Boundaries
    scalars: dict[str, Scalar]
    obstacles: dict[str, Obstacle]
    random_start: Random | None
    random_force: Random | None
    diagnostics: dict[str, Any]

    @classmethod
    def checked(
        cls,
        grid: Grid,
        model: Model,
        boundaries: Any = None,
        scalars: Any = None,
        obstacles: Any = None,
        random_start: Any = None,
        random_force: Any = None,
        diagnostics: Any = None,
    ) -> "Problem":
        walls = Boundaries.checked(boundaries, grid.dimensions)
        _check_walls(grid := grid.with_sides(walls.sides), model, walls)
        bodies = {
            name: Obstacle.checked(name, given) for name, given in named("obstacles", obstacles, "[obstacles.disc]")
        }
        if bodies and not model.tau:
            raise InputError("An obstacle is no-slip, which an inviscid flow cannot follow. Set model.viscosity.")
        return cls(
            grid,
            walls,
            {
                name: Scalar.checked(f"scalars.{name}", given, grid, bodies)
                for name, given in named("scalars", scalars, "[scalars.T]")
            },
            bodies,
            Random.checked("initial.random", random_start, grid, is_force=False),
            Random.checked("forcing.random", random_force, grid, is_force=True),
            dict(named("diagnostics", diagnostics, 'heat = "u2*T"')),
        )

    @property
    def features(self) -> list[str]:
        """What it asks of a scheme."""
        needs = {
            "walls, inflow and outflow": any(self.grid.bounded),
            "scalars": self.scalars,
            "obstacles": self.obstacles,
        }
        return [f"{self.grid.dimensions}D", *(feature for feature, is_needed in needs.items() if is_needed)]

    def tables(self) -> dict[str, dict[str, Any]]:
        """For case.toml."""
        tables = {
            "boundaries": self.boundaries.table(),
            "scalars": {name: scalar.table() for name, scalar in self.scalars.items()},
            "obstacles": {name: obstacle.table() for name, obstacle in self.obstacles.items()},
            "diagnostics": {name: described(source) for name, source in self.diagnostics.items()},
        }
        if self.random_force:
            random = dataclasses.asdict(self.random_force)
            tables["forcing"] = {"random": {"power": random.pop("size"), **random}}
        return {name: table for name, table in tables.items() if table}


def _check_walls(grid: Grid, model: Model, boundaries: Boundaries) -> None:
    for axis, (n, kinds) in enumerate(zip(grid.cells, grid.sides, strict=True)):
        if kinds and n < MOST_POINTS:
            raise InputError(
                f"grid.cells has {n} cells between the walls along {AXES[axis]}, but the stencils need {MOST_POINTS}."
            )
        for side, kind in enumerate(kinds or ()):
            if kind == NO_SLIP and not model.tau and (axis, side) not in boundaries.crossed:
                raise InputError(
                    f"The wall {side_name(axis, side)} is no-slip, which an inviscid flow cannot follow. Set "
                    f'model.viscosity, or make it "{FREE_SLIP}".'
                )
