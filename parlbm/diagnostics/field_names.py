"""The fields that can be asked for, by the number of dimensions."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from parlbm import checks
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.features.protocol import Problem
from parlbm.lattice import LATTICES
from parlbm.names import named, normalised

DEFAULT_FIELDS = {2: ("u1", "u2", "pressure", "vorticity", "divergence"), 3: ("u1", "u2", "u3", "pressure")}
_DERIVED = {2: ("stream",), 3: ("divergence", "vorticity", "q_criterion")}
FIELDS = {
    d: tuple(dict.fromkeys([*DEFAULT_FIELDS[d], *_DERIVED[d], *lattice.curl, *lattice.moments, "populations"]))
    for d, lattice in LATTICES.items()
}


_RESERVED = ("time", "direction", "velocity", "solid", "spectrum", "modes", "guesses", "masks", "outflow", "averages")


def added_fields(problem: Problem) -> tuple[str, ...]:
    """Those that a problem has beyond `FIELDS`."""
    taken = {*FIELDS[2], *FIELDS[3], *_RESERVED, *(f"f{i}" for i in range(12)), *AXES, "pi"}
    taken |= {f"{name}_faces" for name, axis in zip(AXES, problem.grid.axes, strict=False) if axis.stretch}
    for name in problem.initial:
        if name.lower() in taken or name == "t":
            raise InputError(f"scalars.{name}: choose another name. This one is a field, a coordinate or a dataset.")
    return (*problem.initial, *problem.fields)


def checked_field(key: str, name: str, dimensions: int, added: Sequence[str] = ()) -> str:
    if (name := normalised(name)) in added:
        return name
    known, plain = FIELDS[dimensions], name.lower()
    if plain not in known and any(plain in fields for fields in FIELDS.values()):
        raise InputError(f"{key}: a {dimensions}D flow has no '{plain}'. Choose from: {', '.join(known)}.")
    return checks.choice(key, name, (*known, *added))


def checked_fields(names: str | Iterable[str] | None, dimensions: int, added: Sequence[str] = ()) -> tuple[str, ...]:
    """From a list, or from one string with commas or spaces between the names. None gives the default."""
    if names is None:
        return (*DEFAULT_FIELDS[dimensions], *added)
    if isinstance(names, str):
        names = [names] if normalised(names) in added else names.replace(",", " ").split()
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"output.fields must list at least one of: {', '.join((*FIELDS[dimensions], *added))}.")
    chosen = (checked_field("output.fields", name, dimensions, added) for name in names)
    return tuple(dict.fromkeys([*chosen, *{"solid"} & set(added)]))


def observable(dimensions: int, scalars: Iterable[str]) -> tuple[str, ...]:
    """The fields that a diagnostic, an average or a profile may use."""
    own = (name for name in FIELDS[dimensions] if name != "populations")
    return tuple(
        dict.fromkeys([*own, *scalars, "strain", "solid", "eddy_viscosity", *derivatives(dimensions, scalars)])
    )


def derivatives(dimensions: int, scalars: Iterable[str]) -> dict[str, tuple[str, int]]:
    """The field and the axis of each, by its name in an expression, and as a function's parameter."""
    pairs = itertools.product([*LATTICES[dimensions].velocity, *scalars], enumerate(AXES[:dimensions]))
    return {spelt: (f, k) for f, (k, axis) in pairs for spelt in (f"dd{axis}({f})", f"dd{axis}_{f}")}


def named_columns(given: Any) -> dict[str, Any]:
    """The [diagnostics] table, with its names checked."""
    return dict(named("diagnostics", given, 'heat = "u2*T"'))
