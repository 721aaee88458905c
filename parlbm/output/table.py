"""Writing diagnostics.csv, which grows, and tables that are written whole. Only rank 0 touches them."""

import csv
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from parlbm.arrays import Array
from parlbm.errors import ParlbmWarning
from parlbm.output import files
from parlbm.output.rows import FIRST, Rows


class DiagnosticsTable:
    def __init__(self, path: Path, columns: Sequence[str], keep_through: int) -> None:
        """Rows after the step `keep_through` are dropped: the run is about to compute them again."""
        rows, last = Rows(path, keep_through, [*columns, *FIRST]), -1
        self._columns = list(dict.fromkeys([*FIRST, *rows.names, *columns]))
        with files.replacing(path) as file:
            csv.writer(file, lineterminator="\n").writerow(self._columns)
            for row in rows:
                if row.step <= keep_through:
                    file.write(self._line(dict(zip(rows.names, row.cells, strict=True))))
                    last = row.step
            if rows.flaws:
                files.keep_aside(path, f"cannot be carried on whole: {rows.first_flaw}")
            elif last < keep_through:
                message = f"'{path}' lacks the rows of steps {last + 1} to {keep_through}, and goes on after them."
                warnings.warn(message, ParlbmWarning, stacklevel=2)
        self._file = path.open("ab", buffering=0)

    def _line(self, row: Mapping[str, object]) -> str:
        return ",".join(str(row.get(column, "")) for column in self._columns) + "\n"

    def append(self, row: Mapping[str, object]) -> None:
        line = self._line(row).encode()
        size = self._file.tell()
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError:
            self._file.truncate(size)  # a full disk must not leave half a row
            raise

    def is_in_place(self) -> bool:
        path = Path(self._file.name)
        return path.exists() and os.path.samestat(path.stat(), os.fstat(self._file.fileno()))

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """What a row lacks, or has as NaN, is left empty."""
    with files.replacing(path) as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(_cell, columns))
        table.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    write_table(path, list(columns), (dict(zip(columns, row, strict=True)) for row in rows))


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run what looks like a formula
        return "'" * value.startswith(("=", "+", "-", "@")) + value
    return "" if isinstance(value, float) and math.isnan(value) else str(value)
