"""Rank 0's side of an output directory: claiming it, and keeping its text files in step with the run."""

import contextlib
import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path

from parlbm.errors import InputError, ParlbmWarning, RunError
from parlbm.grid.box import Grid
from parlbm.output import checkpoint, files, settings, xdmf
from parlbm.output.lock import DirectoryLock
from parlbm.output.results import Snapshot
from parlbm.output.table import DiagnosticsTable


def check_free(path: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a directory whose files would be lost. Changes nothing."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one of them.")
    if path.exists() and not path.is_dir():
        raise InputError(f"The output directory '{path}' is a file. Choose another --output.")
    found, case = files.run_files(path), path / files.CASE
    if case in found and not case.read_bytes().startswith(settings.HEADER[:20].encode()):
        raise InputError(f"'{case}' was not written by parlbm, and a run would replace it. Choose another --output.")
    if found and not (resume or overwrite):
        raise InputError(
            f"'{path}' already holds a run. Continue it with --resume, replace it with --overwrite, or choose "
            "another --output."
        )
    if found and resume and not {case, path / files.CHECKPOINT} & set(found):
        raise InputError(f"'{path}' holds results, but no case.toml or checkpoint to resume. Choose another --output.")


class RunDirectory:
    """Making one takes the lock. Nothing is removed before `begin`."""

    def __init__(self, path: Path, grid: Grid) -> None:
        self._path, self._grid = path, grid
        self._entries: list[str] = []
        self._held = contextlib.ExitStack()
        path.mkdir(parents=True, exist_ok=True)
        self._lock = DirectoryLock(path)
        self._held.callback(self._lock.release)

    def inspect(
        self, wanted: settings.Settings, resume: bool, overwrite: bool
    ) -> tuple[checkpoint.Header | None, dict[str, str]]:
        """The checkpoint to continue from, if any, and the settings that have changed since."""
        path = self._path
        check_free(path, resume, overwrite)
        if resume and (path / files.CHECKPOINT).exists():
            header = checkpoint.read_header(path / files.CHECKPOINT)
            changed, reached = settings.changes(header.case, wanted, str(path)), header.memory["clock"]["time"]
            if (end := wanted["time"].get("end", reached)) < reached * (1 - 1e-12):
                raise InputError(f"time.end is {end:g}, but the run in '{path}' has already reached t = {reached:g}.")
            return header, changed
        if resume and (path / files.CASE).exists():  # killed before its first checkpoint, or another run altogether
            settings.changes((path / files.CASE).read_text(encoding="utf-8"), wanted, str(path))
            if len(files.snapshot_paths(path)) > 1:
                self._set_aside()
        return None, {}

    def _set_aside(self) -> None:
        """Every run has a checkpoint from its start, so someone removed this one. Its results must not go too."""
        aside = next(p for n in itertools.count(1) if not (p := self._path / f"earlier-{n}").exists())
        (aside / files.SNAPSHOTS).mkdir(parents=True)
        for file in files.run_files(self._path):
            file.rename(aside / file.relative_to(self._path))
        message = f"The run's checkpoint is gone, so it starts again. Its results so far are now in '{aside}'."
        warnings.warn(message, ParlbmWarning, stacklevel=2)

    def check_ownership(self) -> None:
        """Before each write: a job that was suspended for long may have been taken for dead.

        If the other job has finished since, its lock is gone, but it has replaced the diagnostics file.
        """
        if not self._lock.is_held(reclaim=self.table.is_in_place()):
            raise RunError(f"Another job has taken over '{self._path}', so this one ends without writing.")

    def begin(self, case: str, columns: Sequence[str], header: checkpoint.Header | None) -> None:
        """Remove what is about to be computed again: everything, or all that came after the checkpoint."""
        path = self._path
        files.remove_partial_files(path)
        if header is None:
            for file in files.run_files(path):
                file.unlink()
        files.write_text(path / files.CASE, case)
        (path / files.SNAPSHOTS).mkdir(exist_ok=True)
        if header:
            later = [file for file in files.snapshot_paths(path) if int(file.stem) >= header.snapshots]
            for file in files.snapshot_paths(path)[: -len(later) or None]:
                with contextlib.suppress(InputError):  # an unreadable snapshot is no reason to lose the run
                    snapshot = Snapshot(file)
                    self._entries.append(xdmf.entry(self._grid, file, snapshot.time, snapshot.fields))
            xdmf.write(path / files.XDMF, self._entries)
            for file in later:
                file.unlink()
        last_step = header.memory["clock"]["steps"] if header else -1
        self.table = DiagnosticsTable(path / files.DIAGNOSTICS, columns, last_step)
        self._held.callback(self.table.close)

    def list_snapshot(self, file: Path, time: float, fields: Sequence[str]) -> None:
        self._entries.append(xdmf.entry(self._grid, file, time, sorted(fields)))
        xdmf.write(self._path / files.XDMF, self._entries)

    def close(self) -> None:
        self._held.close()
