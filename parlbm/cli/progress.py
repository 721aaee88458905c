"""What `parlbm run` prints: a bar on a terminal, a line now and then in a log, and a summary."""

import contextlib
import datetime
import os
import shutil
import sys

import psutil

from parlbm.case.case import Case
from parlbm.errors import InputError
from parlbm.output import files, separation
from parlbm.output.results import Results
from parlbm.output.settings import Settings
from parlbm.output.writer import Output
from parlbm.parallel import environment
from parlbm.parallel.environment import wall_seconds
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import PETSc
from parlbm.simulation.simulation import Simulation

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")


def _on_terminal() -> bool:
    """A launcher gives its ranks a terminal or a pipe whatever its own output is, so look at the launcher's."""
    if os.environ.get("TERM") == "dumb":
        return False
    with contextlib.suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents():
            if parent.name().startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return sys.stdout.isatty() and environment.launched_as()[1] == 1


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e10))))


def _solver(settings: Settings) -> str:
    """Fourier modes need none."""
    return "" if "dealias" in settings["scheme"] else str(settings["solver"]["method"])


def unused_options(options: PETSc.Options, method: str) -> list[str]:
    """The solver's options on the command line that nothing has read. petsc4py tells from 3.23 on."""
    given = [word for word in environment.petsc_arguments if word.startswith("-helmholtz_")]
    if method != "multigrid":
        return given
    return [word for word in given if hasattr(options, "used") and not options.used(word.removeprefix("-"))]


class Reporter:
    def __init__(self, case: Case, speaks: bool) -> None:
        self._case, self._speaks = case, speaks
        self._terminal, self._bar_shown = speaks and _on_terminal(), False

    def start(self, simulation: Simulation, output: Output) -> None:
        self._output, self._first, self._latest = output, simulation.diagnostics, simulation.diagnostics
        self._started = self._shown = wall_seconds()
        simulation.add_callback(self._show)
        simulation.add_callback(lambda _: self._finish(simulation), at_end=True)
        if self._speaks:
            settings, model, ranks = simulation.settings, simulation.problem.model, simulation.comm.size
            print(
                f"{self._case.name}: {simulation.grid.label} cells on {ranks} rank{'s' * (ranks > 1)}, "
                f"ε = {model.epsilon:g}, τ = {model.tau:g}, {settings['scheme']['space']} with {simulation.tableau}"
                + (f", {method}" if (method := _solver(settings)) else "")
            )
            if output.resumed:
                print(f"Resuming from t = {simulation.time:g}, step {simulation.steps}.")

    def _show(self, simulation: Simulation) -> None:
        now, row, end = wall_seconds(), simulation.diagnostics, self._case.end
        self._latest = row
        if row["step"] == self._first["step"] + 1:  # the first step may have compiled kernels
            self._pace_from = (now, row["time"])
            return
        pause = 0.2 if self._terminal else min(max(5.0, 0.25 * (now - self._started)), 300.0)
        if not self._speaks or now - self._shown < pause:
            return
        self._shown = now
        left = (now - self._pace_from[0]) * (end - row["time"]) / (row["time"] - self._pace_from[1])
        done = (row["time"] - self._case.start) / (end - self._case.start)
        status = f"t = {row['time']:.4g} of {end:g}, step {row['step']}, {_clock(left)} left"
        if self._terminal:
            from tqdm import tqdm

            width, layout = shutil.get_terminal_size().columns - 1, "{percentage:3.0f}% |{bar}| {desc}"
            print(
                "\r" + tqdm.format_meter(min(done, 1), 1, 0, width, status, bar_format=layout),
                end="\x1b[K\r",
                flush=True,
            )
            self._bar_shown = True
        else:
            print(f"{done:4.0%}  {status}, dt = {row['dt']:.3g}, energy {row['energy']:.6g}")

    def clear(self) -> None:
        if self._bar_shown:
            print("\r\x1b[K", end="", flush=True)
        self._bar_shown = False

    def _finish(self, simulation: Simulation) -> None:
        self.clear()
        self._is_steady = simulation.is_steady
        unused = unused_options(PETSc.Options(), _solver(self._case.settings))
        if unused and simulation.steps > self._first["step"]:
            warn(simulation.comm, f"These PETSc options had no effect: {' '.join(unused)}.")

    def summarise(self) -> None:
        if not self._speaks:
            return
        row, output = self._latest, self._output
        where = f"t = {row['time']:g} after {row['step']} steps, in {_clock(wall_seconds())}"
        print(
            f"Stopped ({output.stopped}) at {where}. Continue with --resume."
            if output.stopped
            else f"Finished at {where}{': the flow is steady' * self._is_steady}."
        )
        error = f", L2 error {row['error_L2']:.3g}" if "error_L2" in row else ""
        print(
            "Energy {energy:.6g}, enstrophy {enstrophy:.6g}, max|∇·u| {max_divergence:.2g}".format(**row) + error + "."
        )
        for name in self._case.settings["output"].get("surfaces", ()):
            try:
                results = Results(output.directory)
                if turns := separation.described(results.surfaces(name), results.at().axes):
                    print(f"On {name} the flow {turns}.")
            except InputError as unread:
                if (output.directory / files.SURFACES / f"{name}.csv").exists():  # or else its means have not begun
                    print(f"Cannot tell where the flow leaves {name}: {unread}")
        print(f"Results are in {output.directory}")
