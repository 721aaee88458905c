"""Check a case without running it: its refusals and warnings, its first step, and its memory, time and disk.

examples:
  parlbm check my-flow.toml
  parlbm check sphere --set 'grid.cells=[672,416,416]' --ranks 128"""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING

from parlbm.cli import common

if TYPE_CHECKING:
    from parlbm.case.case import Case
    from parlbm.studies.check import Report

_MOST_BODIES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser)
    parser.add_argument("--ranks", type=int, metavar="P", help="those of the job (default: those of this command)")
    parser.add_argument("--output", metavar="DIR", help="where setup.png goes (default: output/NAME)")


def execute(arguments: argparse.Namespace) -> int:
    case = common.shared_case(arguments)
    from parlbm.parallel.failure import on_root
    from parlbm.parallel.runtime import MPI
    from parlbm.studies.check import check

    ranks = MPI.COMM_WORLD.size if arguments.ranks is None else arguments.ranks
    on_root(MPI.COMM_WORLD, "check the case", lambda: _print(case, check(case, (), ranks, arguments.output)))
    return 0


def _times(counts: tuple[int, ...]) -> str:
    return " × ".join(map(str, counts))


def _amount(value: float, units: dict[str, float]) -> str:
    """To two digits, in the largest unit that fits."""
    name = max(
        (name for name, unit in units.items() if unit <= value), key=units.__getitem__, default=next(iter(units))
    )
    return f"{float(f'{value / units[name]:.2g}'):,.10g} {name}"


def _bytes(count: float) -> str:
    return _amount(count, {"kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12})


def _print(case: Case, report: Report) -> None:
    ranks, scheme = math.prod(report.patches), case.settings["scheme"]["space"]
    split = f"s, as {_times(report.patches)} patches" * (ranks > 1)
    print(f"{case.name}: {_times(report.cells)} cells with {scheme} on {ranks} rank{split}.")
    if report.sample != report.cells:
        print(
            f"The start was tried on {_times(report.sample)} cells. That leaves unchecked what lies between those: "
            "thin parts, narrow gaps, and fine detail or poles in the expressions."
        )
    for doubt in report.doubts:
        print(f"On that sample, but perhaps not on your grid: {doubt}")
    bodies = sorted(report.cells_across.items(), key=lambda body: min(body[1]))
    for name, across in bodies[:_MOST_BODIES]:
        print(f"Cells across {name}: {' × '.join(f'{n:.3g}' if n < 100 else f'{n:.0f}' for n in across)}")
    if len(bodies) > _MOST_BODIES:
        print(f"The other {len(bodies) - _MOST_BODIES} bodies have no fewer.")
    if math.isnan(report.steps):
        print("The sample could not start, so there are no estimates. Try the case with fewer cells or larger bodies.")
    else:
        steady = ", where it should be steady" * (report.end < case.end * (1 - 1e-9))
        steps = _amount(report.steps, {"steps": 1})
        print(f"First step: {report.first_step:.3g}. About {steps} to t = {report.end:.4g}{steady}.")
        whole = f", {_bytes(ranks * report.bytes_per_rank)} in all" * (ranks > 1)
        print(f"Memory: about {_bytes(report.bytes_per_rank)} for each rank{whole}.")
        print(f"Time: about {_amount(report.seconds, {'s': 1, 'min': 60, 'h': 3600})}, on cores like this one.")
        print(f"Disk: about {_bytes(report.disk_bytes)}.")
    print(report.picture)
