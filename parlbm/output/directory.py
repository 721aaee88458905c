"""Rank 0's side of an output directory: claiming it, and keeping its text files in step with the run."""

import contextlib
import itertools
import os
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parlbm.errors import InputError, ParlbmWarning, RunError, cause
from parlbm.grid.box import Grid
from parlbm.imex.numerics import SPEED_RULE
from parlbm.output import checkpoint, files, settings, xdmf
from parlbm.output.lock import DirectoryLock
from parlbm.output.results import Snapshot
from parlbm.output.rows import Rows
from parlbm.output.table import DiagnosticsTable

STABLE_CHECKPOINT = "checkpoint-stable.h5"
"""The last checkpoint from before a fixed step passed the stable one."""
_STEP_KEYS = {
    "time.step",
    "time.cfl",
    "time.max_step",
    "scheme.time",
    "scheme.alpha",
    "scheme.dissipation",
    "scheme.viscosity",
}


@dataclass(frozen=True)
class Plan:
    """How a run is to begin."""

    header: checkpoint.Header | None = None
    file: str = files.CHECKPOINT
    """The checkpoint that `header` is from."""
    changed: dict[str, str] = field(default_factory=dict)
    """The settings that have changed since."""
    sets_aside: bool = False
    """Whether results that must not be lost are in the way."""


def check_free(path: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a directory whose files would be lost. Changes nothing."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one of them.")
    if path.exists() and not path.is_dir():
        raise InputError(f"The output directory '{path}' is a file. Choose another --output.")
    found, case = files.run_files(path), path / files.CASE
    if case in found and not settings.is_record(case):
        raise InputError(
            f"'{case}' was not written by parlbm, and a run would replace it. Move it, or choose another --output."
        )
    if found and not (resume or overwrite):
        raise InputError(
            f"'{path}' already holds a run. Continue it with --resume, replace it with --overwrite, or choose "
            "another --output."
        )
    if found and resume and not {case, path / files.CHECKPOINT} & set(found):
        raise InputError(f"'{path}' holds results, but no case.toml or checkpoint to resume. Choose another --output.")
    for file in (*found, path / STABLE_CHECKPOINT, path / files.PREVIOUS_CHECKPOINT):
        if file.is_dir():
            raise InputError(f"'{file}' is a directory, where a run needs a file. Move it, or choose another --output.")
    folder = path / files.SNAPSHOTS
    if os.path.lexists(folder) and not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"'{folder}' is not a directory that you can write to. Mend that, or choose another --output.")
    for file in found if resume else ():
        if file.suffix != ".h5" and not os.access(file, os.R_OK):
            raise InputError(f"You have no permission to read '{file}', which a resumed run carries on. Grant it.")


