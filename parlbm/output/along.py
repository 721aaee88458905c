"""The files of the lines and the surfaces."""

from pathlib import Path

import numpy as np

from parlbm.diagnostics.tables import Table, TableMeans, Tables
from parlbm.errors import RunError
from parlbm.output import files
from parlbm.output.requests import Requests
from parlbm.output.table import write_columns
from parlbm.parallel.failure import on_root, warn
from parlbm.simulation.engine import Engine

_MOST_MISFIT = 0.1


class TableFiles:
    """They follow the snapshots; or the checkpoints, if they are `means`. Collective."""

    def __init__(self, engine: Engine, directory: Path, requests: Requests) -> None:
        self._engine, self._comm, self._directory, self._step = engine, engine.domain.comm, directory, -1
        self._tables = Tables(engine.flow, engine.fields, requests.lines, requests.surfaces)
        self._texts = {f"{files.LINES}/{name}": str(line) for name, line in requests.lines.items()}
        self._texts |= {f"{files.SURFACES}/{name}": name for name in requests.surfaces}
        self.means: TableMeans | None = None
        if requests.averages_tables:
            self.means = TableMeans(engine.flow, self._tables, self._texts, requests.average_from, engine.clock.time)

    @property
    def are_due(self) -> bool:
        """Whether they are of single times, and this step has none yet."""
        return bool(self._texts) and not self.means and self._step != self._engine.clock.steps

    def write_present(self) -> None:
        if self.are_due:
            clock = self._engine.clock
            self._write(self._tables.measure(clock.time, clock.dt))
            self._step = clock.steps

    def write_means(self) -> None:
        if self.means and self.means.duration:
            self.means.check(self._engine.clock.time, RunError)
            self._write(self.means.measured())

    def _write(self, measured: dict[str, Table]) -> None:
        def write() -> None:
            for name, own in measured.items():
                path, table = self._directory / f"{name}.csv", self._tables.completed(name, own)
                if not np.isfinite([*table.values()]).all():
                    raise RunError(f"The run blew up: its table is not finite, so '{path}' was not written.")
                path.parent.mkdir(exist_ok=True)
                write_columns(path, table)

        on_root(self._comm, f"write the lines and surfaces in '{self._directory}'", write)

    def keep_others(self, case: str, had_means: bool) -> None:
        """On rank 0: save the files that are in the way. They are the user's, or means that this run cannot repeat.

        `case` is that of the run so far.
        """
        own = files.table_paths(self._directory, case)
        loses_means = had_means and (not self.means or self.means.have_changed)
        for name in self._texts:
            if (path := self._directory / f"{name}.csv").exists() and (loses_means or path not in own):
                files.keep_aside(path, "has other means than this run takes" if path in own else "is not this run's")
                path.unlink()

    def warn_of_misfit(self) -> None:
        for surface in self._tables.surfaces.values():
            if surface.misfit > _MOST_MISFIT:
                warn(
                    self._comm,
                    f"The loads along '{surface.name}' had to be corrected by {surface.misfit:.0%} to sum to its "
                    "force, so trust them no further. Use more cells there, or look later after a sudden start.",
                )
