"""Limits on a case's text, checked before the parsers whose time or memory grows with the square of these sizes."""

import re
from collections.abc import Mapping
from typing import Any

from parlbm.errors import InputError

LONGEST_WORD, MOST_KEY_PARTS, DEEPEST_VALUE, MOST_VALUES, MOST_PARAMETERS = 300, 8, 16, 10_000, 1000
_LONG_WORD = re.compile(rf"\b\w{{{LONGEST_WORD + 1}}}")
_PART = r"""[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""
# A few dots are a key only before = or ]. After 64 the search looks no further, which keeps it linear.
_LONG_KEY = re.compile(
    rf"(?:^|[\[{{,])(?:(?:{_PART}\.){{64}}|(?:{_PART}\.){{{MOST_KEY_PARTS},64}}{_PART}[=\]])", re.MULTILINE
)


def check_words(where: str, text: str) -> None:
    if word := _LONG_WORD.search(text):
        raise InputError(
            f"{where}: the number or name '{word[0]:.20}...' is longer than the limit of {LONGEST_WORD} characters. "
            "Shorten it; a large number takes an exponent, as in 1e20."
        )


def check_text(where: str, text: str) -> None:
    """Before TOML reads it."""
    check_words(where, text)
    if _LONG_KEY.search(text):
        raise InputError(
            f"{where}: a key has more than the limit of {MOST_KEY_PARTS} dotted parts. Keys look like grid.cells."
        )


def too_deep(where: str) -> InputError:
    return InputError(f"{where}: its lists or tables nest too deeply. The limit is {DEEPEST_VALUE} levels.")


def check_structure(where: str, value: Any) -> None:
    """After TOML has read it. Level by level, since recursion is what fails on a deep one."""
    level, count = [value], 0
    for _ in range(DEEPEST_VALUE + 1):
        groups = (
            item.values() if isinstance(item, Mapping) else item for item in level if isinstance(item, Mapping | list)
        )
        if not (level := [item for group in groups for item in group]):
            return
        if (count := count + len(level)) > MOST_VALUES:
            raise InputError(f"{where} has more than the limit of {MOST_VALUES} values. Data goes in initial.file.")
    raise too_deep(where)
