"""Short runs of a case on small grids, which tell what it will do on its own. They use the calling rank alone."""

import contextlib
import functools
import logging
import math
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlbm.case.case import Case
from parlbm.errors import ParlbmError, ParlbmWarning
from parlbm.geometry.bodies import Body
from parlbm.grid.box import Grid
from parlbm.output import files
from parlbm.parallel import environment
from parlbm.parallel.runtime import MPI
from parlbm.simulation.simulation import Simulation

from parlbm.output.writer import Output  # isort: skip  (h5py must come after MPI)

_TRIAL_SECONDS, _PREVIEW_SECONDS = 2.0, 4.0
_FEWEST_STEPS, _MOST_STEPS, _LOOKS = 6, 40, 8


def coarsened(grid: Grid, most: float) -> tuple[int, ...]:
    """The cells of a grid of the same shape, as far as that leaves 16 along an axis. Their prime factors are small."""
    sizes, cells, factor = [odd * 2**n for odd in (4, 5, 6, 7) for n in range(2, 24)], grid.cells, 1.0
    while math.prod(cells) > most and max(cells) > 16:
        factor *= 1.05
        cells = tuple(max([min(n, 16), *(m for m in sizes if m <= n / factor)]) for n in grid.cells)
    return cells


@contextlib.contextmanager
def _silent() -> Iterator[None]:
    log = logging.getLogger("parlbm")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ParlbmWarning)
            yield
    finally:
        log.setLevel(level)


class _Pace:
    """The seconds of each step, without its output files and its stability analysis."""

    def __init__(self, simulation: Simulation) -> None:
        self._profile, self.began, self._marks = simulation.engine.domain.profile, time.perf_counter(), list[float]()

    def mark(self) -> None:
        self._marks.append(time.perf_counter() - sum(self._profile.seconds[name] for name in ("planning", "output")))

    @property
    def seconds(self) -> float:
        """Of a later step, by which the solver has its guesses."""
        steps = np.diff(self._marks)
        return float(np.median(steps[steps.size // 2 :])) if steps.size else 0.0


class Trial:
    """The start of the `sample`, and a few of its steps with their output. The warnings are those of the first step."""

    def __init__(self, sample: Case, grid: Grid) -> None:
        self._grid, self._end, self._began = grid, sample.end, time.perf_counter()
        with tempfile.TemporaryDirectory(prefix="parlbm-check-") as name, contextlib.ExitStack() as self._later:
            sample.run(folder := Path(name), walltime=1e9, on_start=self._start, comm=MPI.COMM_SELF)
            self.snapshot_bytes = files.snapshot_path(folder, 0).stat().st_size
            self.slice_bytes = sum(path.stat().st_size for path in folder.glob(f"{files.SLICES}/*/000000.h5"))
            self.checkpoint_bytes = (folder / files.CHECKPOINT).stat().st_size
            self.row_bytes = len((folder / files.DIAGNOSTICS).read_bytes().splitlines()[-1]) + 1
            written = len(files.snapshot_paths(folder)) * self.snapshot_bytes + 2 * self.checkpoint_bytes
        self.seconds_per_byte = self._profile.seconds["output"] / written
        self.library_bytes = environment.held_memory()
        self.field_bytes = self._held - self.library_bytes

    def _start(self, simulation: Simulation, output: Output) -> None:
        engine, self.pace = simulation.engine, _Pace(simulation)
        self.start_seconds, self._profile = self.pace.began - self._began, engine.domain.profile
        self.bodies: dict[str, Body] = engine.flow.solid.placed() if engine.flow.solid else {}
        self.first_step = engine.step_on(self._grid)
        """On the job's own grid."""
        self._held = environment.held_memory()
        simulation.add_callback(functools.partial(self._after_step, output))
        self.pace.mark()

    def _after_step(self, output: Output, simulation: Simulation) -> None:
        self.pace.mark()
        if simulation.steps == 1:
            self._later.enter_context(_silent())
        is_late = time.perf_counter() > self.pace.began + _TRIAL_SECONDS
        if simulation.steps >= (_FEWEST_STEPS if is_late else _MOST_STEPS) or simulation.time >= self._end:
            self._held = max(self._held, environment.held_memory(), _held_in_output(simulation, output))
            simulation.stop()


def _held_in_output(simulation: Simulation, output: Output) -> int:
    """The bytes while the files are written, which in a Fourier run are the peak."""
    simulation.engine.basis.scratch.release()
    before = environment.held_memory()
    if tracemalloc.is_tracing():  # and so the trace is the user's
        return before
    tracemalloc.start()
    try:
        output.snapshot()
        output.checkpoint()
        return before + tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Preview:
    """Follows the flow of a very coarse `sample` for a few seconds, since its speed sets the later steps."""

    def __init__(self, sample: Case, grid: Grid) -> None:
        self.times = [sample.start]
        """Those that its own steps reached."""
        self.stable_steps: list[tuple[float, float]] = []
        """Times, and the longest step that the job's own grid would allow then."""
        self.end, self.step_seconds = sample.end, 0.0
        with _silent(), contextlib.suppress(ParlbmError), sample.simulation(MPI.COMM_SELF) as simulation:
            pace, looked, due = _Pace(simulation), sample.start, 1

            def watch(_: Simulation) -> None:
                nonlocal looked, due
                pace.mark()
                pace.began = time.perf_counter() if simulation.steps == 1 else pace.began  # it may have compiled
                self.times.append(simulation.time)
                has_settled = simulation.engine.steadiness.awaits_test
                is_late = time.perf_counter() > pace.began + _PREVIEW_SECONDS
                is_over = is_late or has_settled or simulation.time >= sample.end
                if (
                    is_over
                    or simulation.steps >= due
                    or simulation.time >= looked + (sample.end - sample.start) / _LOOKS
                ):
                    self.stable_steps.append((simulation.time, simulation.engine.stable_step_on(grid)))
                    looked, due = simulation.time, 4 * simulation.steps
                if has_settled:
                    self.end = simulation.time
                if is_over:
                    simulation.stop()

            simulation.add_callback(watch)
            simulation.run(sample.end)
            self.step_seconds = pace.seconds
