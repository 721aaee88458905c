"""The fields that can be asked for."""

from collections.abc import Iterable

from parlbm import checks
from parlbm.errors import InputError

DEFAULT_FIELDS = ("u1", "u2", "pressure", "vorticity", "divergence")
FIELDS = (*DEFAULT_FIELDS, "theta", "v1", "v2", "q", "populations")


def checked_fields(names: str | Iterable[str]) -> tuple[str, ...]:
    """From a list, or from one string with commas or spaces between the names."""
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"output.fields must list at least one of: {', '.join(FIELDS)}.")
    return tuple(dict.fromkeys(checks.choice("output.fields", name, FIELDS) for name in names))
