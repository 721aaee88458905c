"""`Output`: writes a simulation's directory as it runs, resumes from it, and stops the run when asked."""

import contextlib
import logging
import math
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from parlbm import checks
from parlbm.diagnostics.columns import merged
from parlbm.diagnostics.field_names import added_fields, checked_fields
from parlbm.errors import InputError
from parlbm.features.registry import by_table
from parlbm.grid.domain import Share
from parlbm.model import DEFAULT_EPSILON
from parlbm.output import checkpoint, files, hdf5, sharing, stopping
from parlbm.output.directory import Plan, RunDirectory
from parlbm.output.recorder import Recorder
from parlbm.output.requests import Requests
from parlbm.output.settings import Settings, dumps
from parlbm.parallel.environment import wall_seconds
from parlbm.parallel.failure import on_root, together, warn
from parlbm.parallel.signals import listen
from parlbm.simulation.simulation import Simulation

_log = logging.getLogger("parlbm")
_METHOD_KEYS = ("scheme.time", "scheme.viscosity", "solver.method")


class Output:
    """Writes the directory of a run. It follows every `simulation.run`, each of which ends with a snapshot and a
    checkpoint. Collective.

    The arguments up to `checkpoint_minutes` are the case file's [output] keys; `resume`, `overwrite` and
    `walltime` (seconds since the process started, or "H:MM:SS") are the options of `parlbm run`. With `signals`,
    SIGTERM, SIGINT and SIGUSR1 stop the run cleanly until `close`. `settings` adds tables to case.toml.
    """

    def __init__(
        self,
        simulation: Simulation,
        directory: str | PathLike[str],
        *,
        every: float | None = None,
        fields: str | Iterable[str] | None = None,
        probes: Mapping[str, Sequence[float]] | None = None,
        averages: Mapping[str, Any] | None = None,
        average_from: float | None = None,
        spectra: float | None = None,
        profiles: Mapping[str, Any] | None = None,
        profile_axis: str | None = None,
        slices: Mapping[str, Mapping[str, float]] | None = None,
        slices_every: float | None = None,
        lines: Mapping[str, Mapping[str, Any]] | None = None,
        surfaces: str | Iterable[str] | None = None,
        checkpoint_minutes: float = 10.0,
        resume: bool = False,
        overwrite: bool = False,
        walltime: float | str | None = None,
        signals: bool = False,
        settings: Settings | None = None,
    ) -> None:
        self.directory = Path(directory).absolute()
        self.stopped: str | None = None
        """Why the last `run` returned early, if it was asked to."""
        self._simulation, self._comm = simulation, simulation.comm
        self._fields = checked_fields(fields, simulation.grid.dimensions, added_fields(simulation.problem))
        requests = Requests.checked(
            simulation.grid, probes, averages, average_from, spectra, profiles, profile_axis, slices, slices_every,
            lines, surfaces, simulation.problem.bodies,
        )  # fmt: skip
        self._interval = 60 * checks.non_negative("output.checkpoint_minutes", checkpoint_minutes)
        every = checks.optional_positive("output.every", every)
        # The directory is left out, so that a copy of the run does not point back at the original.
        own = {"fields": list(self._fields), "checkpoint_minutes": checkpoint_minutes, **requests.table()}
        tables = {**simulation.settings, **(settings or {}), "output": own | ({"every": every} if every else {})}
        self._is_case = "initial" in tables
        self._watch = stopping.StopWatch(self.directory, self._deadline(walltime), self._comm.rank == 0)
        self._snapshots, self._snapshot_step, self._checkpoint_step = 0, -1, -1
        self._checkpoint_wall, self._checkpoint_is_stable, self._checkpoint_case = wall_seconds(), False, ""
        with contextlib.ExitStack() as held:
            if signals:
                held.callback(listen())
            self.resumed = self._open(held, tables, requests, resume, overwrite)
            """Whether the simulation was set back to a checkpoint."""
            self._release = weakref.finalize(self, held.pop_all().close)
        if self._recorder.means:
            simulation.add_callback(self._average)
        if self._recorder.awaits_averages:  # so that a step lands there
            simulation.add_callback(self._begin_averages, every=requests.average_from)
        if requests.spectra:
            simulation.add_callback(self._spectrum, every=requests.spectra)
        if requests.slices and (interval := requests.slices_every or every):
            simulation.add_callback(self._slice, every=interval)
        if every:
            simulation.add_callback(self._snapshot, every=every)
        simulation.should_stop = self._should_stop
        simulation.add_callback(self._after_step)
        simulation.add_callback(self._after_run, at_end=True)

    def _deadline(self, walltime: float | str | None) -> float:
        if isinstance(walltime, str):
            return stopping.parse_duration(walltime)
        if walltime is not None:
            return checks.non_negative("walltime", walltime)
        left = on_root(self._comm, "ask Slurm for the time limit", stopping.slurm_seconds_left, InputError)
        if left is None:
            warn(self._comm, "Slurm did not tell this job's time limit. Give --walltime to stop before it.")
            return math.inf
        return wall_seconds() + left - min(60.0, 5 + 0.05 * left)

    def _open(
        self, held: contextlib.ExitStack, tables: Settings, requests: Requests, resume: bool, overwrite: bool
    ) -> bool:
        comm, doing = self._comm, f"use the output directory '{self.directory}'"
        with together(comm, doing, InputError):
            if comm.rank == 0:
                self._root = RunDirectory(self.directory, self._simulation.grid)
                held.callback(self._root.close)
        sharing.check_directory(comm, self.directory)
        simulation = self._simulation
        stored = on_root(comm, doing, lambda: self._root.settings_so_far(), InputError) if resume else {}
        changed = simulation.keep_feature_defaults(stored)
        if "populations" in self._fields and not simulation.steps:
            simulation.keep_defaults(epsilon=DEFAULT_EPSILON)
        if stored:
            scheme = stored.get("scheme", {})
            simulation.keep_defaults(scheme.get("time"), stored["model"]["epsilon"], scheme.get("alpha"))
        self._recorder = Recorder(simulation.engine, self.directory, requests)
        tables = {**tables, **{name: simulation.settings[name] for name in ("model", "scheme", *changed)}}
        self._case = dumps(tables)
        plan = on_root(comm, doing, lambda: self._root.inspect(tables, resume, overwrite), InputError)
        if header := plan.header:
            self._resume(header, plan)
        row, first = self._row(), {} if header else self._shares()
        self._recorder.start(resumed=header is not None)
        hdf5.check_finite(self._simulation.engine.domain, files.snapshot_path(self.directory, 0), first)
        # All that can be refused has been, and no file has changed. From here on, an error is one of the run.
        on_root(comm, doing, lambda: self._root.begin(self._case, list(row), plan))
        self._recorder.take_over_files(self._checkpoint_case)
        if comm.rank == 0 and comm.size > 1 and (reason := hdf5.why_through_root(self.directory)):
            _log.info("Rank 0 writes the files, piece by piece, because %s.", reason)
        if not header:
            on_root(comm, f"write '{self.directory / files.DIAGNOSTICS}'", lambda: self._root.table.append(row))
            with self._writing():
                self._write_snapshot(first)
            first.clear()
            self._slice(self._simulation)
            self.checkpoint()
        return header is not None

    def _resume(self, header: checkpoint.Header, plan: Plan) -> None:
        comm, engine = self._comm, self._simulation.engine
        given = engine.origin
        same_method = not any(key in _METHOD_KEYS or key.partition(".")[0] in by_table() for key in plan.changed)
        checkpoint.restore(engine, self._recorder, self.directory / plan.file, header, same_method)
        self._snapshots, self._snapshot_step = header.snapshots, header.snapshot_step
        self._checkpoint_step, self._checkpoint_is_stable = engine.clock.steps, header.unstable_from is None
        self._checkpoint_case = header.case
        if plan.changed:
            warn(comm, f"The run continues with changed settings: {'; '.join(plan.changed.values())}.")
        if header.unstable_from is not None:
            warn(
                comm,
                f"This run's step was past the stable one at t = {header.unstable_from:g}, so the state that it "
                "continues from may be spoilt.",
            )
        # A case is resumed from rest, and its settings have been compared.
        if (
            given and given.tolerance and not self._is_case and engine.origin and given.differs(engine.origin)
        ):  # rest is only a stand-in
            warn(
                comm,
                f"The initial flow is not the one that the run in '{self.directory}' began with, and is ignored: the "
                f"run continues from t = {header.time:g}. To use it, give overwrite=True or another directory. To "
                "resume without this warning, leave the initial flow out.",
            )

    def _row(self) -> dict[str, float]:
        return merged(self._simulation.diagnostics, self._recorder.probes(), {"wall_seconds": wall_seconds()})

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        started = wall_seconds()
        with self._simulation.engine.domain.profile.phase("output"):
            on_root(self._comm, f"write to '{self.directory}'", lambda: self._root.check_ownership())
            self._simulation.engine.basis.scratch.release()
            yield
            self._simulation.engine.basis.scratch.release()
        self._watch.write_seconds = max(self._watch.write_seconds, wall_seconds() - started)

    def snapshot(self) -> None:
        """Write a snapshot now, unless this step has one."""
        if self._simulation.steps != self._snapshot_step:
            with self._writing():
                self._write_snapshot(self._shares())

    def _shares(self) -> dict[str, Share]:
        engine, shares = self._simulation.engine, {}
        for name in sorted(self._fields, key=lambda name: name not in ("pressure", "theta")):  # they need most memory
            shares[name] = engine.domain.share(self._simulation.local(name))
            engine.basis.scratch.release()
        return {name: shares[name] for name in self._fields}

    def _write_snapshot(self, shares: Mapping[str, Share]) -> None:
        simulation, path = self._simulation, files.snapshot_path(self.directory, self._snapshots)
        attributes = {"time": simulation.time, "step": simulation.steps, "case": self._case}
        hdf5.write_fields(simulation.engine.domain, path, attributes, shares)
        doing = f"write '{self.directory / files.XDMF}'"
        on_root(self._comm, doing, lambda: self._root.list_snapshot(path, simulation.time, self._fields))
        self._recorder.tables.write_present()
        self._snapshots, self._snapshot_step, self._checkpoint_step = self._snapshots + 1, simulation.steps, -1

    def checkpoint(self) -> None:
        """Write a checkpoint now, unless nothing has happened since the last."""
        engine = self._simulation.engine
        if engine.clock.steps == self._checkpoint_step:
            return
        with self._writing():
            on_root(self._comm, f"write '{self.directory / files.DIAGNOSTICS}'", lambda: self._root.table.sync())
            is_stable = engine.health.record.unstable_from is None
            was_last_stable, self._checkpoint_is_stable = self._checkpoint_is_stable and not is_stable, is_stable
            self._recorder.write(self._case)
            on_root(self._comm, f"write to '{self.directory}'", lambda: self._root.keep_checkpoint(was_last_stable))
            checkpoint.write(
                engine,
                self._recorder,
                self.directory / files.CHECKPOINT,
                self._case,
                self._snapshots,
                self._snapshot_step,
            )
            doing = f"write '{self.directory / files.XDMF}'"
            on_root(self._comm, doing, lambda: self._root.series.update(on_credit=True))
        self._checkpoint_step, self._checkpoint_wall = engine.clock.steps, wall_seconds()
        self._checkpoint_case = self._case

    def _snapshot(self, _: Simulation) -> None:
        self.snapshot()

    def _slice(self, _: Simulation) -> None:
        if self._recorder.slices.are_due:
            with self._writing():
                self._recorder.slices.write(self._fields, self._case)
            self._checkpoint_step = -1

    def _average(self, _: Simulation) -> None:
        self._recorder.after_step()

    def _begin_averages(self, simulation: Simulation) -> None:
        simulation.remove_callback(self._begin_averages)

    def _spectrum(self, _: Simulation) -> None:
        self._recorder.spectrum()

    def _after_step(self, simulation: Simulation) -> None:
        """One reduction settles whether a row failed, a checkpoint is due, or any rank was asked to stop."""
        error, due, reason, row = None, False, 0, self._row()
        try:
            if self._comm.rank == 0:
                self._root.table.append(row)
                due = wall_seconds() - self._checkpoint_wall >= self._interval
            reason = self._watch.reason()
        except OSError as failure:
            error = failure
        failed, checkpoint_due, agreed = simulation.engine.domain.max([error is not None, due, reason])
        if failed:
            with together(self._comm, f"write '{self.directory / files.DIAGNOSTICS}'"):
                if error:
                    raise error
        self.stopped = stopping.REASONS[int(agreed)]
        if self.stopped:
            simulation.stop()
        elif checkpoint_due:
            self.checkpoint()

    def _should_stop(self) -> bool:
        with together(self._comm, "look for the stop file"):
            reason = self._watch.reason()
        self.stopped = stopping.REASONS[max(self._comm.allgather(reason))]
        if self.stopped:
            self._simulation.stop()
        return bool(self.stopped)

    def _after_run(self, simulation: Simulation) -> None:
        if simulation.finished or not self.stopped:  # a requested stop is no output time
            self.snapshot()
            self._slice(simulation)
            if self._recorder.tables.are_due:  # a finished run that was resumed for their sake
                with self._writing():
                    self._recorder.tables.write_present()
                if self._checkpoint_case != self._case:  # or the next resume would take them for the user's
                    self._checkpoint_step = -1
        self.checkpoint()
        if self.stopped:
            with together(self._comm, "remove the stop file"):
                self._watch.acknowledge()
        if simulation.finished:
            self.stopped = None
            self._recorder.tables.warn_of_misfit()
            if self._is_case and (lacking := " and ".join(self._recorder.lacking)):
                warn(
                    self._comm,
                    f"The run ended at t = {simulation.time:g}, before its {lacking} began, so it wrote none. Lower "
                    "output.average_from, or go on to a later time.end with --resume.",
                )

    def close(self) -> None:
        """Stop following the simulation, and free the directory. Also happens on leaving a `with` block."""
        for callback in (
            self._average,
            self._begin_averages,
            self._spectrum,
            self._snapshot,
            self._slice,
            self._after_step,
            self._after_run,
        ):
            self._simulation.remove_callback(callback)
        self._simulation.should_stop = lambda: False
        self._release()

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
