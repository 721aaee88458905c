"""From a case file's bytes to TOML tables, as editors save them and people type them."""

import itertools
import re
from pathlib import Path
from typing import Any

import tomli_w

from parlbm import limits
from parlbm.errors import InputError, cause
from parlbm.output.encoding import decode
from parlbm.output.settings import tomllib

LARGEST_FILE, LONGEST_LINE, _MOST_REPAIRS = 2**20, 12_000, 100
PATH_KEYS = ("directory", "file")
_BARE_PATH = re.compile(
    rf"""(?i)((?:^|[{{,])\s*(?:(?:[\w-]+|"[^"]*")\s*\.\s*)*"?(?:{"|".join(PATH_KEYS)})"?\s*=\s*)([\w.:+-]+)(?=\s*(?:$|[,;}}#]))"""
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"') | dict.fromkeys("‘’", "'") | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\f", "")
)  # fmt: skip


def read_tables(path: Path) -> tuple[dict[str, Any], bool]:
    """The tables, and whether the file was in a legacy code page, which is taken to be Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read the case file '{path}': {cause(error)}.") from None
    if data.startswith((b"\x89HDF", b"PK\x03", b"\x93NUMPY", b"\x1f\x8b", b"{\\rtf")):
        raise InputError(
            f"'{path}' is not plain text. A case file is TOML; data to start from goes in its initial.file."
        )
    if len(data) > LARGEST_FILE:
        raise InputError(f"The case file '{path}' is larger than the limit of {LARGEST_FILE // 2**20} MiB.")
    text, legacy = decode(data)
    return _parse(text.split("\n"), path), legacy


def _quote_paths(line: str) -> str:
    """A bare name keeps its spelling. To TOML, 2026_01 is the number 202601."""
    return _BARE_PATH.sub(r'\1"\2"', line)


def _parse(lines: list[str], path: Path) -> dict[str, Any]:
    """Only bare paths change in valid TOML. A line that TOML rejects is mended if it can mean only one thing."""
    for number, line in enumerate(lines, start=1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"'{path}', line {number}: it is longer than the limit of {LONGEST_LINE} characters.")
        if not line.lstrip().startswith("#"):
            limits.check_text(f"'{path}', line {number}", line)
    lines = list(map(_quote_paths, lines))
    mended = list(lines)
    # Each repair reads the whole file again.
    most_repairs = min(_MOST_REPAIRS, 2 * LARGEST_FILE // (sum(map(len, lines)) + len(lines)))
    for repairs in itertools.count():
        try:
            tables = tomllib.loads("\n".join(mended) + "\n")
        except RecursionError:
            raise limits.too_deep(f"'{path}'") from None
        except ValueError as error:
            problem, _, place = str(error).partition(" (at ")
        else:
            limits.check_structure(f"'{path}'", tables)
            return tables
        found = re.match(r"line (\d+)", place)
        index = min(int(found[1]), len(lines)) - 1 if found else len(lines) - 1
        where = f"'{path}', line {index + 1}"
        if mended[index] != lines[index] or (repair := _mend(lines[index], where)) == lines[index]:
            break
        if repairs == most_repairs:
            raise InputError(
                f"{where}: more lines are not strict TOML than the limit of {most_repairs} for a file of this size. "
                'Put text and expressions in "quotes".'
            )
        limits.check_text(where, repair)
        mended[index] = repair
    cure = 'Write key = value under a [table], with text and expressions in "quotes" and comments after #.'
    if "overwrite" in problem or "twice" in problem:
        problem, cure = "it is given twice", "Keep one."
    elif "Unclosed" in problem or not found:
        cure = "A bracket or quote on this line, or above it, is not closed."
    raise InputError(f"{where} ({lines[index].strip()[:70]!r}): {problem}. {cure}")


def _mend(line: str, where: str) -> str:
    line = line.translate(_TYPOGRAPHY)
    match = re.fullmatch(
        r"\s*([\w.]+)\s*=((?:\"[^\"]*\"|'[^']*'|[^#%\"'])+)(#.*)?", line
    )  # a bare % may be MATLAB's comment
    if not match or not match[2].strip():
        return line
    value = parse_value(match[2].strip().removesuffix(";"), where=where)
    if isinstance(value, dict) or (isinstance(value, str) and value.startswith(("[", "{"))):
        return line
    key = ".".join(f'"{part}"' for part in match[1].split("."))
    return key + tomli_w.dumps({"v": value})[1:].replace("\n", "")


def parse_value(text: str, depth: int = 0, where: str = "--set") -> Any:
    """A TOML value; or else a bare word or expression, or a list of them."""
    text = text.strip()
    limits.check_text(where, text)
    try:
        parsed = tomllib.loads(f"v = {_quote_paths(text) if text.startswith('{') else text}")
    except RecursionError:
        raise limits.too_deep(where) from None
    except ValueError:
        parsed = {}
    if len(parsed) == 1:
        limits.check_structure(where, parsed)
        return parsed["v"]
    if len(text) > 1 and text[0] == text[-1] == '"':  # a Windows path, whose backslashes TOML takes for escapes
        return text[1:-1]
    if depth < 3 and text.startswith("[") and text.endswith("]"):
        return [parse_value(item, depth + 1, where) for item in split_items(text[1:-1]) if item.strip()]
    return text


def split_items(text: str) -> list[str]:
    """At the commas outside brackets."""
    items, depth, start = [], 0, 0
    for place, sign in enumerate(text):
        depth += (sign in "([{") - (sign in ")]}")
        if sign == "," and depth == 0:
            items.append(text[start:place])
            start = place + 1
    return [*items, text[start:]]
