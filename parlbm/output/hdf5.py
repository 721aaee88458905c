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
from parlbm.grid.domain import Domain, Share
from parlbm.grid.layout import extent
from parlbm.output import files, sharing
from parlbm.output.disk_space import reserve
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
    shares: Mapping[str, Share],
    offsets: Mapping[str, Offset] | None = None,
    masks: Mapping[str, Array] | None = None,
) -> None:
    """Collective. Fields at the nodes get dimension scales; with `offsets`, each says where it sits instead. Rank 0
    writes the `masks` whole."""
    comm, partial, doing = domain.comm, sharing.partial(domain.comm, path), f"write '{path}'"
    with together(comm, doing):
        for name, share in shares.items():
            if not np.isfinite(share.patch).all():
                raise RunError(f"The run blew up: {name} is not finite, so '{path}' was not written.")
    try:
        on_root(comm, doing, lambda: _lay_out(domain, partial, attributes, shares, offsets, masks or {}))
        sharing.check_file(comm, partial)
        # A launcher need not give every rank the same environment.
        if comm.size > 1 and not comm.allreduce(int(why_through_root(partial) is not None)):
            _write_collectively(domain, partial, shares, doing)
        else:
            with together(comm, doing):
                _write_through_root(domain, partial, shares)
        with together(comm, doing), open_hdf5(partial) as file:  # MPI-IO can lose a write without a word
            if not all(np.array_equal(file[name][part.box(comm.rank)], part.patch) for name, part in shares.items()):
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
    shares: Mapping[str, Share],
    offsets: Mapping[str, Offset] | None,
    masks: Mapping[str, Array],
) -> None:
    grid, dimensions = domain.grid, len(domain.slices)
    shapes = {name: share.shape for name, share in shares.items()}
    axes = {name: getattr(grid, name) for name in "zyx"[-dimensions:]}
    names = ("direction", *axes)
    if directions := max((shape[0] for shape in shapes.values() if len(shape) > dimensions), default=0):
        axes["direction"] = np.arange(directions)
    # HDF5 does not recover from a failed write of its own, so first see that there is room for everything.
    numbers = sum(int(np.prod(shape)) for shape in shapes.values()) + sum(grid.cells)
    reserve(path, 8 * numbers + sum(mask.size for mask in masks.values()) + 2**15)
    # 1.8 is the first format with checksummed metadata.
    with h5py.File(path, "w", libver=("v108", "v108"), **without_locks()) as file:
        file.attrs.update({"format_version": files.FORMAT_VERSION, **attributes})
        if any(grid.bounded):
            file.attrs["bounded"] = np.array(grid.bounded, dtype=np.int8)
        for name, points in axes.items():
            file.create_dataset(name, data=points).make_scale(name)
        for name, mask in masks.items():
            file.create_dataset(
                f"masks/{name}", data=mask.view(np.uint8), compression="gzip", compression_opts=1, fletcher32=True
            )
        for name, shape in shapes.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shape, np.float64, dcpl=plan)
            if offsets is None:
                for dimension, axis in zip(dataset.dims, names[-len(shape) :], strict=True):
                    dimension.attach_scale(file[axis])
            elif name in offsets:
                dataset.attrs["offset"] = offsets[name]
    reserve(path, path.stat().st_size)


def _write_collectively(domain: Domain, path: Path, shares: Mapping[str, Share], doing: str) -> None:
    try:
        file = h5py.File(path, "r+", driver="mpio", comm=domain.comm, **without_locks())
        collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
        for name, share in shares.items():  # not by slicing, in which a rank with an empty part would not take part
            dataset, box = file[name].id, share.box(domain.comm.rank)
            memory, stored = h5py.h5s.create_simple(extent(box)), dataset.get_space()
            stored.select_hyperslab(tuple(part.start for part in box), extent(box))
            dataset.write(memory, stored, np.ascontiguousarray(share.patch, np.float64), dxpl=collective)
        file.flush()
        file.close()  # not by `with`: after an error on one rank, this collective call would hang
    except (OSError, RuntimeError) as error:
        raise RunError(f"Cannot {doing}: {cause(error)}.") from error


def _write_through_root(domain: Domain, path: Path, shares: Mapping[str, Share]) -> None:
    """Rank 0 holds one foreign patch at a time. They travel as buffers, since a pickle cannot exceed 2 GiB."""
    comm = domain.comm
    if comm.rank > 0:
        for share in shares.values():
            comm.Ssend(np.ascontiguousarray(share.patch, np.float64), dest=0, tag=_TAG)
        return

    def receive(share: Share, rank: int) -> Array:
        piece = np.empty(extent(share.box(rank)))
        comm.Recv(piece, source=rank, tag=_TAG)
        return piece

    pieces = (
        (name, share.box(rank), receive(share, rank) if rank else share.patch)
        for name, share in shares.items()
        for rank in range(comm.size)
    )
    try:
        with open_hdf5(path, writable=True) as file:
            for name, box, piece in pieces:
                file[name][box] = piece
    finally:
        for _ in pieces:  # the others are waiting to send
            pass
