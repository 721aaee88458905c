"""The command line. Each command's module adds its arguments and runs it; heavy imports wait until it does."""

import argparse
import contextlib
import logging
import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import NoReturn

from parlbm.cli import bench, cases, check, converge, info, paper, permeability, plot, run, sweep, validate
from parlbm.errors import InputError, ParlbmError, ParlbmWarning
from parlbm.parallel import environment, repair
from parlbm.version import __version__

_COMMANDS = {
    "run": run,
    "check": check,
    "cases": cases,
    "converge": converge,
    "sweep": sweep,
    "permeability": permeability,
    "plot": plot,
    "bench": bench,
    "info": info,
    "validate": validate,
    "reproduce-paper": paper,
}
_EXAMPLES = """examples:
  parlbm cases taylor-green > my-flow.toml
  parlbm check my-flow.toml --ranks 4
  mpirun -n 4 parlbm run my-flow.toml --set grid.cells=256
  parlbm plot output/my-flow --movie

exit status: 0 done, 2 bad input, 3 the run failed, 75 stopped early (continue with --resume)"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    description = "A minimal lattice Boltzmann solver for flow in 2D and 3D."
    parser = _Parser(prog="parlbm", description=description, epilog=_EXAMPLES, formatter_class=raw)
    parser.add_argument("--version", action="version", version=f"parlbm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        summary, _, examples = (module.__doc__ or "").partition("\n\n")
        module.add_arguments(
            commands.add_parser(name, help=summary, description=summary, epilog=examples, formatter_class=raw)
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    environment.use_one_thread()
    words = list(sys.argv[1:] if argv is None else argv)
    if "--" in words:
        words, environment.petsc_arguments[:] = words[: words.index("--")], words[words.index("--") + 1 :]
    _set_up_messages()
    try:
        if misplaced := next((word for word in words if word.startswith("-helmholtz_")), None):  # argparse sees -h
            raise InputError(f"PETSc's options come last, after two dashes: parlbm … -- {misplaced:.60}")
        # Until MPI is loaded, only the launcher's word tells the ranks apart.
        speaks = environment.launched_as()[0] == 0
        with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(sys.stdout if speaks else nowhere):
            arguments = _parser().parse_args(words)
        module = _COMMANDS[arguments.command]
        return module.execute(arguments) if speaks or module not in (cases, plot) else 0
    except KeyboardInterrupt:
        return _fail(ParlbmError("Interrupted."))
    except Exception as error:
        return _fail(repair.explained(error))


def _set_up_messages() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a batch job's locale may have no ε
            stream.reconfigure(errors="replace", line_buffering=True)
    log = logging.getLogger("parlbm")
    log.handlers, log.propagate = [logging.StreamHandler(sys.stdout)], False
    log.setLevel(logging.INFO)
    standard = warnings.formatwarning

    def brief(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
    ) -> str:
        if issubclass(category, ParlbmWarning):
            return f"parlbm: warning: {message}\n"
        return standard(message, category, filename, lineno, line)

    warnings.formatwarning = brief


def _fail(error: Exception) -> int:
    """A console script bypasses `python -m mpi4py`, so nothing else would end the other ranks."""
    runtime = sys.modules.get("parlbm.parallel.runtime")
    in_mpi_job = runtime is not None and runtime.MPI.COMM_WORLD.size > 1
    if isinstance(error, ParlbmError) and not in_mpi_job:
        if environment.launched_as()[0] == 0:
            print(f"parlbm: error: {error}", file=sys.stderr)
        else:
            time.sleep(2)  # the launcher ends the job at the first exit, perhaps before rank 0 has spoken
        return error.status
    if runtime is None:
        raise error
    from parlbm.parallel.failure import fail

    return fail(error)
