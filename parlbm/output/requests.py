"""What a run is to record besides snapshots, checked. This needs no MPI."""

from dataclasses import dataclass
from typing import Any

from parlbm import checks, compatibility
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.python import as_expression
from parlbm.grid.box import Grid
from parlbm.names import named


@dataclass(frozen=True)
class Requests:
    probes: dict[str, tuple[float, ...]]
    averages: dict[str, Any]
    average_from: float
    spectra: float | None

    @classmethod
    def checked(
        cls, grid: Grid, probes: Any = None, averages: Any = None, average_from: Any = 0.0, spectra: Any = None
    ) -> "Requests":
        means = dict(named("output.averages", averages, '{ uv = "u1*u2" }'))
        for name in means.keys() & {*AXES, "direction", "solid"}:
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
        )

    def table(self) -> dict[str, Any]:
        """For [output] in case.toml."""
        table = {
            "probes": {name: list(at) for name, at in self.probes.items()},
            "averages": {
                name: source if isinstance(source, str) else as_expression(name, source).text
                for name, source in self.averages.items()
            },
            "average_from": self.average_from,
            "spectra": self.spectra,
        }
        return {key: value for key, value in table.items() if value}


def _place(key: str, given: Any, grid: Grid) -> tuple[float, ...]:
    if isinstance(given, str | dict) or not hasattr(given, "__len__") or len(given) != grid.dimensions:
        raise InputError(f"{key} must be a point, as [{', '.join(AXES[: grid.dimensions])}].")
    place = tuple(checks.real(key, x) for x in given)
    for axis, x, low, length in zip(AXES, place, grid.origin, grid.length, strict=False):
        if not -1e-12 <= (x - low) / length <= 1 + 1e-12:
            raise InputError(f"{key} has {axis} = {x:g}, outside the box, which runs from {low:g} to {low + length:g}.")
    return place
