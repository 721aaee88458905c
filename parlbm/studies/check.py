"""`parlbm check`: what a job will do and need, before it waits in a queue."""

import contextlib
import dataclasses
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.case.case import Case, load_case
from parlbm.case.keys import Overrides
from parlbm.errors import GridError, GridWarning, InputError, ParlbmWarning, RunError
from parlbm.grid.domain import check_indices
from parlbm.grid.layout import process_grid
from parlbm.imex.discretisation import ghost_width, inspect_grid
from parlbm.parallel import environment
from parlbm.parallel.runtime import MPI
from parlbm.studies.convergence import on_cells
from parlbm.studies.trials import Preview, Trial, coarsened

from parlbm.output.directory import check_free  # isort: skip  (h5py must come after MPI)

SAMPLE, _PREVIEW = 2**19, {2: 2**12, 3: 2**14}
"""The most cells of a `Trial`, and of a `Preview`."""
_TRANSPOSED = 24
"""Bytes a cell, for the transforms of several ranks."""
_SHARED_NODE = 1.2
"""How much slower a rank is when others work beside it."""


@dataclasses.dataclass
class Report:
    """What `check` found. An estimate is NaN if the sample could not start."""

    cells: tuple[int, ...]
    sample: tuple[int, ...]
    """The cells on which the start was tried."""
    patches: tuple[int, ...]
    doubts: list[str] = dataclasses.field(default_factory=list)
    """What a coarse sample said of its own grid, which need not hold for the job's."""
    cells_across: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    first_step: float = math.nan
    steps: float = math.nan
    end: float = math.nan
    """It is before time.end if the run will stop once steady."""
    seconds: float = math.nan
    bytes_per_rank: float = math.nan
    disk_bytes: float = math.nan
    picture: Path | None = None


def check(
    case: Case | str | os.PathLike[str] | Mapping[str, Any],
    overrides: Overrides = (),
    ranks: int = 1,
    output: str | os.PathLike[str] | None = None,
) -> Report:
    """Refuse and warn as the start of a run on so many `ranks` would, estimate what it needs, and draw setup.png in
    `output`, by default the run's directory. It works on the calling rank alone."""
    case = case.with_overrides(overrides) if isinstance(case, Case) else load_case(case, overrides)
    grid, numerics, folder = case.grid, case.numerics, Path(output or case.directory)
    ghost, at_most = ghost_width(grid, numerics), numerics.bytes_per_cell(grid.dimensions, 1.0)
    patches = process_grid(grid.cells, checks.whole("--ranks", ranks, 1), max(ghost, 1), bool(numerics.scheme.dealias))
    report = Report(grid.cells, coarsened(grid, min(SAMPLE, environment.available_memory() / 4 / at_most)), patches)
    for may_refuse in (lambda: check_indices(grid, ranks), lambda: check_free(folder, False, False)):
        try:
            may_refuse()
        except InputError as error:  # the job may have another PETSc, or other options
            warnings.warn(str(error), ParlbmWarning, stacklevel=2)
    if report.sample != grid.cells:
        inspect_grid(grid, numerics, MPI.COMM_SELF)
    preview, trial = None, None
    with contextlib.suppress(InputError):
        preview = Preview(on_cells(case, coarsened(grid, _PREVIEW[grid.dimensions])), grid)
    with _doubting(report):
        trial = Trial(on_cells(case, report.sample), grid)
    own = math.prod(-(-n // parts) + 2 * ghost for n, parts in zip(grid.cells, patches, strict=True))
    if trial:
        scale = own / math.prod(n + 2 * ghost for n in report.sample)
        transposes = ranks > 1 and (numerics.solver == "fft" or bool(numerics.scheme.dealias))
        report.bytes_per_rank = trial.library_bytes + trial.field_bytes * scale + own * _TRANSPOSED * transposes
        _count_steps(report, case, trial, preview)
        _add_costs(report, case, trial, preview.step_seconds if preview else 0.0, scale)
    from parlbm.plotting import setup  # only now, since a run does not have Matplotlib in its memory

    bodies = trial.bodies if trial else {}
    spans = {name: span for name, body in bodies.items() if (span := body.span(grid)) is not None}
    report.cells_across = {name: np.ptp(span, axis=1).tolist() for name, span in spans.items()}
    report.picture = setup.draw(case.name, case.settings, grid, bodies, spans, folder / "setup.png")
    return report


@contextlib.contextmanager
def _doubting(report: Report) -> Iterator[None]:
    is_coarse, said = report.sample != report.cells, list[warnings.WarningMessage]()
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", ParlbmWarning)
            yield
    except (GridError, RunError) as error:
        if not is_coarse:
            raise
        report.doubts.append(str(error))
    finally:
        for one in said:
            if not (is_coarse and issubclass(one.category, GridWarning)):
                warnings.warn(one.message, stacklevel=4)
            elif not str(one.message).startswith("grid."):  # the job's own grid has been inspected
                report.doubts.append(str(one.message))


def _count_steps(report: Report, case: Case, trial: Trial, preview: Preview | None) -> None:
    """Each step of the preview counts as one, or as several if the job's finer grid needs shorter ones. So the short
    steps at a start or a pulse count only where they are taken. After the preview, the pace stays as it last was."""
    output = case.settings["output"]
    report.end = preview.end if preview else case.end
    span = report.end - case.start
    longest = min(output.get(key, span) for key in ("every", "spectra", "slices_every")) or math.inf
    report.first_step = min(trial.first_step, longest)
    if not (preview and preview.stable_steps):
        report.steps = math.ceil(span / report.first_step)
        return
    times = np.array(preview.times)
    looks, stable = np.transpose(preview.stable_steps)
    rates = np.interp((times[1:] + times[:-1]) / 2, looks, 1 / np.minimum(stable, longest))
    counts = np.cumsum(np.r_[0, np.maximum(np.diff(times) * rates, 1)])
    recent = 3 * (times.size - 1) // 4
    pace = (counts[-1] - counts[recent]) / (times[-1] - times[recent])
    report.steps = math.ceil(counts[-1] + pace * (report.end - times[-1]) - 1e-6)


def _add_costs(report: Report, case: Case, trial: Trial, overhead: float, scale: float) -> None:
    """`overhead` is the time of a step on a tiny grid, and `scale` the size of a rank's patch over the sample's."""
    output, ranks, size = case.settings["output"], math.prod(report.patches), case.grid.size / math.prod(report.sample)
    snapshots, slices = (
        1 + math.ceil((report.end - case.start) / every - 1e-9) if every else 2
        for every in (output.get("every"), output.get("slices_every", output.get("every")))
    )
    wholes = snapshots * trial.snapshot_bytes + 3 * trial.checkpoint_bytes  # the last two, and one being written
    report.disk_bytes = size * wholes + size ** (2 / 3) * slices * trial.slice_bytes + report.steps * trial.row_bytes
    overhead = min(overhead / 2, trial.pace.seconds)
    step = overhead * (1 + (ranks > 1)) + (trial.pace.seconds - overhead) * scale * (_SHARED_NODE if ranks > 1 else 1)
    report.seconds = (
        1
        + trial.start_seconds * max(scale, 1)
        + report.steps * step
        + report.disk_bytes * trial.seconds_per_byte / min(ranks, 8)
    )
