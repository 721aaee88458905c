"""Reading diagnostics.csv one row at a time, as a run wrote it or as a spreadsheet saved it again."""

import contextlib
import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.names import normalised
from parlbm.output import encoding

FIRST = ("step", "time", "dt", "energy", "enstrophy", "max_vorticity", "max_divergence", "iterations", "wall_seconds")
_STEP = re.compile(r"([0-9]{1,18})(\.0{1,2})?")
"""Not 1.000, which may be a thousand."""


class Row(NamedTuple):
    step: int
    cells: list[str]
    """As parlbm would write them, and empty where there is no number."""
    values: list[float]


class Rows:
    """The rows of a table, in the order of their steps. A running or killed job may have only begun the last line, so
    without a line end that counts only up to the step `complete`. If the header's letter case was changed, the `known`
    names get theirs back."""

    def __init__(self, path: Path, complete: int, known: Iterable[str] = FIRST) -> None:
        self._path, self._complete, self._known = path, complete, {name.lower(): name for name in known}
        self.names: list[str] = []
        """Of the columns. There are none if the file is missing or has no header."""
        self.flaws, self.first_flaw = 0, ""
        """How many of the lines read so far hold something that is left out, and why the first does."""
        self._delimiter, self._mark, self._width = ",", "", 0
        self._places: list[int] = []
        self._lines = enumerate(self._read(), start=1)
        for number, line in self._lines:
            if self._take_header(line):
                break
            if line.strip(' \t\n,;|"') and not line.lower().startswith("sep="):
                self._flaw(number, "is not the header, which names the columns step and time")

    def _read(self) -> Iterator[str]:
        if self._path.exists():
            with self._path.open("rb") as file:
                start = file.read(200)
            wide = encoding.wide_encoding(start) if any(start) else None
            with self._path.open(encoding=wide or "utf-8", errors="replace" if wide else "surrogateescape") as file:
                yield from (line.strip("\ufeff\x1a") for line in file)

    def _flaw(self, number: int, why: str) -> None:
        self.flaws, self.first_flaw = self.flaws + 1, self.first_flaw or f"line {number} {why}"

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.rstrip("\n").split(self._delimiter)
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def _take_header(self, line: str) -> bool:
        for self._delimiter in ",;\t|" if "\0" not in line else "":
            names = [normalised(encoding.with_legacy_bytes(name)) for name in self._split(line)]
            if "step" not in names:
                names = [self._known.get(name.lower(), name) for name in names]
            if {"step", "time"} <= set(names):
                places = {name: place for place, name in reversed(list(enumerate(names))) if name}
                self._places, self._width = sorted(places.values()), len(names)
                self.names = [names[place] for place in self._places]
                return True
        return False

    def __iter__(self) -> Iterator[Row]:
        last, place = -1, self.names.index("step") if self.names else 0
        for number, line in self._lines:
            if not line.strip(' \t\n,;|"'):
                continue
            cells, values, flaw = self._parse(line)
            found = _STEP.fullmatch(cells[place]) if cells else None
            step = int(found[1]) if found else -1
            is_cut = "\0" in line or (not line.endswith("\n") and line[0].isdigit())
            if is_cut and last >= self._complete:  # what a kill or a power cut leaves
                continue
            if step > last:
                cells[place], last = str(step), step
                yield Row(step, cells, values)
            elif not flaw:
                flaw = "is out of order" if found else "has no step"
            if flaw:
                self._flaw(number, flaw)

    def _parse(self, line: str) -> tuple[list[str], list[float], str]:
        """The cells of the named columns, their numbers, and what else the line holds."""
        if "\0" in line:
            return [], [], "is damaged"
        cells = self._split(line)
        if len(cells) < self._places[-1] + 1 or any(map(str.strip, cells[self._width :])):
            return [], [], f"has {len(cells)} cells, and the header {self._width}"
        if self._mark == "." and len(cells) == len(self._places) and line.isascii() and " " not in line:
            try:
                return cells, [float(cell or "nan") for cell in cells], ""
            except ValueError:
                pass
        given = [cells[place].strip() for place in self._places]
        kept = [self._number(cell) for cell in given]
        flaw = next(
            (f"has {old!r:.30} for a number" for old, new in zip(given, kept, strict=True) if old and not new), ""
        )
        if sum(map(bool, map(str.strip, cells))) > sum(map(bool, given)):
            flaw = "has a cell whose column has no name of its own"
        return kept, [float(cell) if cell else math.nan for cell in kept], flaw

    def _number(self, cell: str) -> str:
        """The first number with a decimal point or comma settles which of them the file has."""
        mark, text = "," if "," in cell else "." if "." in cell else "", cell.replace(",", ".").replace("−", "-")
        try:
            float(text)
        except ValueError:
            return ""
        self._mark = self._mark or mark
        return text if mark in ("", self._mark) else ""


def read_columns(path: Path) -> dict[str, Array]:
    """A small table of numbers under a header, as it was written or as a spreadsheet saves it."""
    text = encoding.decode(path.read_bytes())[0]
    lines = [line for line in text.splitlines() if line.strip(" \t,;|\x1a") and not line.lower().startswith("sep=")]
    for delimiter in ";\t|,":
        with contextlib.suppress(ValueError, csv.Error):
            header, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            kept = [n for n, name in enumerate(header) if name.strip()]
            if len(kept) > 1 and (rows or "area" in header) and all(len(row) == len(header) for row in rows):
                cells = [[row[n].replace("−", "-").replace(",", ".") for row in rows] for n in kept]
                return {normalised(header[n]): np.array(column, float) for n, column in zip(kept, cells, strict=True)}
    raise InputError(f"Cannot read '{path}' as a table of numbers. Restore a copy of it, or resume the run for a step.")
