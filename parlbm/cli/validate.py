"""Compare with published results and exact solutions. Exits with 3 if any is outside its tolerance.

examples:
  parlbm validate --quick
  mpirun -n 2 parlbm validate cavity onset"""

import argparse
import logging

from parlbm.cli import common
from parlbm.errors import RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="the comparisons to make (default: all)")
    parser.add_argument("--quick", action="store_true", help="without the finer grids")


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.studies.validation import validate

    logging.getLogger("parlbm").setLevel(logging.WARNING)  # a note would break the table
    rows, failed = validate(arguments.names, arguments.quick), []
    say = print if common.is_root() else str
    say("| Name | Quantity | Cells | Theirs | Ours | Difference | Tolerance |\n|---|---|---|---|---|---|---|")
    for name, row in rows:
        error, tolerance = (f"{100 * x:.2g}%" if row.theirs else f"{x:.1e}" for x in (row.error, row.tolerance))
        cells = " × ".join(map(str, row.cells))
        say(f"| `{name}` | {row.quantity} | {cells} | {row.theirs:.7g} | {row.ours:.7g} | {error} | {tolerance} |")
        failed += [f"{name} ({row.quantity})"] * (not row.holds)
    if failed and common.is_root():
        raise RunError(f"Outside the tolerance: {'; '.join(failed)}.")
    return 0
