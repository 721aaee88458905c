"""What a run is to record besides snapshots, checked. This needs no MPI."""

from dataclasses import dataclass
from typing import Any

from parlbm import checks, compatibility
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.python import as_expression
from parlbm.grid.box import Grid
from parlbm.names import entries, named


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

    @classmethod
    def checked(
        cls,
        grid: Grid,
        probes: Any = None,
        averages: Any = None,
        average_from: Any = 0.0,
        spectra: Any = None,
        profiles: Any = None,
        profile_axis: Any = None,
        slices: Any = None,
        slices_every: Any = None,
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
            checks.non_negative("output.average_from", average_from),
            checks.optional_positive("output.spectra", spectra),
            layers := dict(named("output.profiles", profiles, '{ U = "u1" }')),
            _profile_axis(profile_axis, layers, grid),
            {
                name: _plane(f"output.slices.{name}", at, grid)
                for name, at in named("output.slices", slices, "{ mid = { z = 0.5 } }")
            },
            checks.optional_positive("output.slices_every", slices_every),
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
        }
        return {key: value for key, value in table.items() if value}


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


def _place(key: str, given: Any, grid: Grid) -> tuple[float, ...]:
    if isinstance(given, str | dict) or not hasattr(given, "__len__") or len(given) != grid.dimensions:
        raise InputError(f"{key} must be a point, as [{', '.join(AXES[: grid.dimensions])}].")
    place = tuple(checks.real(key, x) for x in given)
    for axis, x, low, length in zip(AXES, place, grid.origin, grid.length, strict=False):
        if not -1e-12 <= (x - low) / length <= 1 + 1e-12:
            raise InputError(f"{key} has {axis} = {x:g}, outside the box, which runs from {low:g} to {low + length:g}.")
    return place
