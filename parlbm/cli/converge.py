"""Run a case on several grids, and print its errors and orders.

examples:
  parlbm converge taylor-green --cells 32 64 128
  mpirun -n 2 parlbm converge thick-shear-layer --cells 32 64 128 --reference 512 --set time.end=1"""

import argparse
import math

from parlbm.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser)
    parser.add_argument(
        "--cells", type=int, nargs="+", required=True, metavar="N", help="cells in x; y and z keep their ratios"
    )
    parser.add_argument(
        "--reference",
        type=int,
        metavar="N",
        help="compare with the vorticity on N cells (default: with [exact], or else with twice the finest)",
    )
    parser.add_argument("--output", metavar="DIR", help="where results go (default: output/NAME-convergence)")


def execute(arguments: argparse.Namespace) -> int:
    case = common.shared_case(arguments)
    from parlbm.studies.convergence import COLUMNS, converge, default_directory

    folder = arguments.output or default_directory(case)
    rows = converge(case, arguments.cells, arguments.reference, folder)
    if common.is_root():
        exact = "exact" in case.settings and not arguments.reference
        subject = "velocity against the exact solution" if exact else "vorticity against the finest run"
        print(f"Errors of the {subject}, at t = {case.end:g}:")
        formats = ["d", *[".3e", ".2f"] * 3]
        common.print_table(
            [column.rpartition("_")[2] for column in COLUMNS],
            [
                ["" if math.isnan(row[c]) else format(row[c], f) for c, f in zip(COLUMNS, formats, strict=True)]
                for row in rows
            ],
        )
        print(f"Results are in {folder}")
    return 0
