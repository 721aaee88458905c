"""case.toml, and whether a run may continue under other settings than it began with."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from parlbm.errors import InputError
from parlbm.grid.sides import NO_SLIP

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

__all__ = ["HEADER", "Settings", "changes", "dumps", "tomllib"]

Settings = Mapping[str, Mapping[str, Any]]
HEADER = "# Written by parlbm: the case as it ran, with every default resolved.\n"
_ALWAYS = ("boundaries", "scalars", "obstacles")
_FIXED = ("grid.", "model.", "scheme.space", "scheme.dealias", "parameters.", "initial.", "obstacles.", "time.start")
_FREE = ("time.end", "time.steady", "output.checkpoint_minutes")
_MOVABLE = "initial.file"


def dumps(settings: Settings) -> str:
    text = tomli_w.dumps({name: dict(table) for name, table in settings.items() if table})
    return f"{HEADER}\n{text}".encode(errors="replace").decode()  # a file name need not be valid Unicode


def changes(stored: str, settings: Settings, where: str) -> dict[str, str]:
    """The differences that a continued run takes on, by key. One that makes it another problem is refused."""
    before, after = tomllib.loads(stored), tomllib.loads(dumps(settings))
    # A script's functions are not in its settings, so against a script only the tables that both have compare.
    both_cases = "initial" in before and "initial" in after
    found, refused = {}, []
    for table in before | after:
        if both_cases or table in _ALWAYS or table in before.keys() & after.keys():
            for path, old, new in _differences((table,), before.get(table, {}), after.get(table, {})):
                is_function = len(path) == 3 and path[2] in ("initial", "level") and old and new and not both_cases
                if (
                    (name := ".".join(path)) in _FREE
                    or is_function
                    or (table == "obstacles" and path[-1] == "file" and old and new)
                ):
                    continue
                found[name] = (
                    f"{name} was {'not set' if old is None else old} and is now {'not set' if new is None else new}"
                )
                refused += [found[name]] * _is_fixed(path, old, new)
    if refused:
        raise InputError(
            f"Cannot resume the run in '{where}': {'; '.join(refused)}. Restore that, or start a new run in another "
            "directory; initial.file can seed it from a snapshot."
        )
    return found


def _differences(path: tuple[str, ...], old: Any, new: Any) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """By key, and for scalars and obstacles by the keys of each."""
    if isinstance(old, dict) and isinstance(new, dict) and len(path) < 2 + (path[0] in ("scalars", "obstacles")):
        for key in old | new:
            yield from _differences((*path, key), old.get(key), new.get(key))
    elif old != new:
        yield path, old, new


def _is_fixed(path: tuple[str, ...], old: Any, new: Any) -> bool:
    if path[0] == "boundaries":  # a wall may start or stop moving
        return not all(isinstance(side, dict) or side == NO_SLIP for side in (old, new))
    if path[0] == "scalars":
        return len(path) == 2 or path[2] in ("initial", "diffusivity")
    return (name := ".".join(path)).startswith(_FIXED) and name != _MOVABLE
