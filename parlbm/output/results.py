"""Reading a run back. This needs neither MPI nor PETSc, and is safe while the run goes on."""

import array
import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm import checks
from parlbm.arrays import AXES, Array
from parlbm.errors import InputError, ParlbmError, ParlbmWarning, cause, suggest
from parlbm.names import ByName, normalised
from parlbm.output import files
from parlbm.output.rows import Rows, read_columns
from parlbm.reading import checksums, open_hdf5


@contextlib.contextmanager
def _reading(path: Path, kind: str) -> Iterator[h5py.File]:
    try:
        with open_hdf5(path) as file:
            yield file
    except ParlbmError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        cure = " If it is damaged, restore a copy of it, or move it away." if path.exists() else ""
        if "fails its checksum" in str(error):
            cure += f" If you changed that dataset, delete its attribute '{checksums.ATTRIBUTE}'."
        raise InputError(f"Cannot read '{path}' as {kind}: {cause(error)}.{cure}") from None


class Snapshot:
    """One output time. `snapshot["vorticity"]` reads a field, as (ny, nx) or (nz, ny, nx)."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        with self._open() as file:
            files.check_format(self.path, file.attrs)
            self.time, self.step = float(file.attrs["time"]), int(file.attrs["step"])
            self.case = sys.intern(str(file.attrs["case"]))  # one copy for a whole run
            self.axes: dict[str, Array] = {axis: checksums.read(file[axis]) for axis in AXES[: 2 + ("z" in file)]}
            """The nodes along x, y and in 3D z."""
            if not all((np.diff(nodes) > 0).all() for nodes in self.axes.values()):
                raise OSError("its coordinates do not increase")
            self.x, self.y, self.z = self.axes["x"], self.axes["y"], self.axes.get("z")
            self.bounded = dict(zip(self.axes, map(bool, file.attrs.get("bounded", (0, 0, 0))), strict=False))
            """Whether each axis has walls, half a cell beyond its first and its last node."""
            self.faces: dict[str, Array] = {
                axis: checksums.read(faces)
                for axis in self.axes
                if getattr(faces := file.get(f"{axis}_faces"), "ndim", 0) == 1
            }
            """Those of the cells along each stretched axis, and across a slice."""
            self.plane = str(file.attrs["plane"]) if "plane" in file.attrs else None
            """For a slice: the axis that it cuts, which has one node, and which its fields lack."""
            self.since = float(file.attrs["since"]) if "since" in file.attrs else None
            """For averages: the time from which they run."""
            self.fields = tuple(name for name, data in file.items() if getattr(data, "ndim", 0) > 1)

    def _open(self) -> contextlib.AbstractContextManager[h5py.File]:
        return _reading(self.path, "a parlbm snapshot")

    @property
    def spacing(self) -> tuple[float, ...]:
        """The mean width of the cells along each axis."""
        return tuple(
            float(np.ptp(self.faces[axis]) / nodes.size if axis in self.faces else nodes[1] - nodes[0])
            for axis, nodes in self.axes.items()
        )

    @property
    def dimensions(self) -> list[str]:
        """The axes of a field, x last."""
        return [axis for axis in reversed(self.axes) if axis != self.plane]

    @property
    def length(self) -> tuple[float, ...]:
        """(Lx, Ly) or (Lx, Ly, Lz)."""
        return tuple(h * nodes.size for h, nodes in zip(self.spacing, self.axes.values(), strict=True))

    def __getitem__(self, name: str) -> Array:
        return self.read(name)

    def read(
        self,
        name: str,
        stride: int = 1,
        at: Mapping[str, float] | None = None,
        within: Mapping[str, slice] | None = None,
    ) -> Array:
        """Every `stride`-th node of a field. With `at`, such as {"z": 1.5}, only the nearest slice is read; and with
        `within`, such as {"x": slice(10, 20)}, only those nodes."""
        if name not in self.fields and (name := normalised(name)) not in self.fields:
            raise InputError(f"'{self.path}' has no field '{name}' (see output.fields). {suggest(name, self.fields)}")
        chosen = {axis: self.nearest(axis, position) for axis, position in (at or {}).items()}
        stride = checks.whole("stride", stride, 1)
        parts = {axis: (within or {}).get(axis, slice(None)) for axis in self.dimensions}
        index: list[int | slice] = [chosen.get(a, slice(part.start, part.stop, stride)) for a, part in parts.items()]
        with self._open() as file:
            return checksums.read(file[name], index)

    def nearest(self, axis: str, position: float) -> int:
        """The index of the node nearest to `position` along "x", "y" or "z"."""
        if axis not in self.axes:
            raise InputError(f"'{self.path}' has no axis '{axis:.20}'. Choose from: {', '.join(self.axes)}.")
        nodes = self.axes[axis]
        if (faces := self.faces.get(axis)) is not None:
            if abs(position - (faces[0] + faces[-1]) / 2) <= 0.500001 * np.ptp(faces):
                return int(np.abs(nodes - position).argmin())
            cells = np.inf
        else:
            cells = (position - nodes[0]) / (nodes[1] - nodes[0])
        if not -0.501 <= cells <= nodes.size + 0.501 - self.bounded[axis]:
            raise InputError(
                f"{axis} = {position:g} is outside the box, whose nodes run from {nodes[0]:g} to {nodes[-1]:g}."
            )
        return int(np.clip(round(cells), 0, nodes.size - 1) if self.bounded[axis] else round(cells) % nodes.size)


class Results:
    """An output directory, or that of one of its slices, with the snapshots that it held when this was made."""

    def __init__(self, directory: str | PathLike[str]) -> None:
        self.directory = Path(directory)
        self.snapshots = [Snapshot(path) for path in files.snapshot_paths(self.directory)]
        if not self.snapshots and self.directory.resolve().parent.name == files.SLICES:
            self.snapshots = [Snapshot(path) for path in files.snapshot_paths(self.directory, ".")]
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
        path, numbers = self.directory / files.DIAGNOSTICS, array.array("d")
        rows = Rows(path, self.snapshots[-1].step)
        for row in rows:
            numbers.extend(row.values)
        if rows.flaws and not numbers:
            raise InputError(f"Cannot read '{path}': {rows.first_flaw}. Restore a copy of it, or move it away.")
        if rows.flaws:
            message = f"'{path}': {rows.flaws} of its lines are left out, whole or in part; {rows.first_flaw}."
            warnings.warn(message, ParlbmWarning, stacklevel=2)
        table = np.frombuffer(numbers)
        return ByName({name: table[n :: len(rows.names)] for n, name in enumerate(rows.names)})

    def averages(self) -> Snapshot:
        """The means over time, as of the last checkpoint."""
        return Snapshot(self._recorded(files.AVERAGES, "output.averages"))

    def profiles(self) -> dict[str, Array]:
        """The columns of profiles.csv, as of the last checkpoint. The first has the nodes."""
        return ByName(read_columns(self._recorded(files.PROFILES, "output.profiles")))

    def lines(self, name: str) -> dict[str, Array]:
        """The columns of one of output.lines."""
        return self._table(files.LINES, name, [])

    def surfaces(self, name: str) -> dict[str, Array]:
        """The columns of one of output.surfaces."""
        parts = (f"{vector}{k + 1}" for vector in ("normal", "stress") for k in range(len(self.at().axes)))
        return self._table(files.SURFACES, name, ["area", *parts])

    def _table(self, folder: str, name: str, needed: list[str]) -> dict[str, Array]:
        table = read_columns(path := self._recorded(f"{folder}/{normalised(name)}.csv", f"that in output.{folder}"))
        if lost := [column for column in (*self.at().axes, "pressure", *needed) if column not in table]:
            raise InputError(f"'{path}' has lost its column '{lost[0]}'. Restore a copy of it, or resume the run.")
        return ByName(table)

    def slices(self, name: str) -> "Results":
        """The snapshots on one of the planes in output.slices."""
        return Results(self.directory / files.SLICES / normalised(name))

    def spectra(self) -> dict[str, Array]:
        """`time`, `k`, and `energy` and `flux` of shape (time, k), as of the last checkpoint."""
        path = self._recorded(files.SPECTRA, "output.spectra")
        with _reading(path, "parlbm's spectra") as file:
            files.check_format(path, file.attrs)
            return {name: checksums.read(file[name]) for name in ("time", "k", "energy", "flux")}

    def _recorded(self, name: str, key: str) -> Path:
        if not (path := self.directory / name).exists():
            raise InputError(f"'{self.directory}' has no {name}. A run with {key} writes it as it goes.")
        return path

    def to_xarray(self, what: str = "snapshots") -> Any:
        """An `xarray.Dataset`, in memory, of the "snapshots", "diagnostics", "averages", "profiles" or "spectra"."""
        try:
            import xarray
        except ImportError:
            raise InputError("This needs xarray: pip install xarray.") from None
        match checks.choice("to_xarray", what, ("snapshots", "diagnostics", "averages", "profiles", "spectra")):
            case "diagnostics":
                return xarray.Dataset({name: ("time", column) for name, column in self.diagnostics().items()})
            case "profiles":
                axis, *_ = profiles = self.profiles()
                return xarray.Dataset({name: (axis, column) for name, column in profiles.items()})
            case "spectra":
                spectra = self.spectra()
                return xarray.Dataset(
                    {name: (("time", "k"), spectra.pop(name)) for name in ("energy", "flux")}, spectra
                )
            case "averages":
                means = self.averages()
                axes, times = dict(reversed(means.axes.items())), {"since": means.since, "until": means.time}
                return xarray.Dataset({name: (tuple(axes), means[name]) for name in means.fields}, axes, times)
        last = self.at()
        variables, faces = {}, {f"{axis}_faces": places for axis, places in last.faces.items()}
        for name in last.fields:
            if all(name in snapshot.fields for snapshot in self.snapshots):
                values = np.array([snapshot[name] for snapshot in self.snapshots])
                variables[name] = (("time", *("direction", *last.dimensions)[1 - values.ndim :]), values)
        return xarray.Dataset(
            variables, {"time": self.times, **dict(reversed(last.axes.items())), **faces}, {"case": last.case}
        )
