"""`parlbm sweep`: a run for each combination of some keys' values, with one table and one picture."""

import contextlib
import hashlib
import itertools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from parlbm.parallel.runtime import MPI, Comm, check_launcher  # isort: skip  (MPI must come before h5py)

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.case.case import Case
from parlbm.errors import InputError, ParlbmError, suggest
from parlbm.names import normalised
from parlbm.output import files, settings
from parlbm.output.results import Results
from parlbm.output.table import write_table
from parlbm.parallel.failure import all_ranks_arrive, on_root, warn
from parlbm.simulation.simulation import Simulation

MOST_RUNS, _MOST_PANELS = 1000, 12
TABLE, PICTURE, FINISHED = "sweep.csv", "sweep.png", "finished.toml"
"""The last is put into a run's directory when it has reached its end, and holds the settings that it was asked for."""
STATUS = "status.txt"
"""Likewise, with how the run last ended: one of the following."""
_FINISHED, _STEADY, _NOT_STEADY, _FAILED = "finished", "steady", "not steady", "failed"
_UNDRAWN = ("step", "time", "dt", "wall_seconds", "iterations", "max_divergence")
_log = logging.getLogger("parlbm")


class _Run:
    """One combination of values. If they make no valid case, `error` says why."""

    def __init__(self, base: Case, values: dict[str, Any], folder: Path) -> None:
        self.values, self.label = values, ",".join(f"{key}={_text(value)}" for key, value in values.items())
        safe = re.sub(r"[^A-Za-z0-9_.=,+-]", "_", self.label)[:100]
        suffix = f"-{hashlib.sha256(self.label.encode(errors='replace')).hexdigest()[:8]}" * (safe != self.label)
        self.directory, self.error = folder / (safe + suffix), None
        self.results: dict[str, float] | None = None
        self.has_failed = False
        try:
            self.case = base.with_overrides(values)
        except InputError as error:
            self.error = error

    def _settings(self) -> settings.Settings:
        """Without the directory, so that a sweep can be moved."""
        tables = self.case.settings
        return tables | {"output": {key: value for key, value in tables["output"].items() if key != "directory"}}

    def is_finished(self) -> bool:
        path = self.directory / FINISHED
        is_done = not self.error and path.is_file() and self.status() not in ("", _FAILED)
        return is_done and settings.read(path) == settings.dumps(self._settings())

    def status(self) -> str:
        """It is empty until the run has ended."""
        if self.error or self.has_failed:
            return _FAILED
        path = self.directory / STATUS
        return path.read_text().strip() if path.is_file() else ""

    def reopen(self) -> None:
        """A finished run may go on for longer, or write more. With other numerics it would just keep its old result."""
        if (path := self.directory / FINISHED).is_file():
            changes = settings.changes(settings.read(path), self._settings(), str(self.directory))
            if changed := [text for key, text in changes.items() if not key.startswith(("output.", "diagnostics."))]:
                raise InputError(f"It has finished with other settings: {'; '.join(changed)}. Choose another --output.")
            path.unlink()
        (self.directory / STATUS).unlink(missing_ok=True)

    def mark_failed(self) -> None:
        """A finished run that could not go on with other settings keeps its mark, for a sweep with its own."""
        self.has_failed = True
        with contextlib.suppress(OSError):  # the disk may be why it failed
            if self.directory.is_dir() and not (self.directory / FINISHED).exists():
                files.write_text(self.directory / STATUS, f"{_FAILED}\n")

    def mark_finished(self, status: str) -> None:
        files.write_text(self.directory / STATUS, f"{status}\n")
        files.write_text(self.directory / FINISHED, settings.dumps(self._settings()))