class RunDirectory:
    """Making one takes the lock. Nothing is moved or removed before `begin`."""

    def __init__(self, path: Path, grid: Grid) -> None:
        self._path, self.series = path, xdmf.Series(path / files.XDMF, grid)
        self._held = contextlib.ExitStack()
        path.mkdir(parents=True, exist_ok=True)
        self._lock = DirectoryLock(path)
        self._held.callback(self._lock.release)

    def settings_so_far(self) -> dict[str, Any]:
        """The tables of the checkpoint's case. Without a checkpoint, only the ε of a case that was begun here."""
        if (path := self._path / files.CHECKPOINT).exists():
            case = checkpoint.read_header(path).case
            tables = settings.upgraded(settings.tomllib.loads(case), case)
            tables["scheme"].setdefault("alpha", SPEED_RULE)
            return tables
        with contextlib.suppress(OSError, ValueError, KeyError):
            model = settings.tomllib.loads(settings.read(self._path / files.CASE))["model"]
            return {"model": {"epsilon": model["epsilon"]}}
        return {}

    def inspect(self, wanted: settings.Settings, resume: bool, overwrite: bool) -> Plan:
        path = self._path
        check_free(path, resume, overwrite)
        if resume and (path / files.CHECKPOINT).exists():
            for name in (files.CHECKPOINT, STABLE_CHECKPOINT):
                header = checkpoint.read_header(path / name)
                plan = Plan(header, name, settings.changes(header.case, wanted, str(path)), name != files.CHECKPOINT)
                # With the same step the run goes on as if it had never stopped, since it may well be sound.
                mended = header.unstable_from is not None and _STEP_KEYS & plan.changed.keys()
                if not (mended and (path / STABLE_CHECKPOINT).exists()):
                    break
            if (end := wanted["time"].get("end", header.time)) < header.time * (1 - 1e-12):
                raise InputError(
                    f"time.end is {end:g}, but the run in '{path}' has already reached t = {header.time:g}."
                )
            return plan
        if resume and (path / files.CASE).exists():  # killed before its first checkpoint, or another run altogether
            try:
                settings.changes(settings.read(path / files.CASE), wanted, str(path))
            except settings.tomllib.TOMLDecodeError as error:
                raise InputError(
                    f"'{path / files.CASE}' is no longer TOML ({cause(error)}), and there is no checkpoint to tell "
                    "which run it is of. Mend it, or choose another --output."
                ) from None
            rows = Rows(path / files.DIAGNOSTICS, 0)
            has_stepped = any(row.step for row in rows) or rows.flaws or (path / files.PREVIOUS_CHECKPOINT).exists()
            return Plan(sets_aside=bool(has_stepped) or len(files.snapshot_paths(path)) > 1)
        return Plan()

    def _set_aside(self, header: checkpoint.Header | None) -> None:
        """Save what came after `header`. With none, someone removed the checkpoint, and the results must not go too."""
        path = self._path
        aside = next(p for n in itertools.count(1) if not (p := path / f"earlier-{n}").exists())
        (aside / files.SNAPSHOTS).mkdir(parents=True)
        for file in filter(Path.exists, [*files.run_files(path), path / STABLE_CHECKPOINT]):
            is_in_series, target = file.parent != path and file.suffix == ".h5", aside / file.relative_to(path)
            is_later = header is None or (is_in_series and int(file.stem) >= self._kept(header, file))
            if is_later or file.name == files.PREVIOUS_CHECKPOINT:
                target.parent.mkdir(parents=True, exist_ok=True)
                file.rename(target)
            elif not is_in_series and file.name not in (files.XDMF, STABLE_CHECKPOINT):
                target.parent.mkdir(exist_ok=True)
                shutil.copyfile(file, target)
        message = f"The run's checkpoint is gone, so it starts again. Its results so far are now in '{aside}'."
        if header:
            os.replace(path / STABLE_CHECKPOINT, path / files.CHECKPOINT)
            message = (
                f"The run's step was past the stable one, so it goes back to t = {header.time:g}, its last checkpoint "
                f"from before that. Its later results are now in '{aside}'."
            )
        warnings.warn(message, ParlbmWarning, stacklevel=2)

    def _kept(self, header: checkpoint.Header, file: Path) -> int:
        """How many of the file's series had been written by the checkpoint."""
        is_snapshot = file.parent == self._path / files.SNAPSHOTS
        return header.snapshots if is_snapshot else int(header.memory.get("slices", [0])[0])

    def keep_checkpoint(self, as_stable: bool) -> None:
        """Before the next takes its name. It is kept `as_stable` too if that one may hold growing noise."""
        if (source := self._path / files.CHECKPOINT).exists():
            files.duplicate(source, self._path / files.PREVIOUS_CHECKPOINT)
            if as_stable:
                files.duplicate(source, self._path / STABLE_CHECKPOINT)

    def check_ownership(self) -> None:
        """Before each write: a job that was suspended for long may have been taken for dead.

        If the other job has finished since, its lock is gone, but it has replaced the diagnostics file.
        """
        if not self._lock.is_held(reclaim=self.table.is_in_place()):
            raise RunError(f"Another job has taken over '{self._path}', so this one ends without writing.")

    def begin(self, case: str, columns: Sequence[str], plan: Plan) -> None:
        """Remove what is about to be computed again: everything, or all that came after the checkpoint."""
        path, header = self._path, plan.header
        files.remove_partial_files(path)
        if plan.sets_aside:
            self._set_aside(header)
        if header is None or header.unstable_from is None:
            (path / STABLE_CHECKPOINT).unlink(missing_ok=True)
        if header is None:
            for file in files.run_files(path):
                file.unlink()
        elif not plan.sets_aside and settings.was_edited(path / files.CASE, header.case, case):
            files.keep_aside(path / files.CASE, "has other settings or comments than the run goes on with")
        files.write_text(path / files.CASE, case)
        (path / files.SNAPSHOTS).mkdir(exist_ok=True)
        if header:
            self._keep_snapshots(header.snapshots)
            for file in files.slice_paths(path) if "slices" in header.memory else ():
                if int(file.stem) >= self._kept(header, file):
                    file.unlink()
        last_step = header.memory["clock"]["steps"] if header else -1
        self.table = DiagnosticsTable(path / files.DIAGNOSTICS, columns, last_step)
        self._held.callback(self.table.close)
        self._held.callback(self._complete_series)

    def _keep_snapshots(self, count: int) -> None:
        """List the first `count` anew, and remove the others."""
        found, errors = files.snapshot_paths(self._path), []
        for file in (file for file in found if int(file.stem) < count):
            try:
                snapshot = Snapshot(file)
            except InputError as error:  # no reason to lose the run
                errors.append(str(error))
            else:
                self.series.add(file, snapshot.time, snapshot.fields)
        if errors:
            message = f"{files.XDMF} leaves out {len(errors)} of the snapshots. {errors[0]}"
            warnings.warn(message, ParlbmWarning, stacklevel=2)
        if self.series.was_edited():
            files.keep_aside(self._path / files.XDMF, "was changed, and is written anew")
        self.series.write()
        for file in (file for file in found if int(file.stem) >= count):
            file.unlink()

    def list_snapshot(self, file: Path, time: float, fields: Sequence[str]) -> None:
        self.series.add(file, time, fields)
        self.series.update()

    def _complete_series(self) -> None:
        """Also after a failure, whose own message must not be lost."""
        try:
            if self.table.is_in_place() and self._lock.is_held(reclaim=False):
                self.series.complete()
        except OSError as error:
            message = f"'{self._path / files.XDMF}' lacks the last snapshots ({cause(error)}). --resume lists them."
            warnings.warn(message, ParlbmWarning, stacklevel=2)

    def close(self) -> None:
        self._held.close()
