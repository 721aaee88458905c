"""Probes, means over time and spectra during a run, and their files, which are written with each checkpoint."""

from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.diagnostics.averages import Averages, Profiles, TimeMeans
from parlbm.diagnostics.probes import Probes
from parlbm.diagnostics.tables import TableMeans
from parlbm.errors import InputError, RunError, cause
from parlbm.grid.domain import Share
from parlbm.output import disk_image, files, hdf5
from parlbm.output.along import TableFiles
from parlbm.output.requests import Requests
from parlbm.output.slices import Slices
from parlbm.output.table import write_columns
from parlbm.parallel.failure import on_root, warn
from parlbm.reading import checksums, open_hdf5
from parlbm.simulation.engine import Engine

_SPECTRA = ("time", "k", "energy", "flux")


class Recorder:
    """Takes what a run records besides snapshots, and keeps it across a restart. Collective."""

    def __init__(self, engine: Engine, directory: Path, requests: Requests) -> None:
        self._engine, self._domain, self._directory, self._requests = engine, engine.domain, directory, requests
        flow, table, begins = engine.flow, requests.table(), requests.average_from
        self._probes = Probes(flow, engine.fields, requests.probes) if requests.probes else None
        self.slices = Slices(engine, directory, requests.slices)
        self.tables, self._had_tables = TableFiles(engine, directory, requests), False
        self._averages: Averages | None = None
        self._profiles: Profiles | None = None
        if requests.averages:
            self._averages = Averages(flow, engine.fields, requests.averages, [table["averages"], begins])
        if requests.profiles and (axis := requests.profile_axis):
            asked = [table["profiles"], [begins, axis]]
            self._profiles = Profiles(flow, engine.fields, requests.profiles, asked, AXES.index(axis))
        self.means: list[TimeMeans] = [means for means in (self._averages, self._profiles, self.tables.means) if means]
        self._rows: list[tuple[float, Array, Array]] = []
        """The spectra so far, on rank 0."""
        self._written = 0
        for means in self.means:  # a mistake in a function must show before anything is overwritten
            means.look(engine.clock.time, engine.clock.dt)

    def probes(self) -> dict[str, float]:
        clock = self._engine.clock
        return self._probes(clock.time, clock.dt, taken=self._engine.latest) if self._probes else {}

    def start(self, resumed: bool) -> None:
        """From the first state, or from a checkpoint that was just read. This may refuse, and changes no file."""
        if self._requests.spectra and not resumed:
            self.spectrum()
        for means in self.means:
            self._take_up(means)

    def take_over_files(self, case: str) -> None:
        """Those that are already in the directory. `case` is the checkpoint's, and empty in a new run."""
        comm, resumed = self._domain.comm, bool(case)
        if self._profiles and (self._profiles.have_changed or not resumed):
            on_root(comm, f"keep '{self._directory / files.PROFILES}'", self._set_profiles_aside)
        on_root(comm, "keep the earlier lines and surfaces", lambda: self.tables.keep_others(case, self._had_tables))
        if not resumed:
            return
        if (
            self._averages
            and self._averages.have_changed
            and (aside := on_root(comm, "keep the earlier averages", self._set_aside))
        ):
            fate = "so they start again" if not self._averages.duration else "and those that are left go on"
            warn(comm, f"The averages have changed, {fate}. The earlier ones are now in '{aside}'.")
        elif self._averages:
            on_root(comm, f"keep '{self._directory / files.AVERAGES}'", self._keep_changed_averages)
        if self._requests.spectra:
            k = self._engine.shells.k
            on_root(comm, f"keep '{self._directory / files.SPECTRA}'", lambda: self._read_spectra(k))

    def _take_up(self, means: TimeMeans) -> None:
        clock = self._engine.clock
        if means.since is not None or not self.awaits_averages:
            means.look(clock.time, clock.dt)
            means.check(clock.time, InputError)
            means.since = clock.time if means.since is None else means.since

    @property
    def lacking(self) -> list[str]:
        """The means that were asked for and cover no time yet."""
        return [means.name for means in self.means if not means.duration]

    @property
    def awaits_averages(self) -> bool:
        clock = self._engine.clock
        return bool(self.means) and clock.time + clock.tolerance < self._requests.average_from

    def after_step(self) -> None:
        clock = self._engine.clock
        for means in self.means:
            if means.since is None:
                self._take_up(means)
            else:
                means.after_step(clock.time, clock.dt)

    def spectrum(self) -> None:
        row = (self._engine.clock.time, *self._engine.shells())
        self._rows += [row] * (self._domain.comm.rank == 0)

    def write(self, case: str) -> None:
        domain, clock, solid = self._domain, self._engine.clock, self._engine.flow.solid
        if self._averages and self._averages.duration:
            self._averages.check(clock.time, RunError)
            means = self._averages.means() | ({"solid": solid.fixed_nodes.astype(float)} if solid else {})
            attributes = {"time": clock.time, "step": clock.steps, "case": case, "since": self._averages.since}
            hdf5.write_fields(
                domain,
                self._directory / files.AVERAGES,
                attributes,
                {name: domain.share(mean) for name, mean in means.items()},
            )
        if (profiles := self._profiles) and profiles.duration:
            profiles.check(clock.time, RunError)
            path, nodes = self._directory / files.PROFILES, {AXES[profiles.axis]: domain.axes[profiles.axis].nodes}
            on_root(domain.comm, f"write '{path}'", lambda: write_columns(path, nodes | profiles.means()))
        self.tables.write_means()
        if self._requests.spectra:
            k = self._engine.shells.k
            on_root(domain.comm, f"write '{self._directory / files.SPECTRA}'", lambda: self._write_spectra(k, case))

    def _write_spectra(self, k: Array, case: str) -> None:
        if len(self._rows) == self._written:
            return
        path = self._directory / files.SPECTRA
        time, energy, flux = map(np.array, zip(*self._rows, strict=True))
        if not np.isfinite([energy, flux]).all():
            raise RunError(f"The run blew up: its spectrum is not finite, so '{path}' was not written.")
        with files.writing(path) as partial, disk_image.created(partial, {"case": case}) as file:
            for name, scale in (("time", time), ("k", k)):
                disk_image.add(file, name, scale).make_scale(name)
            for name, values in (("energy", energy), ("flux", flux)):
                for dimension, axis in zip(disk_image.add(file, name, values).dims, ("time", "k"), strict=True):
                    dimension.attach_scale(file[axis])
        self._written = len(self._rows)

    def _read_spectra(self, k: Array) -> None:
        """Rows from after the checkpoint are about to be computed again."""
        if not (path := self._directory / files.SPECTRA).exists():
            return
        try:
            with open_hdf5(path) as file:
                added = set(file) - set(_SPECTRA)
                time, _, energy, flux = (checksums.read(file[name]) for name in _SPECTRA)
            if not energy.shape == flux.shape == (len(time), len(k)):
                raise OSError("its shape is not that of this run's spectra")
        except Exception as error:
            files.keep_aside(path, f"cannot be read ({cause(error)}), so the spectra start again")
            path.unlink()
            return
        self._rows = [row for row in zip(time, energy, flux, strict=True) if row[0] <= self._engine.clock.time]
        if added:
            files.keep_aside(path, f"holds '{min(added)}', which the run does not write")

    def _keep_changed_averages(self) -> None:
        """The file is written anew from the sums in the checkpoint."""
        if (path := self._directory / files.AVERAGES).exists():
            try:
                with open_hdf5(path) as file:
                    added = set(file) - {*self._requests.averages, *AXES, "solid", *(f"{axis}_faces" for axis in AXES)}
            except Exception as error:
                files.keep_aside(path, f"cannot be read ({cause(error)}), and will be written anew")
                return
            if added:
                files.keep_aside(path, f"holds '{min(added)}', which the run does not write")

    def _set_aside(self) -> Path | None:
        if not (path := self._directory / files.AVERAGES).exists():
            return None
        files.duplicate(path, aside := files.earlier(path))
        if "averages" in self.lacking:
            path.unlink()
        return aside

    def _set_profiles_aside(self) -> None:
        if (path := self._directory / files.PROFILES).exists():
            files.keep_aside(path, "has other profiles than this run takes")
            path.unlink()

    def shares(self) -> dict[str, Share]:
        begun = (means for means in self.means if means.since is not None)
        return {name: share for means in begun for name, share in means.shares().items()}

    def memory(self) -> dict[str, Any]:
        return self.slices.memory() | {key: value for means in self.means for key, value in means.memory().items()}

    def restore(self, memory: dict[str, Any]) -> None:
        self.slices.restore(memory)
        self._had_tables = bool(memory.get(TableMeans.name))
        for means in self.means:
            means.restore(memory)