class Sweep:
    """The runs of a sweep, the last key changing fastest. Collective."""

    def __init__(
        self,
        case: Case,
        vary: Mapping[str, Sequence[Any]],
        columns: Sequence[str] = (),
        average_from: float | None = None,
        output: str | PathLike[str] | None = None,
        comm: Comm | None = None,
    ) -> None:
        check_launcher()
        self._comm, self._name = MPI.COMM_WORLD if comm is None else comm, case.name
        self.folder = Path("output", f"{case.name}-sweep") if output is None else Path(output)
        self._vary, self._columns = _checked(vary), list(dict.fromkeys(map(normalised, columns)))
        self._since = None if average_from is None else checks.non_negative("--average-from", average_from)
        combinations = (
            dict(zip(self._vary, values, strict=True)) for values in itertools.product(*self._vary.values())
        )
        self._runs = [_Run(case, values, self.folder) for values in combinations]
        if all(run.error for run in self._runs):
            raise InputError(f"--vary {self._runs[0].label:.100}: {self._runs[0].error}")
        if self._since is not None and self._since >= (end := min(run.case.end for run in self._runs if not run.error)):
            raise InputError(f"--average-from is {self._since:g}, but must be before time.end, {end:g}.")
        self.failures: list[str] = []

    def run(self, task: int | None = None, **stopping: Any) -> bool:
        """All runs that have not finished, or that numbered `task`. One that fails is added to `failures`. False if
        one was asked to stop. `stopping` is for `Case.run`."""
        comm, runs, count = self._comm, self._runs, len(self._runs)
        if task is not None and checks.whole("--task", task, 0) >= count:
            raise InputError(f"--task is {task}, but this sweep's {count} runs are numbered from 0 to {count - 1}.")
        on_root(
            comm,
            f"use the output directory '{self.folder}'",
            lambda: self.folder.mkdir(parents=True, exist_ok=True),
            InputError,
        )
        for n in range(count) if task is None else [int(task)]:
            is_finished = on_root(comm, f"read '{runs[n].directory}'", runs[n].is_finished)
            if comm.rank == 0:
                _log.info("Task %d of 0 to %d: %s%s", n, count - 1, runs[n].label, ": already done" * is_finished)
            goes_on = is_finished or self._attempt(runs[n], stopping)
            if not is_finished or task is not None or n == count - 1:
                on_root(comm, f"write to '{self.folder}'", self._tabulate)
            if not goes_on:
                return False
        on_root(comm, f"write to '{self.folder}'", self._draw)
        return True

    def _attempt(self, run: _Run, stopping: Mapping[str, Any]) -> bool:
        comm, unknown = self._comm, []
        ending = [_FINISHED]

        def note_ending(simulation: Simulation) -> None:
            if simulation.engine.steadiness.is_watched:
                ending[0] = _STEADY if simulation.is_steady else _NOT_STEADY

        def begin(simulation: Simulation, _: object) -> None:
            simulation.add_callback(note_ending, at_end=True)
            names = on_root(comm, f"read '{run.directory}'", lambda: list(Results(run.directory).diagnostics()))
            unknown.extend(self._unknown(names))
            if unknown:
                raise InputError(unknown[0])

        try:
            if run.error:
                raise run.error
            on_root(comm, f"use '{run.directory}'", run.reopen, InputError)
            if not run.case.run(run.directory, resume=True, on_start=begin, comm=comm, **stopping):
                return False
            on_root(comm, f"write to '{run.directory}'", lambda: run.mark_finished(ending[0]))
            if ending[0] == _NOT_STEADY:
                warn(comm, f"The run {run.label} was not steady at its end, so its row is no steady result.")
        except ParlbmError as error:
            if unknown:
                raise InputError(unknown[0]) from None
            if not all_ranks_arrive(comm):
                raise
            self.failures.append(run.label)
            on_root(comm, f"write to '{run.directory}'", run.mark_failed)
            warn(comm, f"The run {run.label} failed, and its row stays empty. {error}")
        return True

    def _unknown(self, names: Sequence[str]) -> list[str]:
        missing = (name for name in self._columns if name not in names)
        return [f"--columns: the diagnostics have no '{name:.60}'. {suggest(name, names)}" for name in missing]

    def _collect(self) -> bool:
        """Read the runs that have finished since the last time. True if there were any."""
        new = [run for run in self._runs if run.results is None and run.is_finished()]
        for run in new:
            run.results = {}
            try:
                history = Results(run.directory).diagnostics()
            except InputError as error:
                warn(self._comm, f"The row of {run.label} stays empty. {error}")
                self.failures.append(run.label)
                run.has_failed = True
                continue
            for message in self._unknown(list(history)):
                raise InputError(message)
            for name in self._columns or history:
                run.results |= _summary(name, history["time"], history[name], self._since)
        return bool(new)

    def _tabulate(self) -> None:
        """Another task may finish meanwhile, and its table must not be replaced by an older one."""
        self._collect()
        while True:
            write_table(self.folder / TABLE, list(dict.fromkeys([*self._vary, *self._names(), "status"])), self._rows())
            if not self._collect():
                return

    def _names(self) -> list[str]:
        asked = (name for column in self._columns for name in _summary_names(column, self._since))
        return list(dict.fromkeys([*asked, *(name for run in self._runs for name in run.results or ())]))

    def _rows(self) -> list[dict[str, Any]]:
        empty = dict.fromkeys(self._names(), math.nan)
        rows = []
        for run in self._runs:
            status = run.status()
            if run.results is None and status != _FAILED:  # it has ended only with other settings
                status = ""
            values = {key: _shown(value) for key, value in run.values.items()}
            rows.append(values | empty | (run.results or {}) | {"status": status})
        return rows

    def rows(self) -> list[dict[str, Any]]:
        """Those of the table, on every rank. What is missing is NaN."""
        return on_root(self._comm, "collect the results", self._rows)

    def _draw(self) -> None:
        """Against the first key, with a line for each combination of the others."""
        from parlbm.plotting.studies import draw_values  # only rank 0 needs Matplotlib

        (key, values), *others = self._vary.items()
        rows, stride = self._rows(), len(self._runs) // len(values)
        labels = [", ".join(f"{name} = {row[name]}" for name, _ in others) for row in rows[:stride]]
        drifts = [drift for name in self._names() for drift in _summary_names(name, self._since)[1:]]
        names = self._columns or [
            name
            for name in self._names()
            if name not in (*_UNDRAWN, "status", *drifts) and any(abs(row[name]) > 0 for row in rows)
        ]
        panels = {
            name: {label: [row[name] for row in rows[n::stride]] for n, label in enumerate(labels)}
            for name in names[-_MOST_PANELS:]
        }
        title = f"{self._name}: {'at the end' if self._since is None else f'means from t = {self._since:g}'}"
        if panels:
            draw_values(self.folder / PICTURE, key, [*map(_shown, values)], panels, title)


