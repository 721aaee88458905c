"""The fields that can be asked for, by the number of dimensions."""

from collections.abc import Iterable

from parlbm import checks
from parlbm.errors import InputError
from parlbm.lattice import LATTICES

DEFAULT_FIELDS = {2: ("u1", "u2", "pressure", "vorticity", "divergence"), 3: ("u1", "u2", "u3", "pressure")}
_DERIVED = {2: ("stream",), 3: ("divergence", "vorticity", "q_criterion")}
FIELDS = {
    d: tuple(dict.fromkeys([*DEFAULT_FIELDS[d], *_DERIVED[d], *lattice.curl, *lattice.moments, "populations"]))
    for d, lattice in LATTICES.items()
}


def checked_field(key: str, name: str, dimensions: int) -> str:
    known, plain = FIELDS[dimensions], str(name).strip().lower()
    if plain not in known and any(plain in fields for fields in FIELDS.values()):
        raise InputError(f"{key}: a {dimensions}D flow has no '{plain}'. Choose from: {', '.join(known)}.")
    return checks.choice(key, name, known)


def checked_fields(names: str | Iterable[str] | None, dimensions: int) -> tuple[str, ...]:
    """From a list, or from one string with commas or spaces between the names. None gives the default."""
    if names is None:
        return DEFAULT_FIELDS[dimensions]
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"output.fields must list at least one of: {', '.join(FIELDS[dimensions])}.")
    return tuple(dict.fromkeys(checked_field("output.fields", name, dimensions) for name in names))
