"""`parlbm converge`: errors and orders on a sequence of grids."""

import contextlib
import logging
import math
import uuid
import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from parlbm.parallel.runtime import MPI, Comm, check_launcher  # isort: skip  (MPI must come before h5py)


import numpy as np

from parlbm import checks
from parlbm.case.case import Case
from parlbm.data.resampling import Sampled, resample
from parlbm.diagnostics.diagnostics import norms
from parlbm.errors import InputError, ResolutionWarning
from parlbm.grid.box import FEWEST_CELLS
from parlbm.lattice import LATTICES
from parlbm.output import files, hdf5
from parlbm.parallel.failure import on_root, together, warn
from parlbm.reading import open_hdf5
from parlbm.simulation.simulation import Simulation

NORMS = ("L1", "L2", "Linf")
COLUMNS = ("cells", *(column for norm in NORMS for column in (norm, f"{norm}_order")))
TABLE = "convergence.csv"
Row = dict[str, float]
_log = logging.getLogger("parlbm")


def converge(
    case: Case,
    cells: Sequence[int],
    reference: int | None = None,
    output: str | PathLike[str] | None = None,
    comm: Comm | None = None,
) -> list[Row]:
    """Run the case with each number of `cells` in x; y and z keep their ratios. Collective.

    The error at the end time is that of the velocity against [exact]. Without that table, or with `reference`, it
    is that of the vorticity against a run on `reference` cells, by default twice the finest. Returns the rows of
    convergence.csv, which goes with a plot to `output`, by default output/NAME-convergence. A missing order is NaN.
    """
    check_launcher()
    comm = MPI.COMM_WORLD if comm is None else comm
    counts, folder = (
        sorted({checks.whole("--cells", n, FEWEST_CELLS) for n in cells}),
        default_directory(case) if output is None else Path(output),
    )
    if not counts:
        raise InputError("--cells needs at least one number.")
    if reference is None and "exact" not in case.settings:
        reference = 2 * counts[-1]
    if reference is not None and reference <= counts[-1]:
        raise InputError(f"--reference is {reference}, but must be finer than the finest of --cells, {counts[-1]}.")
    cases = {n: _resized(case, n) for n in (*counts, *([reference] if reference else []))}
    on_root(comm, f"use the output directory '{folder}'", lambda: folder.mkdir(parents=True, exist_ok=True), InputError)
    truth = folder / f".reference-{comm.bcast(uuid.uuid4().hex)}.h5"
    rows: list[Row] = []
    try:
        if reference:
            with _finished(cases[reference], comm) as run:
                curl = {
                    name: run.engine.domain.share(run.local(name, raw=True))
                    for name in LATTICES[case.grid.dimensions].curl
                }
                hdf5.write_fields(
                    run.engine.domain, truth, {}, curl, {name: run.engine.fields.offset(name) for name in curl}
                )
        for n in counts:
            with _finished(cases[n], comm) as run:
                errors = _against(run, truth) if reference else {k: run.diagnostics[f"error_{k}"] for k in NORMS}
            rows.append({"cells": n, **errors, **_orders(rows[-1] if rows else None, n, errors)})
    finally:
        if comm.rank == 0:
            truth.unlink(missing_ok=True)
    if not reference and (limit := _model_error(case, rows)):
        warn(comm, limit)
    label = f"vorticity error against {reference} cells" if reference else "velocity error against the exact solution"
    on_root(comm, f"write to '{folder}'", lambda: _write(folder, rows, label))
    return rows


def _model_error(case: Case, rows: list[Row]) -> str | None:
    """Why an error against the exact solution may have stopped falling."""
    if (epsilon := case.settings["model"]["epsilon"]) > 1e-6 and rows[-1]["L2_order"] < 1:
        return (
            "The error has stopped falling. If [exact] is an incompressible flow, the model differs from it by a share "
            f"of about (ε·max|u|)², and ε is {epsilon:g}. Set model.epsilon = 0, or give --reference to compare with a "
            "finer run of the same model."
        )
    return None


def default_directory(case: Case) -> Path:
    return Path("output", f"{case.name}-convergence")


def _resized(case: Case, n: int) -> Case:
    cells = case.grid.cells
    return case.with_overrides({"grid.cells": [max(round(n * m / cells[0]), FEWEST_CELLS) for m in cells]})


@contextlib.contextmanager
def _finished(case: Case, comm: Comm) -> Iterator[Simulation]:
    if comm.rank == 0:
        _log.info("Running %s on %s cells.", case.name, case.grid.label)
    with case.simulation(comm) as simulation, warnings.catch_warnings():
        warnings.simplefilter("ignore", ResolutionWarning)  # coarse grids are the point
        simulation.run(case.end)
        yield simulation


def _against(run: Simulation, truth: Path) -> dict[str, float]:
    """At the vorticity's own points. Each rank reads the part of the reference that it needs."""
    domain, names = run.engine.domain, LATTICES[run.grid.dimensions].curl
    with together(domain.comm, f"read '{truth}'"), open_hdf5(truth) as file:
        offsets = {name: run.engine.fields.offset(name) for name in names}
        wanted = {
            name: resample(Sampled(file[name], tuple(np.add(at, np.divide(run.grid.bounded, 2)))), domain.points(at))
            for name, at in offsets.items()
        }
    return norms(domain, (run.local(name, raw=True) - wanted[name] for name in names))


def _orders(coarser: Row | None, cells: int, errors: dict[str, float]) -> Row:
    return {
        f"{norm}_order": math.log(coarser[norm] / errors[norm]) / math.log(cells / coarser["cells"])
        if coarser and coarser[norm] and errors[norm]
        else math.nan
        for norm in NORMS
    }


def _write(folder: Path, rows: list[Row], label: str) -> None:
    from parlbm.plotting import drawing  # only rank 0 needs Matplotlib

    drawn = drawing.figure(5.5, 4.2)
    curves = {norm.replace("inf", "∞"): [row[norm] for row in rows] for norm in NORMS}
    drawing.draw_errors(drawn.subplots(), [row["cells"] for row in rows], curves, label)
    drawing.save(drawn, folder / "convergence.png")
    lines = [COLUMNS, *(["" if math.isnan(row[column]) else repr(row[column]) for column in COLUMNS] for row in rows)]
    files.write_text(folder / TABLE, "".join(",".join(line) + "\n" for line in lines))
