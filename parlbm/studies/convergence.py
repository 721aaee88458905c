"""`parlbm converge`: errors and orders on a sequence of grids or steps, for one ε or several."""

import contextlib
import itertools
import logging
import math
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from parlbm.arrays import AXES
from parlbm.data.formats import open_file
from parlbm.data.placement import place

from parlbm.parallel.runtime import MPI, Comm, check_launcher  # isort: skip  (MPI must come before h5py)


import numpy as np
import scipy.interpolate
import scipy.optimize

from parlbm import checks
from parlbm.case.case import Case
from parlbm.data.resampling import resample
from parlbm.diagnostics.diagnostics import norms
from parlbm.diagnostics.probes import Probes
from parlbm.errors import InputError, ResolutionWarning, suggest
from parlbm.grid.box import FEWEST_CELLS
from parlbm.imex.numerics import DEFAULT_TIME
from parlbm.lattice import LATTICES
from parlbm.names import ByName
from parlbm.output import hdf5
from parlbm.output.table import write_table
from parlbm.parallel.failure import on_root, together, warn
from parlbm.simulation.simulation import Simulation

NORMS = ("L1", "L2", "Linf")
COLUMNS = ("cells", *(column for norm in NORMS for column in (norm, f"{norm}_order")))
TABLE = "convergence.csv"
Row = dict[str, float]
_log = logging.getLogger("parlbm")


class Level(NamedTuple):
    """One run of a study. What is None is as the case has it."""

    cells: int | None
    step: float | None


def converge(
    case: Case,
    cells: Sequence[int] = (),
    reference: float | None = None,
    output: str | PathLike[str] | None = None,
    comm: Comm | None = None,
    *,
    steps: Sequence[float] = (),
    epsilons: Sequence[float] = (),
    column: str | None = None,
) -> list[Row]:
    """Run the case with each number of `cells` in x, with each of the `steps`, or with both in pairs; and all that for
    each of the `epsilons`. Collective. docs/commands.md says what the errors are measured against.

    With a `column` of the diagnostics, its last value takes the place of the errors. Returns the rows of
    convergence.csv, which goes with a plot to `output`, by default output/NAME-convergence. A missing order is NaN.
    """
    check_launcher()
    comm = MPI.COMM_WORLD if comm is None else comm
    folder, levels = default_directory(case) if output is None else Path(output), _levels(case, cells, steps)
    if column and reference is not None:
        raise InputError("--column compares the runs with each other, and takes no --reference.")
    values = sorted({checks.non_negative("--epsilon", epsilon) for epsilon in epsilons}, reverse=True)
    cases = [case.with_overrides({"model.epsilon": epsilon}) for epsilon in values] or [case]
    is_exact = "exact" in case.settings and reference is None and levels[0].cells and not values
    truths = [None if column or is_exact else _reference(one, levels[-1], reference) for one in cases]
    for level in filter(None, (*levels, *truths)):  # so that what is refused is so at once
        _at(case, level)
    on_root(comm, f"use the output directory '{folder}'", lambda: folder.mkdir(parents=True, exist_ok=True), InputError)
    series = []
    for one, truth in zip(cases, truths, strict=True):
        one = _pinned(one, levels[0], comm)
        found = _values(one, levels, column, comm) if column else _errors(one, levels, truth, folder, comm)
        own = {"epsilon": one.model.epsilon} if values else {}
        given = ({key: value for key, value in level._asdict().items() if value} for level in levels)
        series.append([own | level | row for level, row in zip(given, found, strict=True)])
    if is_exact and not column and (limit := _model_error(case, series[0])):
        warn(comm, limit)
    label = column or _subject(levels[-1], truths[0])
    if comm.rank == 0 and not column:
        _log.info("The %s, at t = %g:", label, case.end)
    on_root(comm, f"write to '{folder}'", lambda: _write(folder, series, label, is_error=not column))
    return [row for rows in series for row in rows]


def _levels(case: Case, cells: Sequence[int], steps: Sequence[float]) -> list[Level]:
    """From coarse to fine. Each step is the one that a run takes, which divides its time."""
    counts, span = sorted({checks.whole("--cells", n, FEWEST_CELLS) for n in cells}), case.end - case.start
    numbers = sorted({math.ceil(span / checks.positive("--steps", step) * (1 - 1e-10)) for step in steps})
    if not counts and not numbers:
        raise InputError("--cells needs at least one number. For the error in time, give --steps.")
    if counts and numbers and len(counts) != len(numbers):
        raise InputError(
            f"--cells and --steps go in pairs, but there are {len(counts)} and {len(numbers)} that differ."
        )
    if 0 in numbers:
        raise InputError("--steps needs a time.end after time.start.")
    return [Level(n, m and float(f"{span / m:.14g}")) for n, m in itertools.zip_longest(counts, numbers)]


