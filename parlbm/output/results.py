"""Reading a run back. This needs neither MPI nor PETSc, and is safe while the run goes on."""

import contextlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, cause, suggest
from parlbm.output import files
from parlbm.output.table import complete_rows
from parlbm.reading import open_hdf5


class Snapshot:
    """One output time. `snapshot["vorticity"]` reads a field, as (ny, nx)."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        with self._open() as file:
            files.check_format(self.path, file.attrs)
            self.time, self.step = float(file.attrs["time"]), int(file.attrs["step"])
            self.case: str = file.attrs["case"]
            self.x: Array = file["x"][:]
            self.y: Array = file["y"][:]
            self.fields = tuple(name for name, data in file.items() if getattr(data, "ndim", 0) > 1)

    @contextlib.contextmanager
    def _open(self) -> Iterator[h5py.File]:
        try:
            with open_hdf5(self.path) as file:
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"Cannot read '{self.path}' as a parlbm snapshot: {cause(error)}.") from None

    @property
    def length(self) -> tuple[float, float]:
        """(Lx, Ly)."""
        return float(self.x[1] * self.x.size), float(self.y[1] * self.y.size)

    def __getitem__(self, name: str) -> Array:
        return self.read(name)

    def read(self, name: str, stride: int = 1) -> Array:
        """Every `stride`-th node of a field."""
        if name not in self.fields:
            raise InputError(f"'{self.path}' has no field '{name}' (see output.fields). {suggest(name, self.fields)}")
        with self._open() as file:
            return np.asarray(file[name][..., ::stride, ::stride])


class Results:
    """An output directory, with the snapshots that it held when this was made."""

    def __init__(self, directory: str | PathLike[str]) -> None:
        self.directory = Path(directory)
        self.snapshots = [Snapshot(path) for path in files.snapshot_paths(self.directory)]
        if not self.snapshots:
            raise InputError(f"'{directory}' holds no snapshots. Give the output directory of a run.")

    @property
    def times(self) -> list[float]:
        return [snapshot.time for snapshot in self.snapshots]

    def at(self, time: float | None = None) -> Snapshot:
        """The snapshot nearest to `time`; by default the last."""
        return self.snapshots[-1] if time is None else min(self.snapshots, key=lambda s: abs(s.time - time))

    def diagnostics(self) -> dict[str, Array]:
        """The columns of diagnostics.csv."""
        header, rows = complete_rows(self.directory / files.DIAGNOSTICS)
        return {name: np.array([float(row[i] or "nan") for row in rows]) for i, name in enumerate(header)}

    def to_xarray(self) -> Any:
        """All snapshots, in memory, as an `xarray.Dataset` over time, y and x."""
        try:
            import xarray
        except ImportError:
            raise InputError("This needs xarray: pip install xarray.") from None
        last = self.at()
        variables = {}
        for name in last.fields:
            if all(name in snapshot.fields for snapshot in self.snapshots):
                values = np.array([snapshot[name] for snapshot in self.snapshots])
                variables[name] = (("time", *("direction", "y", "x")[1 - values.ndim :]), values)
        return xarray.Dataset(variables, {"time": self.times, "y": last.y, "x": last.x}, {"case": last.case})
