"""diagnostics.csv. Only rank 0 touches it."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from parlbm.output import files

_FIRST = ("step", "time", "dt", "energy", "enstrophy", "max_vorticity", "max_divergence", "iterations", "wall_seconds")


def complete_rows(path: Path) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, without a last line that a running or killed job has only begun."""
    text = path.read_text(encoding="utf-8-sig", errors="replace") if path.exists() else ""
    header, *rows = list(csv.reader(text[: text.rfind("\n") + 1].replace("\0", "").splitlines())) or [[]]
    return header, [row for row in rows if len(row) == len(header) and row[0].isdigit()]


class DiagnosticsTable:
    def __init__(self, path: Path, columns: Sequence[str], keep_through: int) -> None:
        """Rows after the step `keep_through` are dropped: the run is about to compute them again."""
        header, rows = complete_rows(path)
        self._columns = list(dict.fromkeys([*_FIRST, *header, *columns]))
        kept = (dict(zip(header, row, strict=True)) for row in rows if int(row[0]) <= keep_through)
        csv.writer(names := io.StringIO(), lineterminator="\n").writerow(self._columns)
        files.write_text(path, names.getvalue() + "".join(map(self._line, kept)))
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
