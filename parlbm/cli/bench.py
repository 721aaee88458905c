"""Measure the cost per cell and stage, the memory and the communication.

examples:
  parlbm bench
  mpirun -n 4 parlbm bench --cells 512 1024 --json bench.json
  parlbm bench --cells 1024 128^3
  parlbm bench --set solver.method=fft --set scheme.space=staggered6
  parlbm bench --cells 512 -- -helmholtz_pc_type mg"""

import argparse
import json
from pathlib import Path
from typing import Any

from parlbm.cli import common


def _cells(text: str) -> int | list[int]:
    side, _, power = text.replace("³", "^3").replace("²", "^2").partition("^")
    try:
        counts = [int(n) for n in side.lower().replace("×", "x").split("x")] * {"": 1, "2": 2, "3": 3}[power]
    except (ValueError, KeyError):
        raise argparse.ArgumentTypeError(f"'{text:.40}' is no grid. Write 256, 128^3 or 96x64x48") from None
    return counts if len(counts) > 1 else counts[0]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cells",
        type=_cells,
        nargs="+",
        default=[256, 512],
        metavar="N",
        help="grids: 256 for a square, 128^3, or 96x64x48",
    )
    parser.add_argument("--steps", type=int, default=30, metavar="N", help="steps to time (default: 30)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures as JSON")
    common.add_overrides(parser)


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.parallel.failure import on_root
    from parlbm.parallel.runtime import MPI
    from parlbm.studies.benchmark import bench

    records = bench(arguments.cells, arguments.set, arguments.steps)
    if common.is_root():
        _print(records)
    if path := arguments.json:
        on_root(MPI.COMM_WORLD, f"write '{path}'", lambda: path.write_text(json.dumps(records, indent=2) + "\n"))
    return 0


def _print(records: list[dict[str, Any]]) -> None:
    first = records[0]
    print(f"{first['space']}, {first['solver']}, {first['ranks']} rank{'s' * (first['ranks'] > 1)}")
    columns = [
        {
            "cells": "×".join(map(str, r["cells"])) if isinstance(r["cells"], list) else f"{r['cells']}²",
            "tableau": r["time"],
            **{f"{name}, ns per cell and stage": f"{ns:.1f}" for name, ns in r["ns_per_cell_and_stage"].items()},
            "output, ns per cell and snapshot": f"{r['ns_per_cell_and_snapshot']:.0f}",
            "FFT round trips per stage": f"{r['round_trips_per_stage']:.2f}" if r["round_trips_per_stage"] else "",
            "seconds per step": f"{r['seconds_per_step']:.3g}",
            "iterations per solve": f"{r['iterations_per_solve']:.2f}",
            "messages per step, busiest rank": f"{r['messages_per_step']:.0f}",
            "kB per step, busiest rank": f"{r['bytes_per_step'] / 1e3:.0f}",
            "reductions per step": f"{r['reductions_per_step']:.1f}",
            "memory, bytes per cell": f"{r['bytes_per_cell']:.0f}",
            "memory, peak MB per rank": f"{r['peak_bytes_per_rank'] / 1e6:.0f}",
        }
        for r in records
    ]
    header, *rows = ([label, *(column[label] for column in columns)] for label in columns[0])
    common.print_table(header, rows)
    print("Times per cell are summed over the ranks. Memory per cell leaves out the libraries' own.")
