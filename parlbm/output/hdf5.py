"""Writing distributed fields to one HDF5 file, which gets its name only when it is finite, on disk and read back.

Rank 0 lays the file out and reserves its space alone. A full disk then shows as an ordinary error there, and not
inside a collective write, where it could hang the job or pass unnoticed.
"""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.errors import RunError, cause
from parlbm.grid.domain import Domain
from parlbm.output import files, sharing
from parlbm.output.room import reserve
from parlbm.parallel.failure import on_root, together
from parlbm.reading import open_hdf5, without_locks

THROUGH_ROOT = "PARLBM_WRITE_THROUGH_ROOT"
_TAG = 7291
_LONGEST_PATH = 230
"""Open MPI up to 5.0.9 copies the path and a suffix into 256 bytes."""


def is_parallel() -> bool:
    return bool(h5py.get_config().mpi)


def why_through_root(path: Path = Path()) -> str | None:
    """The reason, if this rank knows of one, to write `path` without MPI-IO."""
    if not is_parallel():
        return "this h5py is serial"
    if os.environ.get(THROUGH_ROOT, "").lower() not in ("", "0", "false", "no", "off"):
        return f"{THROUGH_ROOT} is set"
    if ":" in str(path):  # ROMIO takes what precedes it for the name of a file system
        return "the path has a colon"
    return "the path is long" if len(os.fsencode(path)) > _LONGEST_PATH else None


def write_fields(
    domain: Domain,
    path: Path,
    attributes: Mapping[str, Any],
    patches: Mapping[str, Array],
    offsets: Mapping[str, Offset] | None = None,
) -> None:
    """Collective. Fields at the nodes get dimension scales; with `offsets`, each says where it sits instead."""
    comm, partial, doing = domain.comm, sharing.partial(domain.comm, path), f"write '{path}'"
    with together(comm, doing):
        for name, patch in patches.items():
            if not np.isfinite(patch).all():
                raise RunError(f"The run blew up: {name} is not finite, so '{path}' was not written.")
    try:
        on_root(comm, doing, lambda: _lay_out(domain, partial, attributes, patches, offsets))
        sharing.check_file(comm, partial)
        # A launcher need not give every rank the same environment.
        if comm.size > 1 and not comm.allreduce(int(why_through_root(partial) is not None)):
            _write_collectively(domain, partial, patches, doing)
        else:
            with together(comm, doing):
                _write_through_root(domain, partial, patches)
        with together(comm, doing), open_hdf5(partial) as file:  # MPI-IO can lose a write without a word
            if not all(np.array_equal(file[name][(..., *domain.slices)], patch) for name, patch in patches.items()):
                raise RunError(f"Cannot {doing}: it reads back wrong. Is the disk or the quota full?")
        on_root(comm, doing, lambda: files.publish(partial, path))
    except RunError:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def _lay_out(
    domain: Domain,
    path: Path,
    attributes: Mapping[str, Any],
    patches: Mapping[str, Array],
    offsets: Mapping[str, Offset] | None,
) -> None:
    grid, dimensions = domain.grid, len(domain.slices)
    shapes = {name: patch.shape[:-dimensions] + grid.shape for name, patch in patches.items()}
    axes = {name: getattr(grid, name) for name in "zyx"[-dimensions:]}
    names = ("direction", *axes)
    if directions := max((shape[0] for shape in shapes.values() if len(shape) > dimensions), default=0):
        axes["direction"] = np.arange(directions)
    # HDF5 does not recover from a failed write of its own, so first see that there is room for everything.
    reserve(path, 8 * (sum(int(np.prod(shape)) for shape in shapes.values()) + sum(grid.cells)) + 2**15)
    # 1.8 is the first format with checksummed metadata.
    with h5py.File(path, "w", libver=("v108", "v108"), **without_locks()) as file:
        file.attrs.update({"format_version": files.FORMAT_VERSION, **attributes})
        for name, points in axes.items():
            file.create_dataset(name, data=points).make_scale(name)
        for name, shape in shapes.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shape, np.float64, dcpl=plan)
            if offsets is None:
                for dimension, axis in zip(dataset.dims, names[-len(shape) :], strict=True):
                    dimension.attach_scale(file[axis])
            else:
                dataset.attrs["offset"] = offsets.get(name, (0.0,) * dimensions)
    reserve(path, path.stat().st_size)


def _write_collectively(domain: Domain, path: Path, patches: Mapping[str, Array], doing: str) -> None:
    try:
        file = h5py.File(path, "r+", driver="mpio", comm=domain.comm, **without_locks())
        for name, patch in patches.items():
            dataset = file[name]
            with dataset.collective:
                dataset[(..., *domain.slices)] = np.ascontiguousarray(patch)
        file.flush()
        file.close()  # not by `with`: after an error on one rank, this collective call would hang
    except (OSError, RuntimeError) as error:
        raise RunError(f"Cannot {doing}: {cause(error)}.") from error


def _write_through_root(domain: Domain, path: Path, patches: Mapping[str, Array]) -> None:
    """Rank 0 holds one foreign patch at a time. They travel as buffers, since a pickle cannot exceed 2 GiB."""
    comm = domain.comm
    if comm.rank > 0:
        for patch in patches.values():
            comm.Ssend(np.ascontiguousarray(patch, np.float64), dest=0, tag=_TAG)
        return

    def receive(own: Array, rank: int) -> Array:
        piece = np.empty(own.shape[: -len(domain.slices)] + domain.layout.shape(rank))
        comm.Recv(piece, source=rank, tag=_TAG)
        return piece

    pieces = (
        (name, rank, receive(patch, rank) if rank else patch)
        for name, patch in patches.items()
        for rank in range(comm.size)
    )
    try:
        with open_hdf5(path, writable=True) as file:
            for name, rank, piece in pieces:
                file[name][(..., *domain.layout.slices(rank))] = piece
    finally:
        for _ in pieces:  # the others are waiting to send
            pass
