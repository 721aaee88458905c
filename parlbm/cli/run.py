"""Run a case.

examples:
  mpirun -n 2 parlbm run thick-shear-layer --plot
  parlbm run my-flow.toml --set grid.cells=128 --set scheme.space=weno5 --output trial
  srun parlbm run my-flow.toml --resume --walltime 11:50:00
  parlbm run taylor-green --overwrite -- -helmholtz_ksp_view -log_view

Words after -- are PETSc options."""

import argparse
import warnings
from pathlib import Path

from parlbm.cli import common
from parlbm.errors import ParlbmWarning
from parlbm.parallel import signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_case(parser)
    parser.add_argument("--output", metavar="DIR", help="where results go (default: output/NAME)")
    parser.add_argument("--resume", action="store_true", help="continue from the checkpoint, or start if there is none")
    parser.add_argument("--overwrite", action="store_true", help="replace the run that the directory holds")
    parser.add_argument("--walltime", metavar="H:MM:SS", help="stop before this (default under Slurm: the job's limit)")
    parser.add_argument("--plot", action="store_true", help="at the end, draw the run as 'parlbm plot' does")


def execute(arguments: argparse.Namespace) -> int:
    signals.listen()  # at once: a signal during the start must not kill the job
    case = common.shared_case(arguments)
    from parlbm.cli.progress import Reporter
    from parlbm.output.stopping import parse_duration
    from parlbm.parallel.runtime import MPI

    walltime = None if arguments.walltime is None else parse_duration(arguments.walltime)
    reporter = Reporter(case, speaks=common.is_root())
    try:
        finished = case.run(
            arguments.output,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            walltime=walltime,
            on_start=reporter.start,
        )
    finally:
        reporter.clear()
    reporter.summarise()
    MPI.COMM_WORLD.Barrier()  # a launcher may kill all ranks at the first status 75, and job scripts read the summary
    if finished and arguments.plot and common.is_root():
        _draw(arguments.output or case.directory)
    return 0 if finished else common.STOPPED


def _draw(directory: str | Path) -> None:
    from parlbm.case.case import after_writing
    from parlbm.output.results import Results
    from parlbm.plotting.plot import plot

    with after_writing():
        fields = Results(directory).at().fields
        print(*plot(directory, streamlines="stream" in fields), sep="\n")
        if {"u1", "u2", "u3"} <= set(fields):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ParlbmWarning)  # a flow need not have vortices
                print(*plot(directory, surface="q_criterion"))
