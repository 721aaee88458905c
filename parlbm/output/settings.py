"""case.toml, and whether a run may continue under other settings than it began with."""

import sys
from collections.abc import Mapping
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
_FIXED: tuple[str, ...] = ("grid.", "model.", "scheme.space", "scheme.dealias", "parameters.", "initial.", "time.start")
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
    found, fixed = {}, _FIXED
    for table in [
        name for name in before | after if both_cases or name == "boundaries" or name in before.keys() & after.keys()
    ]:
        old, new = before.get(table, {}), after.get(table, {})
        for key in old | new:
            if old.get(key) != new.get(key) and (name := f"{table}.{key}") not in _FREE:
                found[name] = f"{name} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
                # A wall may start or stop sliding.
                if table == "boundaries" and not all(
                    isinstance(side, dict) or side == NO_SLIP for side in (old.get(key), new.get(key))
                ):
                    fixed += (name,)
    if refused := [text for name, text in found.items() if name.startswith(fixed) and name != _MOVABLE]:
        raise InputError(
            f"Cannot resume the run in '{where}': {'; '.join(refused)}. Restore that, or start a new run in another "
            "directory; initial.file can seed it from a snapshot."
        )
    return found
