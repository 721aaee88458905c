"""The [boundaries] table, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from parlbm import checks, compatibility
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.values import Values
from parlbm.features.boundaries.kinds import (
    PERIODIC,
    FreeSlip,
    Kind,
    NoSlip,
    Open,
    OpenOutflow,
    Pressure,
    Traction,
    kind_of,
)
from parlbm.features.protocol import Feature, Problem, ProblemChangedError, Resumed, Settings
from parlbm.grid.box import Grid
from parlbm.grid.sides import MOST_POINTS, SIDE_KEYS, Wall, side_name

if TYPE_CHECKING:
    from parlbm.features.flow import Flow


def sides_of(grid: Grid) -> dict[Wall, Kind]:
    return cast(dict[Wall, Kind], grid.each_side())


class BoundarySettings(Settings):
    """It gives the problem's grid its sides. One that is named by itself takes precedence over its axis."""

    table, keys = "boundaries", SIDE_KEYS

    def __init__(self, problem: Problem, given: Any) -> None:
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError('boundaries must be a dictionary, such as {"x": "no-slip", "y": "free-slip"}.')
        table, grid = {checks.choice("boundaries", key, SIDE_KEYS): value for key, value in given.items()}, problem.grid
        for key in table.keys() - SIDE_KEYS[: 3 * grid.dimensions]:
            raise InputError(f"boundaries.{key} is given, but the box is 2D. Three numbers in grid.cells make it 3D.")
        problem.grid = grid.with_sides([_pair(table, grid, axis) for axis in range(grid.dimensions)])
        self._sides = sides_of(problem.grid)
        crossed = [side for side in self._sides.values() if side.is_open]
        inflows = [side for side in crossed if side.velocity]
        if not inflows or len(crossed) > len(inflows) + 1:
            self._hold_pressure_at_outflows(problem)
        for wall, side in self._sides.items():
            if side.needs_viscosity:
                problem.traits.setdefault(compatibility.NO_SLIP, side_name(*wall))
            if side.is_sheared:
                problem.traits.setdefault(compatibility.TRACTION, side_name(*wall))
            if side.is_open:
                problem.traits.setdefault(compatibility.OPEN, side_name(*wall))

    def _hold_pressure_at_outflows(self, problem: Problem) -> None:
        sides = {wall: OpenOutflow.across(wall) if side.follows_flow else side for wall, side in self._sides.items()}
        pairs = [(sides[k, 0], sides[k, 1]) if axis.sides else None for k, axis in enumerate(problem.grid.axes)]
        problem.grid = problem.grid.with_sides(pairs)
        self._sides = sides

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        def side(dotted: str, value: Any) -> Any:
            if isinstance(value, list | tuple):
                value = {f"u{n + 1}": part for n, part in enumerate(value)} if len(value) == read.dimensions else None
            return read.each(dotted, value, read.timed)

        return [read.each("boundaries", table, side)]

    def entries(self) -> dict[str, Any]:
        return {side_name(*wall): side.entry() for wall, side in self._sides.items()}

    def build(self, flow: Flow) -> list[Feature]:
        from parlbm.features.boundaries.feature import Boundaries
        from parlbm.features.boundaries.openings import PartedOutflowError

        try:
            return [Boundaries(flow, self._sides)] if self._sides else []
        except PartedOutflowError:
            self._hold_pressure_at_outflows(flow.problem)
            raise ProblemChangedError from None

    @classmethod
    def on_resume(cls, path: tuple[str, ...], old: Any, new: Any, by_script: bool) -> Resumed:
        """A side may change its values, and a wall may start or stop moving or dragging."""

        def family(side: Any) -> Any:
            word = next(iter(side), "u").rstrip("123") if isinstance(side, dict) else side
            return {"u": NoSlip.name, Traction.name: FreeSlip.name, Open.name: Pressure.name}.get(word, word)

        return Resumed.CHANGED if family(old) == family(new) else Resumed.REFUSED


def _pair(table: Mapping[str, Any], grid: Grid, axis: int) -> tuple[Kind, Kind] | None:
    keys = (name if (name := side_name(axis, side)) in table else AXES[axis] for side in (0, 1))
    low, high = (kind_of(f"boundaries.{key}", table.get(key, PERIODIC), axis, grid.dimensions) for key in keys)
    if low and high:
        if (n := grid.cells[axis]) < MOST_POINTS:
            raise InputError(
                f"grid.cells has {n} cells between the walls along {AXES[axis]}, but the stencils need {MOST_POINTS}."
            )
        return low, high
    if low or high:
        there, missing = (side_name(axis, side) for side in (low is None, high is None))
        raise InputError(
            f"boundaries.{there} is given, but {missing} is not, and an axis cannot be periodic on one side. "
            f'Add {missing} = "no-slip", "free-slip", "outflow" or "open".'
        )
    return None