def _reference(case: Case, finest: Level, given: float | None) -> Level:
    """Twice the cells; or a step that is much shorter, and if that is affordable follows any sound."""
    if finest.cells:
        cells = 2 * finest.cells if given is None else checks.whole("--reference", given, FEWEST_CELLS)
        if cells <= finest.cells:
            raise InputError(f"--reference is {cells}, but must be finer than the finest of --cells, {finest.cells}.")
        step = finest.step and finest.step * finest.cells / cells
        return Level(cells, step and _following_sound(case, step, case.grid.narrowest * case.grid.cells[0] / cells, 1))
    assert finest.step
    if given is not None and checks.positive("--reference", given) >= finest.step:
        raise InputError(f"With --steps, --reference is a step, and must be below the shortest, {finest.step:g}.")
    return Level(None, given or _following_sound(case, finest.step / 8, case.grid.narrowest, 4))


def _following_sound(case: Case, step: float, spacing: float, most_cut: float) -> float:
    """Shorter by up to that factor, if sound then crosses no more than a cell in it."""
    crossing = case.model.slowness * spacing
    return max(min(step, crossing / 2), step / most_cut) if crossing * most_cut > step else step


def _subject(finest: Level, truth: Level | None) -> str:
    if truth is None:
        return "velocity error against the exact solution"
    if not finest.cells:
        return "velocity error against a much shorter step"
    return f"{'velocity' if finest.step else 'vorticity'} error against {truth.cells} cells"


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


def on_cells(case: Case, counts: Sequence[int]) -> Case:
    """The same case on another grid."""
    changes: dict[str, Any] = {"grid.cells": list(counts)}
    for name, faces in case.grid.stretch.items():
        if isinstance(faces, list) and len(faces) != (count := counts[AXES.index(name)] + 1):
            curve = scipy.interpolate.PchipInterpolator(np.linspace(0, 1, len(faces)), faces)  # stands for the map
            changes[f"grid.stretch.{name}"] = curve(np.linspace(0, 1, count)).tolist()
    return case.with_overrides(changes)


def _at(case: Case, level: Level) -> Case:
    if level.cells:
        cells = case.grid.cells
        case = on_cells(case, [max(round(level.cells * m / cells[0]), FEWEST_CELLS) for m in cells])
    return case.with_overrides({"time.step": level.step, "time.max_step": None} if level.step else {})


def _pinned(case: Case, coarsest: Level, comm: Comm) -> Case:
    """A study of steps is about the tableau that the case takes by itself, which a fixed step would change. On one
    grid it also holds α, since an α that follows the flow from step to step adds a small error of first order."""
    if not coarsest.step:
        return case
    scheme = case.settings["scheme"]
    changes: dict[str, Any] = {}
    with _at(case, Level(coarsest.cells, None)).simulation(comm) as simulation:
        if scheme["time"] == DEFAULT_TIME:
            changes["scheme.time"] = simulation.tableau.name
        if not (coarsest.cells or isinstance(scheme.get("alpha"), float) or "dealias" in scheme):
            speed = max(simulation.diagnostics["max_speed"], simulation.engine.flow.limits().speed)
            changes["scheme.alpha"] = speed or None
    return case.with_overrides(changes)


@contextlib.contextmanager
def _finished(case: Case, level: Level, comm: Comm, check: Callable[[Simulation], object] = id) -> Iterator[Simulation]:
    case = _at(case, level)
    with case.simulation(comm) as simulation, warnings.catch_warnings():
        if comm.rank == 0:
            epsilon, name = simulation.problem.model.epsilon, simulation.tableau.name
            details = f", with ε = {epsilon:g}, {name} and Δt = {level.step or 0:.4g}"
            _log.info("Running %s on %s cells%s.", case.name, case.grid.label, details * bool(level.step))
        check(simulation)
        warnings.simplefilter("ignore", ResolutionWarning)  # coarse grids are the point
        simulation.run(case.end)
        yield simulation


def _errors(case: Case, levels: list[Level], truth: Level | None, folder: Path, comm: Comm) -> list[Row]:
    lattice, path = LATTICES[case.grid.dimensions], folder / f".reference-{comm.bcast(uuid.uuid4().hex)}.h5"
    groups = {"": list(lattice.velocity), "pressure_": ["pressure"]} if levels[0].step else {"": list(lattice.curl)}
    found: list[Row] = []
    try:
        if truth:
            with _finished(case, truth, comm) as run:
                domain, names = run.engine.domain, [name for names in groups.values() for name in names]
                shares = {name: domain.share(run.local(name, raw=True)) for name in names}
                hdf5.write_fields(domain, path, {}, shares, {name: run.engine.fields.offset(name) for name in names})
        for level in levels:
            with _finished(case, level, comm) as run:
                if truth:
                    errors = ((prefix, _against(run, path, names)) for prefix, names in groups.items())
                    found.append(
                        {prefix + norm: each[norm] for prefix, each in errors for norm in NORMS[2 * bool(prefix) :]}
                    )
                else:
                    found.append({norm: run.diagnostics[f"error_{norm}"] for norm in NORMS})
    finally:
        if comm.rank == 0:
            path.unlink(missing_ok=True)
    sizes = _sizes(levels)
    rows: list[Row] = [{} for _ in levels]
    for n, name in itertools.product(range(len(levels)), found[0]):
        error, coarser = found[n][name], n and found[n - 1][name]
        order = math.log(coarser / error) / math.log(sizes[n - 1] / sizes[n]) if coarser and error else math.nan
        rows[n] |= {name: error, f"{name}_order": order}
    return rows


