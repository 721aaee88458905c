"""What a run is to record besides snapshots, checked. This needs no MPI."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from parlbm import checks, compatibility
from parlbm.arrays import AXES
from parlbm.errors import InputError, suggest
from parlbm.expressions.python import as_expression
from parlbm.grid.box import Grid
from parlbm.grid.sides import SIDE_KEYS, walls_of
from parlbm.names import entries, named, normalised

MOST_POINTS = 10_000
"""Of a line."""
_LINE = "start = [1, 0], end = [1, 2], points = 50"


@dataclass(frozen=True)
class Requests:
    probes: dict[str, tuple[float, ...]]
    averages: dict[str, Any]
    average_from: float
    spectra: float | None
    profiles: dict[str, Any]
    profile_axis: str | None
    slices: dict[str, dict[str, float]]
    slices_every: float | None
    lines: dict[str, dict[str, Any]]
    surfaces: list[str]
    averages_tables: bool
    """Whether the lines and surfaces are means over time."""

    @classmethod
    def checked(
        cls,
        grid: Grid,
        probes: Any = None,
        averages: Any = None,
        average_from: Any = None,
        spectra: Any = None,
        profiles: Any = None,
        profile_axis: Any = None,
        slices: Any = None,
        slices_every: Any = None,
        lines: Any = None,
        surfaces: Any = None,
        bodies: Collection[str] = (),
    ) -> "Requests":
        means = dict(named("output.averages", averages, '{ uv = "u1*u2" }'))
        for name in means.keys() & {*AXES, "direction", "solid", *(f"{axis}_faces" for axis in grid.stretch)}:
            raise InputError(f"output.averages.{name}: choose another name. The file has a dataset of this one.")
        if spectra is not None:
            compatibility.require({"output.spectra": None, **compatibility.traits_of(grid)})
        return cls(
            {
                name: _place(f"output.probes.{name}", at, grid)
                for name, at in named("output.probes", probes, "{ wake = [0.6, 0.2] }")
            },
            means,
            checks.non_negative("output.average_from", 0.0 if average_from is None else average_from),
            checks.optional_positive("output.spectra", spectra),
            layers := dict(named("output.profiles", profiles, '{ U = "u1" }')),
            _profile_axis(profile_axis, layers, grid),
            {
                name: _plane(f"output.slices.{name}", at, grid)
                for name, at in named("output.slices", slices, "{ mid = { z = 0.5 } }")
            },
            checks.optional_positive("output.slices_every", slices_every),
            {
                name: _line(f"output.lines.{name}", line, grid)
                for name, line in named("output.lines", lines, f"{{ wake = {{ {_LINE} }} }}")
            },
            _surfaces(surfaces, grid, bodies),
            average_from is not None and bool(lines or surfaces),
        )

    def table(self) -> dict[str, Any]:
        """For [output] in case.toml."""
        table = {
            "probes": {name: list(at) for name, at in self.probes.items()},
            "averages": _texts(self.averages),
            "average_from": self.average_from,
            "spectra": self.spectra,
            "profiles": _texts(self.profiles),
            "profile_axis": self.profile_axis,
            "slices": self.slices,
            "slices_every": self.slices_every,
            "lines": self.lines,
            "surfaces": self.surfaces,
        }
        return {key: value for key, value in table.items() if value or (key == "average_from" and self.averages_tables)}


def _texts(sources: dict[str, Any]) -> dict[str, str]:
    return {
        name: source if isinstance(source, str) else as_expression(name, source).text
        for name, source in sources.items()
    }


def _profile_axis(given: Any, profiles: dict[str, Any], grid: Grid) -> str | None:
    bounded = [name for name, has_sides in zip(AXES, grid.bounded, strict=False) if has_sides]
    if given is None and profiles and len(bounded) != 1:
        raise InputError(
            f"output.profiles needs output.profile_axis, since {len(bounded) or 'none'} of the axes have sides."
        )
    axis = (
        checks.choice("output.profile_axis", given, tuple(AXES[: grid.dimensions]))
        if given is not None
        else bounded[0]
        if profiles
        else None
    )
    if axis in profiles:
        raise InputError(f"output.profiles.{axis}: choose another name. The first column has this one.")
    return axis


def _plane(key: str, given: Any, grid: Grid) -> dict[str, float]:
    if grid.dimensions != 3:
        raise InputError(f"{key}: slices are for 3D runs. In 2D, output.every writes the whole plane.")
    if len(table := entries(key, given, tuple(AXES), "z = 0.5")) != 1:
        raise InputError(f"{key} must name one axis, as in {{ z = 0.5 }}.")
    place = _place(key, [table.get(axis, low) for axis, low in zip(AXES, grid.origin, strict=True)], grid)
    return {axis: place[AXES.index(axis)] for axis in table}


def _line(key: str, given: Any, grid: Grid) -> dict[str, Any]:
    """By default it has about a point for each cell."""
    table = entries(key, given, ("start", "end", "points"), _LINE)
    start, end = (list(_place(f"{key}.{name}", table.get(name), grid)) for name in ("start", "end"))
    if start == end:
        raise InputError(f"{key} ends where it starts. For one point, use output.probes.")
    cells = max(abs(b - a) / h for a, b, h in zip(start, end, grid.spacing, strict=True))
    count = checks.whole(f"{key}.points", table.get("points", min(math.ceil(cells - 1e-9) + 1, MOST_POINTS)), 2)
    if count > MOST_POINTS:
        raise InputError(f"{key}.points is {count:.6g}, more than the limit of {MOST_POINTS}.")
    return {"start": start, "end": end, "points": count}


def _surfaces(given: Any, grid: Grid, bodies: Collection[str]) -> list[str]:
    """An axis stands for its walls."""
    if isinstance(given, str):
        given = [given] if normalised(given) in bodies else given.replace(",", " ").split()
    if given is not None and (isinstance(given, Mapping) or not isinstance(given, Iterable)):
        raise InputError('output.surfaces must list obstacles and walls, as in ["wing", "y_min"].')
    walls, found = walls_of(grid.axes), []
    for name in map(normalised, () if given is None else given):
        if not (meant := [name] if name in bodies else [wall for wall in walls if name.lower() in (wall, wall[0])]):
            cure = suggest(name, [*bodies, *walls]) if bodies or walls else "This case has none."
            cure = "Fluid crosses that side, if the box has it: use output.lines." if name in SIDE_KEYS else cure
            raise InputError(f"output.surfaces: '{name:.60}' is no obstacle or wall. {cure}")
        found += meant
    return list(dict.fromkeys(found))


def _place(key: str, given: Any, grid: Grid) -> tuple[float, ...]:
    if isinstance(given, str | dict) or not hasattr(given, "__len__") or len(given) != grid.dimensions:
        raise InputError(f"{key} must be a point, as [{', '.join(AXES[: grid.dimensions])}].")
    place = tuple(checks.real(key, x) for x in given)
    for axis, x, low, length in zip(AXES, place, grid.origin, grid.length, strict=False):
        if not -1e-12 <= (x - low) / length <= 1 + 1e-12:
            raise InputError(f"{key} has {axis} = {x:g}, outside the box, which runs from {low:g} to {low + length:g}.")
    return place
