"""case.toml, and whether a run may continue under other settings than it began with."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from parlbm.errors import InputError
from parlbm.features.protocol import Resumed
from parlbm.features.registry import by_table
from parlbm.imex.numerics import SPEED_RULE
from parlbm.output import encoding
from parlbm.output.files import FORMAT_VERSION, tomllib

__all__ = ["HEADER", "Settings", "changes", "dumps", "is_record", "read", "tomllib", "upgraded", "was_edited"]

Settings = Mapping[str, Mapping[str, Any]]
HEADER = f"# Written by parlbm: the case as it ran, with every default resolved, in format {FORMAT_VERSION}.\n"
_HEADER_BEFORE_FORMAT_4 = "# Written by parlbm: the case as it ran, with every default resolved."
_FIXED = ("grid.", "model.", "scheme.space", "scheme.dealias", "parameters.", "initial.", "time.start")
_FREE = ("time.end", "time.steady", "time.steady_change", "output.checkpoint_minutes")
_MOVABLE = "initial.file"


def dumps(settings: Settings) -> str:
    text = tomli_w.dumps({name: dict(table) for name, table in settings.items() if table})
    return f"{HEADER}\n{text}".encode(errors="replace").decode()  # a file name need not be valid Unicode


def read(path: Path) -> str:
    """An editor may have saved it again."""
    return encoding.decode(path.read_bytes())[0]


def is_record(path: Path) -> bool:
    """Whether a run has written this file."""
    return path.is_file() and read(path).lstrip().startswith(HEADER[:20])


def upgraded(tables: dict[str, Any], text: str) -> dict[str, Any]:
    """The `tables` of a case file with this text. If an earlier format wrote it, they gain the defaults of then."""
    if text.lstrip().startswith(_HEADER_BEFORE_FORMAT_4):
        for feature in by_table().values():
            feature.upgrade(tables)
    return tables


def was_edited(path: Path, *records: str) -> bool:
    """Whether the file has a setting or a comment that sets it apart from each of these."""
    try:
        tables = tomllib.loads(text := read(path))
    except FileNotFoundError:
        return False
    except ValueError:
        return True
    return not any(tables == tomllib.loads(one) and text.count("#") <= one.count("#") for one in records)


def changes(stored: str, settings: Settings, where: str) -> dict[str, str]:
    """The differences that a continued run takes on, by key. One that makes it another problem is refused."""
    before = upgraded(tomllib.loads(stored), stored)
    after = tomllib.loads(dumps(settings))
    # A script's functions are not in its settings, so against a script only the tables that both have compare.
    both_cases = "initial" in before and "initial" in after
    found, refused, features = {}, [], by_table()
    for table in before | after:
        feature = features.get(table)
        if both_cases or (feature and feature.is_complete) or table in before.keys() & after.keys():
            depth = 2 if feature and not feature.keys else 1
            for path, old, new in _differences((), before.get(table, {}), after.get(table, {}), depth):
                name = ".".join((table, *path))
                verdict = feature.on_resume(path, old, new, not both_cases) if feature else _on_resume(name, old, new)
                if verdict != Resumed.SAME:
                    was, now = ("not set" if value is None else value for value in (old, new))
                    found[name] = f"{name} was {was} and is now {now}"
                if verdict == Resumed.REFUSED:
                    refused.append(found[name])
    if refused:
        raise InputError(
            f"Cannot resume the run in '{where}': {'; '.join(refused)}. Restore that, or start a new run in another "
            "directory; initial.file can seed it from a snapshot."
        )
    return found


def _differences(path: tuple[str, ...], old: Any, new: Any, depth: int) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict) and len(path) < depth:
        for key in old | new:
            yield from _differences((*path, key), old.get(key), new.get(key), depth)
    elif old != new:
        yield path, old, new


def _on_resume(key: str, old: Any, new: Any) -> Resumed:
    if key in _FREE or (key.startswith("parameters.") and None in (old, new)):  # one that nothing uses is not recorded
        return Resumed.SAME
    if key == "scheme.alpha" and (old or SPEED_RULE) == (new or SPEED_RULE):
        return Resumed.SAME
    return Resumed.REFUSED if key.startswith(_FIXED) and key != _MOVABLE else Resumed.CHANGED
