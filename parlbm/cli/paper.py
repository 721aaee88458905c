"""Make the paper's tables and figures, skipping what is already done.

examples:
  parlbm reproduce-paper --quick
  mpirun -n 2 parlbm reproduce-paper"""

import argparse
from pathlib import Path

from parlbm.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="on coarse grids")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: output/paper, or output/paper-quick")


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.studies.paper import reproduce

    folder = arguments.output or Path("output", "paper-quick" if arguments.quick else "paper")
    finished = reproduce(folder, arguments.quick)
    if common.is_root():
        print(f"The tables and figures are in {folder}" if finished else "Stopped. Run this again to continue.")
    return 0 if finished else common.STOPPED
