"""Initial data in a file: a snapshot or checkpoint, or arrays in an HDF5, NetCDF, MATLAB or NumPy file."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from parlbm.arrays import AXES
from parlbm.data.formats import open_file
from parlbm.data.placement import place, without_end_points
from parlbm.data.resampling import Sampled
from parlbm.data.variable import Catalogue, find
from parlbm.errors import InputError
from parlbm.grid.domain import Domain
from parlbm.lattice import LATTICES
from parlbm.names import normalised
from parlbm.parallel.failure import together, warn
from parlbm.parallel.runtime import Comm
from parlbm.reading import checksums, open_hdf5


@dataclass(frozen=True)
class Contents:
    fields: dict[str, Sampled]
    """The velocity's components, or else the vorticity; and theta and the scalars, if the file has them."""
    time: float | None


@contextlib.contextmanager
def open_data(domain: Domain, path: Path, scalars: Collection[str] = ()) -> Iterator[Contents]:
    """Collective. Data stay on disk until sliced, but each rank reads the arrays of an .npz or a v5 .mat whole."""
    label, dimensions = f"initial.file: '{path}'", len(domain.grid.cells)
    with contextlib.ExitStack() as files:
        with together(domain.comm, f"read initial.file '{path}'", InputError):
            arrays, attributes = open_file(label, path, dimensions, files)
            chosen, is_ours = _choose(label, arrays, dimensions, scalars), "format_version" in attributes
        if is_ours:
            _check_sums(domain.comm, label, path, [*AXES, *chosen.values()])
        with together(domain.comm, f"read initial.file '{path}'", InputError):
            fields = {
                field: place(f"initial.file: '{name}' in '{path}'", arrays[name](), arrays, domain.grid)
                for field, name in chosen.items()
            }
            time = float(attributes["time"]) if {"format_version", "time", "case"} <= set(attributes) else None
            fields = dict(zip(fields, without_end_points(list(fields.values()), domain.grid), strict=True))
        yield Contents(fields, time)


def _check_sums(comm: Comm, label: str, path: Path, names: Collection[str]) -> None:
    """Collective. The ranks share the reading. A snapshot that looks edited only draws a warning."""
    parts = {}
    with together(comm, f"read initial.file '{path}'", InputError), open_hdf5(path) as file:
        for name in names:
            if isinstance(dataset := file.get(name), h5py.Dataset) and (checksum := checksums.Checksum.of(dataset)):
                rest = [slice(0, n) for n in dataset.shape[1:]]
                total = checksum.part(np.empty((0, *dataset.shape[1:])), (slice(0, 0), *rest))
                for band in list(checksums.bands(dataset.shape))[comm.rank :: comm.size]:
                    total += checksum.part(dataset[band], (band, *rest))
                parts[name] = checksum, total
    for name, (checksum, part) in parts.items():
        if checksum.matches(total := comm.allreduce(part)):
            continue
        cure = "save it with numpy.savez" if checksum.is_weighted else f"delete its attribute '{checksums.ATTRIBUTE}'"
        advice = f"{name} fails its checksum. Use another snapshot or a copy; or, if you changed {name}, {cure}."
        if checksum.has_more_zeros(total):
            raise InputError(f"{label} is damaged: {advice}")
        warn(comm, f"{label} is edited or damaged: {advice}")


def _choose(label: str, arrays: Catalogue, dimensions: int, scalars: Collection[str]) -> dict[str, str]:
    """The fields to read, with their names in the file."""
    choices = [list(LATTICES[dimensions].velocity), list(LATTICES[dimensions].curl)]
    spelt = {normalised(name): name for name in arrays} | {name: name for name in arrays}
    found = {name: spelt[name] for name in scalars if name in spelt}  # in their own letter case, since T is not t
    for fields in choices:
        if all(find(arrays, field) for field in fields):
            return {field: name for field in (*fields, "theta") if (name := find(arrays, field))} | found
    if found and not any(find(arrays, field) for fields in choices for field in fields):
        return found
    wanted = ", or ".join(" and ".join(fields) for fields in choices)
    raise InputError(f"{label} needs arrays named {wanted}. It has: {', '.join(arrays) or 'none':.200}.")
