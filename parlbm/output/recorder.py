"""Probes, averages and spectra during a run, and their files, which are written with each checkpoint."""

from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.diagnostics.averages import Averages
from parlbm.diagnostics.probes import Probes
from parlbm.errors import InputError, RunError, cause
from parlbm.grid.domain import Share
from parlbm.output import disk_image, files, hdf5
from parlbm.output.requests import Requests
from parlbm.parallel.failure import on_root, warn
from parlbm.reading import checksums, open_hdf5
from parlbm.simulation.engine import Engine

_SPECTRA = ("time", "k", "energy", "flux")


class Recorder:
    """Takes the probes, averages and spectra of a run, and keeps them across a restart. Collective."""

    def __init__(self, engine: Engine, directory: Path, requests: Requests) -> None:
        self._engine, self._domain, self._directory, self._requests = engine, engine.domain, directory, requests
        self.probes = Probes(engine.state, requests.probes) if requests.probes else dict
        self._averages = Averages(engine.state, engine.fields, requests.averages) if requests.averages else None
        self._asked: list[Any] = [requests.table().get("averages"), requests.average_from]
        self._since: float | None = None
        """When the averages began."""
        self._rows: list[tuple[float, Array, Array]] = []
        """The spectra so far, on rank 0."""
        self._written, self._have_averages_changed = 0, False
        if self._averages:  # a mistake in a function must show before anything is overwritten
            self._averages.look(engine.clock.time, engine.clock.dt)

    def start(self, resumed: bool) -> None:
        """From the first state, or from a checkpoint that was just read. This may refuse, and changes no file."""
        if self._requests.spectra and not resumed:
            self.spectrum()
        self._take_up_averages()

    def take_over_files(self) -> None:
        """Those of the run that is being resumed."""
        comm = self._domain.comm
        if self._have_averages_changed and (aside := on_root(comm, "keep the earlier averages", self._set_aside)):
            fate = "so they start again" if self.lacks_averages else "and those that are left go on"
            warn(comm, f"The averages have changed, {fate}. The earlier ones are now in '{aside}'.")
        elif self._averages:
            on_root(comm, f"keep '{self._directory / files.AVERAGES}'", self._keep_changed_averages)
        if self._requests.spectra:
            k = self._engine.shells.k
            on_root(comm, f"keep '{self._directory / files.SPECTRA}'", lambda: self._read_spectra(k))

    def _take_up_averages(self) -> None:
        clock = self._engine.clock
        if self._averages and (self._since is not None or not self.awaits_averages):
            self._averages.look(clock.time, clock.dt)
            self._averages.check(clock.time, InputError)
            self._since = clock.time if self._since is None else self._since

    @property
    def lacks_averages(self) -> bool:
        """Whether those that were asked for cover no time yet."""
        return self._averages is not None and not self._averages.duration

    @property
    def awaits_averages(self) -> bool:
        clock = self._engine.clock
        return bool(self._averages) and clock.time + clock.tolerance < self._requests.average_from

    def after_step(self) -> None:
        clock = self._engine.clock
        if self._averages and self._since is not None:
            self._averages.after_step(clock.time, clock.dt)
        else:
            self._take_up_averages()

    def spectrum(self) -> None:
        row = (self._engine.clock.time, *self._engine.shells())
        self._rows += [row] * (self._domain.comm.rank == 0)

    def write(self, case: str) -> None:
        domain, clock, solid = self._domain, self._engine.clock, self._engine.flow.solid
        if self._averages and self._averages.duration:
            self._averages.check(clock.time, RunError)
            means = self._averages.means() | ({"solid": solid.nodes.astype(float)} if solid else {})
            attributes = {"time": clock.time, "step": clock.steps, "case": case, "since": self._since}
            hdf5.write_fields(
                domain,
                self._directory / files.AVERAGES,
                attributes,
                {name: domain.share(mean) for name, mean in means.items()},
            )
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
                    added = set(file) - {*self._requests.averages, *AXES, "solid"}
            except Exception as error:
                files.keep_aside(path, f"cannot be read ({cause(error)}), and will be written anew")
                return
            if added:
                files.keep_aside(path, f"holds '{min(added)}', which the run does not write")

    def _set_aside(self) -> Path | None:
        if not (path := self._directory / files.AVERAGES).exists():
            return None
        files.duplicate(path, aside := files.earlier(path))
        if self.lacks_averages:
            path.unlink()
        return aside

    def shares(self) -> dict[str, Share]:
        sums = self._averages.sums if self._averages and self._since is not None else {}
        return {f"averages/{name}": self._domain.share(total) for name, total in sums.items()}

    def memory(self) -> dict[str, Any]:
        averages = self._averages
        return {"averages": [self._asked, self._since, averages.duration, averages.owed]} if averages else {}

    def restore(self, memory: dict[str, Any]) -> None:
        """All averages cover the same time, so one that is new or changed makes them all start again."""
        if not self._averages:
            return
        (before, began), since, *times = memory.get("averages", (({}, None), None))
        now, begins = self._asked
        self._have_averages_changed = [before, began] != self._asked
        if now.items() <= before.items() and begins == began:
            self._since, (self._averages.duration, self._averages.owed) = since, times
