"""What several commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from parlbm.errors import InputError

if TYPE_CHECKING:
    from parlbm.case.case import Case

STOPPED = 75


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of the case")


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or a name from 'parlbm cases'")
    add_overrides(parser)


def shared_case(arguments: argparse.Namespace) -> Case:
    """Rank 0 reads the case, so that the others need not see the file, and warnings come once."""
    from parlbm.case.case import load_case
    from parlbm.parallel.failure import on_root
    from parlbm.parallel.runtime import MPI, check_launcher

    check_launcher()
    return on_root(MPI.COMM_WORLD, "read the case", lambda: load_case(arguments.case, arguments.set), InputError)


def is_root() -> bool:
    from parlbm.parallel.runtime import MPI

    return bool(MPI.COMM_WORLD.rank == 0)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
