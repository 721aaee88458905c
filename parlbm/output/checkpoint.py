"""checkpoint.h5: the moments at their own points, and all else that the next step depends on."""

import contextlib
import json
import shlex
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from parlbm.errors import InputError, ParlbmError, cause
from parlbm.output import files, hdf5
from parlbm.output.recorder import Recorder
from parlbm.parallel.failure import together
from parlbm.reading import checksums, open_hdf5
from parlbm.simulation.engine import Engine


@dataclass(frozen=True)
class Header:
    case: str
    memory: dict[str, Any]
    snapshots: int
    """How many had been written."""
    snapshot_step: int
    """The step of the last of them."""

    @property
    def time(self) -> float:
        return float(self.memory["clock"]["time"])

    @property
    def unstable_from(self) -> float | None:
        """When the run's fixed step passed the stable one, if it has."""
        return self.memory["health"].get("unstable_from")


def write(engine: Engine, recorder: Recorder, path: Path, case: str, snapshots: int, snapshot_step: int) -> None:
    """Collective."""
    domain, shares = engine.domain, engine.shares() | recorder.shares()
    # Whatever the basis, a checkpoint can seed another run.
    for name in (*engine.basis.lattice.velocity, "theta", *engine.state.scalars):
        shares[name] = shares.get(name) or domain.share(engine.fields.raw(name, engine.clock.time, engine.clock.dt))
    restart = json.dumps(
        {
            "memory": engine.memory() | recorder.memory(),
            "snapshots": snapshots,
            "snapshot_step": snapshot_step,
        }
    )
    attributes = {"time": engine.clock.time, "step": engine.clock.steps, "case": case, "restart": restart}

    attributes["crc32"] = zlib.crc32((case + restart).encode())
    offsets = {name: engine.fields.offset(name) for name, share in shares.items() if share.shape == domain.grid.shape}
    hdf5.write_fields(domain, path, attributes, shares, offsets, engine.masks())


def _header(path: Path, file: h5py.File) -> Header:
    files.check_format(path, file.attrs)
    case, restart = file.attrs["case"], file.attrs["restart"]
    if zlib.crc32((case + restart).encode()) != file.attrs["crc32"]:
        raise OSError("its header fails the checksum")
    stored = json.loads(restart)
    return Header(case, stored["memory"], stored["snapshots"], stored["snapshot_step"])


def _damaged(path: Path, reason: str) -> InputError:
    cure = "Restore a copy of it, or start a new run from the last snapshot with initial.file and time.start."
    previous = path.with_name(files.PREVIOUS_CHECKPOINT)
    with contextlib.suppress(Exception), open_hdf5(previous) as file:  # it may be missing, or damaged too
        if path.name == files.CHECKPOINT and not previous.samefile(path):
            cure = (
                f"To go on from the one before it, at t = {_header(previous, file).time:g}, resume after: "
                f"{shlex.join(['mv', str(previous), str(path)])}"
            )
    return InputError(f"The checkpoint '{path}' is damaged ({reason}). Nothing was changed. {cure}")


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    try:
        with open_hdf5(path) as file:
            yield file
    except (ParlbmError, PermissionError):
        raise
    except Exception as error:
        raise _damaged(path, cause(error)) from None


def read_header(path: Path) -> Header:
    """On one rank."""
    with _reading(path) as file:
        return _header(path, file)


def check_masks(path: Path) -> None:
    """On one rank, before the features take them for their own."""
    with _reading(path) as file:
        _header(path, file)
        for mask in file.get("masks", {}).values():
            checksums.read(mask)


def restore(engine: Engine, recorder: Recorder, path: Path, header: Header, same_method: bool) -> None:
    """Collective. Each rank reads its own patch, so the number of ranks may have changed."""
    comm, doing = engine.domain.comm, f"read '{path}'"
    engine.restore(header.memory, same_method)
    recorder.restore(header.memory)
    shares, parts = engine.shares() | recorder.shares(), {}
    with together(comm, doing, InputError), _reading(path) as file:
        for name, share in shares.items():
            if share.is_optional and name not in file:
                continue
            if not (checksum := checksums.Checksum.of(file[name])):
                raise OSError(f"{name} has no checksum")
            share.patch[...] = file[name][share.box(comm.rank)]
            parts[name] = checksum, checksum.part(share.patch, share.box(comm.rank))
    failed = [name for name, (checksum, part) in parts.items() if not checksum.matches(comm.allreduce(part))]
    with together(comm, doing, InputError):
        if failed and comm.rank == 0:
            raise _damaged(path, f"{failed[0]} fails its checksum")
    engine.refresh(shares)