def _sizes(levels: list[Level]) -> list[float]:
    return [1 / level.cells if level.cells else level.step or 0.0 for level in levels]


def _against(run: Simulation, truth: Path, names: list[str]) -> dict[str, float]:
    """At the fields' own points. Each rank reads the part of the reference that it needs."""
    domain = run.engine.domain
    with together(domain.comm, f"read '{truth}'"), contextlib.ExitStack() as stack:
        arrays, _ = open_file(str(truth), truth, run.grid.dimensions, stack)
        placed = {name: place(str(truth), arrays[name](), arrays, run.grid) for name in names}
        wanted = {name: resample(placed[name], domain.points(run.engine.fields.offset(name))) for name in names}
    return norms(domain, (run.local(name, raw=True) - wanted[name] for name in names))


def _values(case: Case, levels: list[Level], column: str, comm: Comm) -> list[Row]:
    """A column's last value. Each three in a row give an order, and Richardson's estimate of the limit."""

    def read(run: Simulation) -> float:
        places = case.settings["output"].get("probes")
        probes = Probes(run.engine.flow, run.engine.fields, places)(run.time, run.engine.clock.dt) if places else {}
        row = ByName(probes | run.diagnostics)
        if column not in row:
            raise InputError(f"--column: the diagnostics have no '{column:.60}'. {suggest(column, row)}")
        return float(row[column])

    values, sizes = [], _sizes(levels)
    for level in levels:
        with _finished(case, level, comm, check=read) as run:
            values.append(read(run))
    estimates = (_richardson(sizes[max(n - 2, 0) : n + 1], values[max(n - 2, 0) : n + 1]) for n in range(len(values)))
    return [
        {column: value, "order": p, "extrapolated": limit} for value, (p, limit) in zip(values, estimates, strict=True)
    ]


def _richardson(sizes: list[float], values: list[float]) -> tuple[float, float]:
    """p and the limit of value = limit + C·size^p. NaN unless three values approach one steadily."""
    if len(values) < 3:
        return math.nan, math.nan
    (a, b), (first, second) = np.divide(sizes[:2], sizes[2]), np.diff(values)

    def mismatch(p: float) -> float:
        return float((a**p - b**p) * second - (b**p - 1) * first)

    if not mismatch(0.1) * mismatch(20) < 0:
        return math.nan, math.nan
    order = float(scipy.optimize.brentq(mismatch, 0.1, 20))
    return order, float(values[2] + second / (b**order - 1))


def _write(folder: Path, series: list[list[Row]], label: str, is_error: bool) -> None:
    from parlbm.plotting import drawing, studies  # only rank 0 needs Matplotlib

    first, path = series[0], folder / "convergence.png"
    key, xlabel, symbol = ("cells", "cells in x", "N") if "cells" in first[0] else ("step", "Δt", "Δt")
    sizes, names = [row[key] for row in first], [f"ε = {rows[0].get('epsilon', 0):g}" for rows in series]

    def by_epsilon(column: str) -> dict[str, list[float]]:
        return {name: [row[column] for row in rows] for name, rows in zip(names, series, strict=True)}

    if not is_error:
        studies.draw_values(path, xlabel, sizes, {label: by_epsilon(label)})
    elif len(series) == 1:
        drawn = drawing.figure(5.5, 4.2)
        shown = (name for name in (*NORMS, "pressure_Linf") if name in first[0])
        curves = {name.replace("inf", "∞").replace("_", ", "): [row[name] for row in first] for name in shown}
        studies.draw_errors(drawn.subplots(), sizes, curves, label, xlabel)
        drawing.save(drawn, path)
    else:
        shown_errors = {"Linf": label} | ({"pressure_Linf": "pressure error"} if "pressure_Linf" in first[0] else {})
        drawn = drawing.figure(10.5, 4.2 * len(shown_errors))
        for (left, right), (column, what) in zip(
            drawn.subplots(len(shown_errors), 2, squeeze=False), shown_errors.items(), strict=True
        ):
            studies.draw_errors(left, sizes, by_epsilon(column), f"largest {what}", xlabel)
            curves = {f"{symbol} = {size:.4g}": [rows[n][column] for rows in series] for n, size in enumerate(sizes)}
            studies.draw_against_epsilon(right, [rows[0]["epsilon"] for rows in series], curves, "")
        drawing.save(drawn, path)
    write_table(folder / TABLE, list(first[0]), (row for rows in series for row in rows))