def sweep(
    case: Case,
    vary: Mapping[str, Sequence[Any]],
    columns: Sequence[str] = (),
    average_from: float | None = None,
    task: int | None = None,
    output: str | PathLike[str] | None = None,
    comm: Comm | None = None,
) -> list[dict[str, Any]]:
    """What `parlbm sweep` does. `vary` is such as {"model.viscosity": [0.1, 0.01]}. Returns the rows of sweep.csv,
    with NaN for the results of a run that failed or has yet to finish. Collective."""
    study = Sweep(case, vary, columns, average_from, output, comm)
    study.run(task)
    return study.rows()


def _checked(vary: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("A sweep needs a key to vary, as in --vary model.viscosity=0.1,0.01.")
    checked = {}
    for key, given in vary.items():
        if isinstance(given, str) or not hasattr(given, "__len__") or not len(given):
            raise InputError(f"--vary {key:.60} needs a list of values, as in --vary {key:.60}=1,2,3.")
        if key.strip().lower() == "output.directory":
            raise InputError("--vary output.directory: a sweep names its directories itself, within --output.")
        checked[key] = values = [value.item() if isinstance(value, np.generic) else value for value in given]
        if len(set(map(_text, values))) < len(values):
            raise InputError(f"--vary {key:.60} has a value twice. Keep one; decimals take a point.")
    if (count := math.prod(map(len, checked.values()))) > MOST_RUNS:
        raise InputError(f"The sweep has {count} runs, more than the limit of {MOST_RUNS}.")
    return checked


def _shown(value: Any) -> float | str:
    """A number stays one."""
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, int | float) else str(value)


def _text(value: Any) -> str:
    """100 and 1e2 name the same run."""
    return str(shown).removesuffix(".0") if isinstance(shown := _shown(value), float) else str(shown)


def _summary_names(column: str, since: float | None) -> list[str]:
    return [column] if since is None else [column, f"{column}_drift"]


def _summary(column: str, time: Array, values: Array, since: float | None) -> dict[str, float]:
    """The last value; or the mean from `since` on, and by how much that of its second half exceeds that of its first.
    A flow that was steady before then keeps its last value."""
    results = [float(values[-1]), 0.0]
    if since is not None and since < time[-1]:
        start = max(since, time[0])
        middle = (start + time[-1]) / 2
        first = _mean(time, values, start, middle)
        second = _mean(time, values, middle, time[-1])
        results = [(first + second) / 2, second - first]
    return dict(zip(_summary_names(column, since), results, strict=False))


def _mean(time: Array, values: Array, start: float, stop: float) -> float:
    times = np.r_[start, time[(time > start) & (time < stop)], stop]
    samples = np.asarray(np.interp(times, time, values))
    return float(np.diff(times) @ (samples[1:] + samples[:-1]) / (2 * (stop - start)))
