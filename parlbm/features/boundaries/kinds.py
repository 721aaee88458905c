"""The kinds of side. A new one is a class here, and an entry in `KINDS`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from parlbm import checks
from parlbm.errors import InputError, suggest
from parlbm.expressions.expression import Constant, Expression
from parlbm.expressions.python import components, number_or_function
from parlbm.grid.sides import End, Side, Wall, side_name
from parlbm.lattice import Indices
from parlbm.names import entries

PERIODIC = "periodic"


@dataclass(frozen=True)
class Kind(Side):
    """A boundary condition. `end` gives each quantity's parity about the side, and the rule for its ghost cells."""

    name: ClassVar[str]
    needs_viscosity: ClassVar[bool] = False
    follows_flow: ClassVar[bool] = False
    """Whether its normal velocity comes from the flow inside."""
    velocity: tuple[Expression, ...] = field(default=(), compare=False)
    """The components, if they are given."""
    loads: Mapping[int, Expression] = field(default_factory=dict, compare=False)
    """By the axis that it acts along: a pressure across the side, or a traction along it."""

    @classmethod
    def parse(cls, key: str, value: Any, axis: int, dimensions: int) -> "Kind | None":
        """The side that the user's value describes, if it is of this kind. Text comes in lower case."""
        return cls() if isinstance(value, str) and value == cls.name else None

    def entry(self) -> Any:
        """For case.toml."""
        return self.name


class FreeSlip(Kind):
    """A wall without friction. The normal velocity and the shear stress change sign across it, and the rest is even."""

    name, is_symmetry_plane = "free-slip", True

    def end(self, indices: Indices, on_faces: bool, high_order: bool) -> End:
        return End(on_faces, odd=on_faces, mirrored=True)


class NoSlip(Kind):
    """A wall at rest. Bounce-back makes vectors odd, and a mirror image would be only of second order."""

    name, needs_viscosity = "no-slip", True

    def end(self, indices: Indices, on_faces: bool, high_order: bool) -> End:
        return End(on_faces, odd=len(indices) == 1, mirrored=not high_order)


class SlidingWall(NoSlip):
    """A wall that moves along itself. The velocity is odd about that of the wall."""

    @classmethod
    def parse(cls, key: str, value: Any, axis: int, dimensions: int) -> Kind | None:
        velocity = () if isinstance(value, str) else _velocity(key, value, dimensions)
        return cls(velocity) if velocity and velocity[axis].is_zero != cls.is_open else None

    def entry(self) -> Any:
        return {f"u{n + 1}": part.text for n, part in enumerate(self.velocity) if not part.is_zero}


class Inflow(SlidingWall):
    """A side with a given velocity, whose normal component need not be 0."""

    needs_viscosity, is_open = False, True


class Outflow(Kind):
    """The one exit for what the inflows deliver. The normal velocity continues linearly, and the rest has no gradient.

    Any other outflow becomes an `OpenOutflow`.
    """

    name, is_open, is_exit, follows_flow = "outflow", True, True, True

    def end(self, indices: Indices, on_faces: bool, high_order: bool) -> End:
        return End(on_faces, odd=on_faces and len(indices) == 1, mirrored=True)


class Pressure(Kind):
    """A side that holds the static pressure. θ is odd about its value there, and all else is even."""

    name, is_open, is_exit = "pressure", True, True

    @classmethod
    def parse(cls, key: str, value: Any, axis: int, dimensions: int) -> Kind | None:
        if isinstance(value, str) and value == cls.name:
            raise InputError(f'{key} needs the value of the pressure, as in {{ pressure = 0 }}; or make it "open".')
        table = _table_with(cls.name, key, value, [cls.name])
        return cls(loads={axis: table[cls.name]}) if table else None

    def entry(self) -> Any:
        return {self.name: next(iter(self.loads.values())).text}

    def end(self, indices: Indices, on_faces: bool, high_order: bool) -> End:
        return End(on_faces, odd=not indices, mirrored=True)


class Open(Pressure):
    """More of the fluid lies beyond, in hydrostatic balance, and may blow along the side. Unlike a static pressure,
    this feeds no energy to what enters. surroundings.py describes that fluid."""

    name = "open"

    @classmethod
    def parse(cls, key: str, value: Any, axis: int, dimensions: int) -> Kind | None:
        return cls(loads={axis: Constant(key, 0)}) if isinstance(value, str) and value == cls.name else None

    def entry(self) -> Any:
        return self.name


class OpenOutflow(Open):
    """An outflow that has to hold a pressure, since the inflows alone do not tell how much leaves by it."""

    name = Outflow.name

    @classmethod
    def across(cls, wall: Wall) -> "OpenOutflow":
        return cls(loads={wall[0]: Constant(f"boundaries.{side_name(*wall)}", 0)})


class Traction(FreeSlip):
    """A wall that drags the fluid with a given force per area, as wind does."""

    name, is_symmetry_plane, is_sheared = "traction", False, True

    @classmethod
    def parse(cls, key: str, value: Any, axis: int, dimensions: int) -> Kind | None:
        if isinstance(value, str) and value == cls.name:
            raise InputError(f"{key} needs the force per area, as in {{ traction{2 - (axis > 0)} = 0.1 }}.")
        table = _table_with(cls.name, key, value, [f"{cls.name}{n + 1}" for n in range(dimensions)])
        loads = {int(name[-1]) - 1: part for name, part in sorted(table.items())}
        if axis in loads and not loads.pop(axis).is_zero:
            raise InputError(f"{key}.traction{axis + 1} points across the side, where a wall bears it. Remove it.")
        return (cls(loads=loads) if loads else FreeSlip()) if table else None

    def entry(self) -> Any:
        return {f"{self.name}{n + 1}": part.text for n, part in self.loads.items()}


def _table_with(word: str, key: str, value: Any, names: list[str]) -> dict[str, Expression]:
    """Empty unless the value is a table with a key that begins like `word`."""
    if not (isinstance(value, Mapping) and any(str(name).strip().lower()[:2] == word[:2] for name in value)):
        return {}
    return {name: number_or_function(f"{key}.{name}", part) for name, part in entries(key, value, names, "").items()}


KINDS: list[type[Kind]] = [NoSlip, FreeSlip, Outflow, Open, Pressure, Traction, SlidingWall, Inflow]
"""The first that takes a value is chosen."""


def kind_of(key: str, value: Any, axis: int, dimensions: int) -> Kind | None:
    """None for a periodic side."""
    plain = re.sub(r"^(no|free)[-_ ]?slip$", r"\1-slip", value.strip().lower()) if isinstance(value, str) else value
    for kind in KINDS:
        if side := kind.parse(key, plain, axis, dimensions):
            return side
    if plain != PERIODIC:
        raise InputError(
            f"{key}: '{value:.60}' is not known. {suggest(plain, [*(kind.name for kind in KINDS), PERIODIC])} A moving "
            'wall or an inflow is written as { u1 = "1" }.'
        )
    return None


def _velocity(key: str, value: Any, dimensions: int) -> tuple[Expression, ...]:
    names = [f"u{n + 1}" for n in range(dimensions)]
    if callable(value):
        return tuple(components(key, f"{key}.u", value, dimensions))
    if isinstance(value, Mapping):
        given = {checks.choice(key, name, names): part for name, part in value.items()}
        value = [given.get(name, 0.0) for name in names]
    if not hasattr(value, "__len__") or len(value) != dimensions:
        raise InputError(f'{key} must be "no-slip", "free-slip", or the wall\'s velocity, such as {{ u1 = "1" }}.')
    return tuple(number_or_function(f"{key}.{name}", part) for name, part in zip(names, value, strict=True))
