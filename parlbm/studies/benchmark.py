"""`parlbm bench`: what a stage costs, and what a step communicates."""

import shutil
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from parlbm import checks
from parlbm.case.case import Case, load_case
from parlbm.case.keys import Overrides
from parlbm.diagnostics.health import STEPS_BETWEEN_LOOKS
from parlbm.errors import InputError, ResolutionWarning
from parlbm.grid.box import Grid
from parlbm.parallel.environment import peak_memory
from parlbm.parallel.failure import on_root
from parlbm.parallel.runtime import MPI, Comm, check_launcher
from parlbm.simulation.simulation import Simulation

from parlbm.output.writer import Output  # isort: skip  (h5py must come after MPI)

WARM_UP_STEPS = 10
_FLOW = {
    "parameters.delta": 0.5,  # rolls up at once; a flow that hardly changes would flatter the solver's guesses
    "model.epsilon": None,
    "scheme.space": None,
    "scheme.time": None,
}
_SOLID_FLOW = {"initial.u2": "delta*sin(x + z)", "initial.u3": "delta*sin(x)*cos(y)"}
_LARGEST_ROUND_TRIP = 4096**2


def bench(
    cells: Sequence[int | Sequence[int]] = (256, 512),
    overrides: Overrides = (),
    steps: int = 30,
    comm: Comm | None = None,
) -> list[dict[str, Any]]:
    """Time a shear layer with the default scheme unless `overrides` changes it. Collective.

    Each of `cells` is the side of a square, or two or three numbers. Returns one record per grid, the same on
    every rank; docs/performance.md lists its keys.
    """
    check_launcher()
    comm = MPI.COMM_WORLD if comm is None else comm
    overrides = overrides if isinstance(overrides, Mapping) else list(overrides)

    def case(counts: Sequence[int]) -> Case:
        flow = _FLOW | (_SOLID_FLOW if len(counts) == 3 else {}) | {"grid.cells": counts}
        return load_case("thick-shear-layer", flow).with_overrides(overrides).with_overrides({"grid.cells": counts})

    grids = sorted((Grid(n) for n in cells), key=lambda grid: grid.size)  # ascending, since peak memory only rises
    cases = [case(grid.cells) for grid in grids]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResolutionWarning)
        for dimensions in sorted({grid.dimensions for grid in grids}):  # loads the kernels and libraries
            with case([32, 32] if dimensions == 2 else [12, 12, 12]).simulation(MPI.COMM_SELF) as small:
                for _ in range(STEPS_BETWEEN_LOOKS + 1):
                    small.step()
                small.local("pressure")
        baseline = peak_memory()
        return [_measure(each, checks.whole("--steps", steps, 1), baseline, comm) for each in cases]


def _measure(case: Case, steps: int, baseline: int, comm: Comm) -> dict[str, Any]:
    cells, size = case.grid.cells, case.grid.size
    with case.simulation(comm) as simulation:
        profile, iterations = simulation.engine.domain.profile, 0.0
        for _ in range(WARM_UP_STEPS):
            simulation.step()
        comm.Barrier()
        profile.reset()
        round_trips = []
        for _ in range(steps):
            simulation.step()
            iterations += simulation.diagnostics["iterations"]
            # Between the steps, so that both meet the same load from the machine's other users.
            with profile.phase("idle"):
                round_trips.append(on_root(comm, "time the FFT", lambda: _round_trip(case.grid)))
        seconds = {name: comm.allreduce(value) for name, value in profile.seconds.items()}
        counts = {name: comm.allreduce(profile.counts[name], MPI.MAX) for name in ("messages", "bytes", "reductions")}
        stages, settings = steps * len(simulation.tableau.implicit_stages), simulation.settings

        snapshot = _write_snapshot(simulation)
        peak = peak_memory()

    seconds["stencils"] += seconds["other"]
    cost = {name: 1e9 * seconds[name] / (stages * size) for name in ("stencils", "helmholtz", "exchange")}
    round_trip = None if None in round_trips else float(np.mean(np.array(round_trips)))
    return {
        "cells": cells[0] if cells == (cells[0], cells[0]) else list(cells),
        "ranks": comm.size,
        "space": settings["scheme"]["space"],
        "time": simulation.tableau.name,
        "solver": settings["solver"]["method"],
        "steps": steps,
        "seconds_per_step": sum(seconds[name] for name in cost) / (comm.size * steps),
        "seconds_of_planning": seconds["planning"] / comm.size,
        "ns_per_cell_and_stage": {"total": sum(cost.values()), **cost},
        "ns_per_cell_and_snapshot": 1e9 * snapshot / size,
        "ns_per_cell_and_round_trip": round_trip,
        "round_trips_per_stage": round_trip and sum(cost.values()) / round_trip,
        "iterations_per_solve": iterations / stages,
        **{f"{name}_per_step": count / steps for name, count in counts.items()},
        "peak_bytes_per_rank": comm.allreduce(peak, MPI.MAX),
        "bytes_per_cell": comm.allreduce(peak - baseline) / size,
    }


def _write_snapshot(simulation: Simulation) -> float:
    """Seconds, summed over the ranks. It goes to the current directory, whose disk is the one that matters."""
    comm, profile = simulation.comm, simulation.engine.domain.profile
    doing = "write a snapshot in the current directory"
    folder = on_root(comm, doing, lambda: Path(tempfile.mkdtemp(prefix="parlbm-bench-", dir=".")), InputError)
    try:
        with Output(simulation, folder, walltime=1e9) as output:
            simulation.step()
            profile.reset()
            output.snapshot()
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder)
    return float(comm.allreduce(profile.seconds["output"] + profile.seconds["exchange"]))


def _round_trip(grid: Grid) -> float | None:
    """Nanoseconds per cell for a real FFT and back, on one core. Not for grids too large for one rank to hold."""
    if grid.size > _LARGEST_ROUND_TRIP:
        return None
    field, times = np.random.default_rng(0).random(grid.shape), []
    for _ in range(3):  # the first finds the caches cold
        started = time.perf_counter()
        scipy.fft.irfftn(scipy.fft.rfftn(field), grid.shape)
        times.append(time.perf_counter() - started)
    return 1e9 * min(times) / grid.size
