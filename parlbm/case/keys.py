"""The tables and keys of a case file, and `--set`."""

import difflib
import keyword
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from parlbm.case.text import LONGEST_LINE, PATH_KEYS, parse_value
from parlbm.errors import InputError, suggest
from parlbm.expressions.values import Tables
from parlbm.features.registry import by_table
from parlbm.names import normalised

Overrides = Mapping[str, Any] | Iterable[str]
"""Dotted keys with their values, or "KEY=VALUE" strings as for --set."""

_OWN: dict[str, tuple[str, ...]] = {
    "grid": ("cells", "length", "origin", "stretch"),
    "model": ("epsilon", "tau", "viscosity", "extra_viscosity", "eddy_viscosity"),
    "parameters": (),
    "boundaries": (),
    "obstacles": (),
    "scalars": (),
    "initial": (
        "u1",
        "u2",
        "u3",
        "vorticity",
        "vorticity1",
        "vorticity2",
        "vorticity3",
        "file",
        "random",
        "theta",
        "project",
        "prepared",
    ),
    "forcing": (),
    "exact": ("u1", "u2", "u3"),
    "scheme": ("space", "time", "alpha", "dissipation", "dealias", "viscosity"),
    "time": ("start", "end", "step", "cfl", "max_step", "steady", "steady_change"),
    "solver": ("method", "rtol"),
    "diagnostics": (),
    "output": (
        "directory",
        "every",
        "fields",
        "probes",
        "averages",
        "average_from",
        "spectra",
        "profiles",
        "profile_axis",
        "slices",
        "slices_every",
        "lines",
        "surfaces",
        "checkpoint_minutes",
    ),
}
"""In the order of case.toml. The features list their own keys."""
_RIVALS = (
    ("model", (("tau",), ("viscosity",))),
    ("time", (("step",), ("cfl",))),
    ("time", (("steady",), ("steady_change",))),
    ("initial", (("u1", "u2", "u3"), ("vorticity", "vorticity1", "vorticity2", "vorticity3"), ("file",), ("random",))),
)
"""Ways to say the same thing. A file may use one; --set replaces the file's by its own."""
_SYNONYMS = {
    "nu": "model.viscosity", "eps": "model.epsilon", "dt": "time.step", "nx": "grid.cells", "ny": "grid.cells",
    "n": "grid.cells", "lx": "grid.length", "ly": "grid.length", "nz": "grid.cells", "lz": "grid.length",
    "omega": "initial.vorticity",
}  # fmt: skip


def known_keys() -> dict[str, tuple[str, ...]]:
    """By table. Where there are none, the user names the entries."""
    return _OWN | {table: feature.keys for table, feature in by_table().items()}


def _table(name: str) -> str:
    if name.strip().lower() not in known_keys():
        raise InputError(f"The table [{name:.60}] is not known. {suggest(name, known_keys())}")
    return name.strip().lower()


def _unknown(table: str | None, key: str) -> InputError:
    plain = key.strip().lower()
    dotted = [f"{name}.{known}" for name, keys in known_keys().items() for known in keys]
    elsewhere = [name for name in dotted if name.partition(".")[2] == plain]
    near = [
        f"{table}.{known}" for known in difflib.get_close_matches(plain[:100], known_keys().get(table or "", ()), n=1)
    ]
    if matches := elsewhere or ([_SYNONYMS[plain]] if plain in _SYNONYMS else near):
        cure = f"Did you mean '{matches[0]}'?"
    else:
        cure = f"[{table}] takes: {', '.join(known_keys()[table])}." if table else suggest(plain, dotted)
    return InputError(f"The key '{table + '.' if table else ''}{key:.60}' is not known. {cure}")


def _key(table: str, key: str) -> str:
    if table != "parameters" and not known_keys()[table]:
        return normalised(key)
    if table != "parameters":
        if key.strip().lower() not in known_keys()[table]:
            raise _unknown(table, key)
        return key.strip().lower()
    name = normalised(key)
    if not name.isidentifier() or keyword.iskeyword(name) or name in ("x", "y", "t", "pi") or "π" in name:
        raise InputError(
            f"parameters.{key:.60}: choose another name. It takes letters, digits and _, and cannot be x, y, t, pi or "
            "a word of Python such as lambda."
        )
    return name


