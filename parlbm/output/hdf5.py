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

from parlbm.arrays import AXES, Array, Offset
from parlbm.errors import RunError, cause
from parlbm.grid.domain import Domain, Share
from parlbm.grid.layout import extent
from parlbm.output import disk_image, files, sharing
from parlbm.parallel.failure import on_root, together
from parlbm.reading import checksums, open_unchecked, without_locks

Plane = tuple[int, int]
"""An axis, and the index of a node along it."""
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


def check_finite(domain: Domain, path: Path, shares: Mapping[str, Share]) -> None:
    """Collective."""
    with together(domain.comm, f"write '{path}'"):
        for name, share in shares.items():
            if not np.isfinite(share.patch).all():
                raise RunError(f"The run blew up: {name} is not finite, so '{path}' was not written.")


def write_fields(
    domain: Domain,
    path: Path,
    attributes: Mapping[str, Any],
    shares: Mapping[str, Share],
    offsets: Mapping[str, Offset] | None = None,
    masks: Mapping[str, Array] | None = None,
    plane: Plane | None = None,
) -> None:
    """Collective. Fields at the nodes get dimension scales; with `offsets`, each says where it sits instead. Rank 0
    writes the `masks` whole. Fields on a `plane` lack its axis."""
    comm, partial, doing = domain.comm, sharing.partial(domain.comm, path), f"write '{path}'"
    check_finite(domain, path, shares)
    parts = [checksums.sums(share.patch, share.box(comm.rank), share.shape) for share in shares.values()]
    totals = np.split(comm.allreduce(np.concatenate(parts)), np.cumsum([len(part) for part in parts[:-1]], dtype=int))
    datasets = {name: (share.shape, total) for (name, share), total in zip(shares.items(), totals, strict=True)}
    try:
        on_root(comm, doing, lambda: _lay_out(domain, partial, attributes, datasets, offsets, masks or {}, plane))
        sharing.check_file(comm, partial)
        # A launcher need not give every rank the same environment.
        if comm.size > 1 and not comm.allreduce(int(why_through_root(partial) is not None)):
            _write_collectively(domain, partial, shares, doing)
        else:
            with together(comm, doing):
                _write_through_root(domain, partial, shares)
        with together(comm, doing), open_unchecked(partial) as file:  # MPI-IO can lose a write without a word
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
    datasets: Mapping[str, tuple[tuple[int, ...], Array]],
    offsets: Mapping[str, Offset] | None,
    masks: Mapping[str, Array],
    plane: Plane | None,
) -> None:
    """Each of the `datasets` has a shape, and the sums for its checksums."""
    grid = domain.grid
    axes = {name: axis.nodes for name, axis in reversed(list(zip(AXES, grid.axes, strict=False)))}
    faces = {name: axis.faces for name, axis in zip(AXES, grid.axes, strict=False) if axis.stretch}
    names, dimensions = ["direction", *axes], grid.dimensions - bool(plane)
    if plane:
        (k, n), cut = plane, AXES[plane[0]]
        axes[cut], faces[cut], attributes = (
            axes[cut][n : n + 1],
            grid.axes[k].faces[n : n + 2],
            {**attributes, "plane": cut},
        )
        names.remove(cut)
    if directions := max((shape[0] for shape, _ in datasets.values() if len(shape) > dimensions), default=0):
        axes["direction"] = np.arange(directions)
    with disk_image.created(path, attributes) as file:
        if any(grid.bounded):
            file.attrs["bounded"] = np.array(grid.bounded, dtype=np.int8)
        for name, points in axes.items():
            disk_image.add(file, name, points).make_scale(name)
        for name, points in faces.items():
            disk_image.add(file, f"{name}_faces", points).make_scale(f"{name}_faces")
        for name, mask in masks.items():
            packing = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}
            disk_image.add(file, f"masks/{name}", mask.view(np.uint8), **packing)
        for name, (shape, total) in datasets.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shape, np.float64, dcpl=plan)
            dataset.attrs[checksums.ATTRIBUTE] = checksums.folded(total)
            if offsets is None:
                for dimension, axis in zip(dataset.dims, names[-len(shape) :], strict=True):
                    dimension.attach_scale(file[axis])
            elif name in offsets:
                dataset.attrs["offset"] = offsets[name]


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
    comm = domain.private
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
        with open_unchecked(path, writable=True) as file:
            for name, box, piece in pieces:
                file[name][box] = piece
    finally:
        for _ in pieces:  # the others are waiting to send
            pass
