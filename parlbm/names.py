"""The names that users give to scalars, obstacles, probes, averages and columns."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from parlbm import checks
from parlbm.errors import InputError

LONGEST, MOST = 60, 1000


def normalised(name: object) -> str:
    """A name as parlbm keeps it, and as the parser of expressions reads it: CO₂ is CO2, and the micro sign is μ."""
    return unicodedata.normalize("NFKC", str(name)).strip()


class ByName(dict[str, Any]):
    """A dictionary whose keys are normalised names. It finds them in the user's own spelling too."""

    def __missing__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return self[normalised(name)]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(normalised(name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(normalised(name), default)


def named(table: str, given: Any, example: str) -> Iterator[tuple[str, Any]]:
    """The entries of a table whose keys are free names. Each name must survive as a column and as a dataset."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InputError(f"{table} must be a table of names, such as {example}.")
    if len(given) > MOST:
        raise InputError(f"{table} has more than the limit of {MOST} names.")
    seen = set()
    for raw, value in given.items():
        name = normalised(raw)
        if not (0 < len(name) <= LONGEST and name.isprintable()) or name[0] in "=+-@." or {"/", ":"} & set(name):
            raise InputError(
                f"{table}: {raw!r:.70} cannot be a name. One has up to {LONGEST} characters, no / or :, and does not "
                "begin with = + - @ or a point."
            )
        if name in seen:
            raise InputError(f"{table}.{name} is given twice. Keep one.")
        seen.add(name)
        yield name, value


def entries(key: str, given: Any, known: Collection[str], example: str) -> dict[str, Any]:
    """A table with fixed keys, in any letter case."""
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a table, such as {{ {example} }}.")
    spelt = ((normalised(name), value) for name, value in given.items())
    table = {name if name in known else checks.choice(key, name, known): value for name, value in spelt}
    if len(table) < len(given):
        raise InputError(f"{key} has a key twice. Keep one.")
    return table