def checked_tables(raw: Mapping[str, Any]) -> Tables:
    """Every table present, and every key known and in lower case."""
    tables: Tables = {name: {} for name in known_keys()}
    for name, entries in raw.items():
        if not isinstance(entries, Mapping):
            if name.lower() in known_keys():
                raise InputError(f"'{name}' must be a table: write [{name}] on a line of its own, and its keys below.")
            raise _unknown(None, name)
        table = _table(name)
        for key, value in entries.items():
            if _key(table, key) in tables[table]:
                raise InputError(f"{table}.{key} is given twice. Keep one.")
            tables[table][_key(table, key)] = value
    return tables


def override(tables: Tables, overrides: Overrides) -> set[str]:
    """Apply them in place, and return the keys that they set. None removes a key."""
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(assignment, overrides)
    applied = set()
    for dotted, value in pairs:
        name, dot, key = dotted.partition(".")
        if not dot:
            raise _unknown(None, dotted)
        table = _table(name)
        if "." in key and table not in ("parameters", "diagnostics"):  # a key of an inner table
            key, *inner = key.split(".")
            value = _replaced(tables[table].get(_key(table, key)), inner, value)
            applied.add(f"{table}.{_key(table, key)}.{normalised(inner[0]).lower()}")
        key = _key(table, key)
        for rival in _rivals(table, key) + [f"{key}_min", f"{key}_max"] * (table == "boundaries"):
            if f"{table}.{rival}" not in applied:
                tables[table].pop(rival, None)
        tables[table][key] = value
        if value is None:
            del tables[table][key]
        applied.add(f"{table}.{key}")
    return applied


def _replaced(table: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    entries, key = dict(table) if isinstance(table, Mapping) else {}, normalised(path[0])
    key = next((spelt for spelt in entries if normalised(spelt) == key), key)
    entries[key] = _replaced(entries.get(key), path[1:], value)
    entries.pop({"level": "file", "file": "level"}.get(key, ""), None)  # an obstacle has one of them
    return {name: entry for name, entry in entries.items() if entry is not None}


def assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not value.strip():
        raise InputError(f"--set {text:.60}: write KEY=VALUE with no spaces, as in --set grid.cells=128.")
    if len(text) > LONGEST_LINE:
        raise InputError(f"--set {key:.60}: it is longer than the limit of {LONGEST_LINE} characters.")
    parsed, is_path = parse_value(value), key.rpartition(".")[2].strip().lower() in PATH_KEYS
    return key.strip(), value.strip() if is_path and not isinstance(parsed, str | Mapping) else parsed


def _rivals(table: str, key: str) -> list[str]:
    groups = next((groups for name, groups in _RIVALS if name == table and any(key in g for g in groups)), ())
    return [rival for group in groups if key not in group for rival in group]


def check_powers(raw: Mapping[str, Any], overrides: Overrides, tables: Tables) -> None:
    """A parameter or a scalar N² is named N2, so refuse an expression that spells it N², which is N squared."""
    dotted = [f"{table}.{name}" for table, entries in raw.items() for name in entries]
    for key in (*dotted, *(text.partition("=")[0] for text in overrides)):
        table, name, *_ = (part.strip() for part in f"{key}.".split("."))
        if table.lower() in ("parameters", "scalars") and re.search("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]", name):
            for where, text in _texts("", tables):
                if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text):
                    raise InputError(
                        f"{where} = {text!r:.70}: in an expression {name} is a power, but it is also the name of "
                        f"{table}.{name}. Write {normalised(name)} for that, or use ^ for the power."
                    )


def _texts(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Those that may be expressions, with their keys."""
    if (
        isinstance(value, str)
        and key not in ("output.fields", "output.profile_axis", "output.surfaces")
        and key.rpartition(".")[2] not in PATH_KEYS
    ):
        yield key, value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(key, item)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _texts(f"{key}.{name}".lstrip("."), item)


def check_rivals(tables: Tables) -> None:
    for table, entries in tables.items():
        for key in entries:
            if both := [rival for rival in _rivals(table, key) if rival in entries]:
                raise InputError(f"{table}.{key} and {table}.{both[0]} are both given. Keep one.")
