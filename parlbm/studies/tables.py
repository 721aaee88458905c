"""The CSV tables that studies write."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from parlbm.output import files


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """What a row lacks, or has as NaN, is left empty."""
    with files.replacing(path) as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(_cell, columns))
        table.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run what looks like a formula
        return "'" * value.startswith(("=", "+", "-", "@")) + value
    return "" if isinstance(value, float) and math.isnan(value) else str(value)
