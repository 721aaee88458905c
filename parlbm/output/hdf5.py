"""Writing distributed fields to one HDF5 file, which gets its name only when it is finite, on disk and read back.

Rank 0 lays the file out and reserves its space alone. A full disk then shows as an ordinary error there, and not
inside a collective write, where it could hang the job or pass unnoticed.
"""

import contextlib
import errno
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.errors import RunError, cause
from parlbm.grid.domain import Domain
from parlbm.output import files
from parlbm.parallel.failure import on_root, together
from parlbm.reading import open_hdf5

_TAG = 7291


def is_parallel() -> bool:
    return bool(h5py.get_config().mpi)


def write_fields(
    domain: Domain,
    path: Path,
    attributes: Mapping[str, Any],
    patches: Mapping[str, Array],
    offsets: Mapping[str, Offset] | None = None,
) -> None:
    """Collective. Fields at the nodes get dimension scales; with `offsets`, each says where it sits instead."""
    comm, partial, doing = domain.comm, files.partial(path), f"write '{path}'"
    with together(comm, doing):
        for name, patch in patches.items():
            if not np.isfinite(patch).all():
                raise RunError(f"The run blew up: {name} is not finite, so '{path}' was not written.")
    try:
        on_root(comm, doing, lambda: _lay_out(domain, partial, attributes, patches, offsets))
        if comm.size > 1 and is_parallel():
            _write_collectively(domain, partial, patches, doing)
        else:
            with together(comm, doing):
                _write_through_root(domain, partial, patches)
        with together(comm, doing), open_hdf5(partial) as file:  # MPI-IO can lose a write without a word
            if not all(np.array_equal(file[name][(..., *domain.slices)], patch) for name, patch in patches.items()):
                raise RunError(f"Cannot {doing}: it reads back wrong. Is the disk or the quota full?")
        on_root(comm, doing, lambda: files.publish(path))
    except RunError:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def _reserve(path: Path, size: int) -> None:
    path.touch()
    with path.open("r+b") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise


def _lay_out(
    domain: Domain,
    path: Path,
    attributes: Mapping[str, Any],
    patches: Mapping[str, Array],
    offsets: Mapping[str, Offset] | None,
) -> None:
    grid = domain.grid
    shapes = {name: patch.shape[:-2] + grid.shape for name, patch in patches.items()}
    # HDF5 does not recover from a failed write of its own, so first see that there is room for everything.
    path.unlink(missing_ok=True)
    _reserve(path, 8 * (sum(int(np.prod(shape)) for shape in shapes.values()) + sum(grid.cells)) + 2**15)
    with h5py.File(path, "w", locking=False, libver=("v108", "v108")) as file:  # the first with checksummed metadata
        file.attrs.update({"format_version": files.FORMAT_VERSION, **attributes})
        axes = {"y": grid.y, "x": grid.x}
        if any(len(shape) == 3 for shape in shapes.values()):
            axes["direction"] = np.arange(6)
        for name, points in axes.items():
            file.create_dataset(name, data=points).make_scale(name)
        for name, shape in shapes.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shape, np.float64, dcpl=plan)
            if offsets is None:
                for dimension, axis in zip(dataset.dims, ("direction", "y", "x")[-len(shape) :], strict=True):
                    dimension.attach_scale(file[axis])
            else:
                dataset.attrs["offset"] = offsets.get(name, (0.0, 0.0))
    _reserve(path, path.stat().st_size)


def _write_collectively(domain: Domain, path: Path, patches: Mapping[str, Array], doing: str) -> None:
    try:
        file = h5py.File(path, "r+", driver="mpio", comm=domain.comm, locking=False)
        for name, patch in patches.items():
            dataset = file[name]
            with dataset.collective:
                dataset[(..., *domain.slices)] = np.ascontiguousarray(patch)
        file.flush()
        file.close()  # not by `with`: after an error on one rank, this collective call would hang
    except (OSError, RuntimeError) as error:
        raise RunError(f"Cannot {doing}: {cause(error)}.") from error


def _write_through_root(domain: Domain, path: Path, patches: Mapping[str, Array]) -> None:
    """Rank 0 holds one foreign patch at a time."""
    comm = domain.comm
    if comm.rank > 0:
        for patch in patches.values():
            comm.ssend(patch, dest=0, tag=_TAG)
        return
    pieces = (
        (name, rank, comm.recv(source=rank, tag=_TAG) if rank else patch)
        for name, patch in patches.items()
        for rank in range(comm.size)
    )
    try:
        with h5py.File(path, "r+", locking=False) as file:
            for name, rank, piece in pieces:
                file[name][(..., *domain.layout.slices(rank))] = piece
    finally:
        for _ in pieces:  # the others are waiting to send
            pass
