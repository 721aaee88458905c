"""Run a case for each combination of some keys' values, and make one table and one picture.

examples:
  parlbm sweep heated-cavity --vary parameters.Ra=1e3,1e4,1e5 --set grid.cells=32 --columns T_flux_x_min
  parlbm sweep taylor-green --vary grid.cells=16,32,64 --vary scheme.space=staggered2,staggered4
  srun parlbm sweep my-flow.toml --vary parameters.Re=100,200,400 --average-from 50 --task $SLURM_ARRAY_TASK_ID

Repeating a sweep resumes it."""

import argparse
from typing import Any

from parlbm.cli import common
from parlbm.errors import InputError, RunError
from parlbm.parallel import signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser)
    parser.add_argument(
        "--vary", action="append", required=True, metavar="KEY=V1,V2,…", help="a key and its values; may be repeated"
    )
    parser.add_argument("--columns", nargs="+", default=[], metavar="NAME", help="of the diagnostics (default: all)")
    parser.add_argument("--average-from", type=float, metavar="T", help="take means from T on, and not last values")
    parser.add_argument("--task", type=int, metavar="N", help="make only the N-th run, from 0, as in a job array")
    parser.add_argument("--walltime", metavar="H:MM:SS", help="stop before this (default under Slurm: the job's limit)")
    parser.add_argument("--output", metavar="DIR", help="where results go (default: output/NAME-sweep)")


def _values(texts: list[str]) -> dict[str, list[Any]]:
    from parlbm.case.keys import assignment
    from parlbm.case.text import split_items

    vary: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if key.lower() in map(str.lower, vary):
            raise InputError(f"--vary {key:.60} is given twice. List all its values in one.")
        vary[key] = [assignment(f"{key}={item}")[1] for item in split_items(values) if item.strip()]
    return vary


def execute(arguments: argparse.Namespace) -> int:
    signals.listen()  # at once: a signal during the start must not kill the job
    case = common.shared_case(arguments)
    from parlbm.parallel.runtime import MPI
    from parlbm.studies.sweep import Sweep

    from parlbm.output.stopping import parse_duration  # isort: skip  (MPI must come before h5py)

    walltime = None if arguments.walltime is None else parse_duration(arguments.walltime)
    sweep = Sweep(case, _values(arguments.vary), arguments.columns, arguments.average_from, arguments.output)
    finished = sweep.run(arguments.task, walltime=walltime)
    if common.is_root():
        print(f"{'' if finished else 'Stopped (as asked). Repeat the command to go on. '}Results are in {sweep.folder}")
    if failures := MPI.COMM_WORLD.bcast(sweep.failures):
        raise RunError(f"{len(failures)} of the runs failed: {'; '.join(failures):.300}.")
    return 0 if finished else common.STOPPED
