"""Run a case on several grids or with several steps, and print its errors and orders.

examples:
  parlbm converge taylor-green --cells 32 64 128
  mpirun -n 2 parlbm converge thick-shear-layer --cells 32 64 128 --reference 512 --set time.end=1
  parlbm converge taylor-green --steps 0.04 0.02 0.01 --epsilon 0.1 0.01 0 --set initial.prepared=true
  parlbm converge heated-cavity --cells 24 32 48 --column T_flux_x_min"""

import argparse
import math

from parlbm.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser)
    for name, kind, metavar, text in (
        ("--cells", int, "N", "cells in x; y and z keep their ratios"),
        ("--steps", float, "DT", "steps in time; with --cells, one for each grid"),
        ("--epsilon", float, "E", "repeat the study for each of these values of model.epsilon"),
    ):
        parser.add_argument(name, type=kind, nargs="+", default=[], metavar=metavar, help=text)
    parser.add_argument(
        "--reference",
        type=float,
        metavar="N",
        help="compare with a run on N cells, or with --steps alone at this step (default: [exact], or a finer run)",
    )
    parser.add_argument("--column", metavar="NAME", help="follow this column of the diagnostics, and not the fields")
    parser.add_argument("--output", metavar="DIR", help="where results go (default: output/NAME-convergence)")


def execute(arguments: argparse.Namespace) -> int:
    case = common.shared_case(arguments)
    from parlbm.studies.convergence import NORMS, converge, default_directory

    folder = arguments.output or default_directory(case)
    options = {"steps": arguments.steps, "epsilons": arguments.epsilon, "column": arguments.column}
    rows = converge(case, arguments.cells, arguments.reference, folder, **options)
    if common.is_root():

        def cell(column: str, value: float) -> str:
            is_error = column.endswith(NORMS) and not arguments.column
            return (
                "" if math.isnan(value) else format(value, ".2f" if _is_order(column) else ".3e" if is_error else ".8g")
            )

        header = ["order" if _is_order(column) else column for column in rows[0]]
        common.print_table(header, [[cell(*item) for item in row.items()] for row in rows])
        print(f"Results are in {folder}")
    return 0


def _is_order(column: str) -> bool:
    return column.rpartition("_")[2] == "order"
