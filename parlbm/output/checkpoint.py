"""checkpoint.h5: the moments at their own points, and all else that the next step depends on."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.errors import InputError, ParlbmError, cause
from parlbm.grid.domain import Domain, Share
from parlbm.output import files, hdf5
from parlbm.output.recorder import Recorder
from parlbm.parallel.failure import together
from parlbm.reading import open_hdf5
from parlbm.simulation.engine import Engine


@dataclass(frozen=True)
class Header:
    case: str
    memory: dict[str, Any]
    snapshots: int
    """How many had been written."""
    snapshot_step: int
    """The step of the last of them."""
    checksums: dict[str, int]

    @property
    def time(self) -> float:
        return float(self.memory["clock"]["time"])

    @property
    def unstable_from(self) -> float | None:
        """When the run's fixed step passed the stable one, if it has."""
        return self.memory["health"].get("unstable_from")


def _checksums(domain: Domain, shares: Mapping[str, Share]) -> dict[str, int]:
    """Sums of bit patterns weighted by position, so that the patches' sums add up alike on any number of ranks."""
    sums = []
    for share in shares.values():
        total = share.patch.view(np.uint64)
        for part in reversed(share.box(domain.comm.rank)):
            total = (total * np.arange(2 * part.start + 1, 2 * part.stop, 2, dtype=np.uint64)).sum(axis=-1)
        sums.append(total)
    return dict(zip(shares, map(int, domain.comm.allreduce(np.array(sums, dtype=np.uint64))), strict=True))


def write(engine: Engine, recorder: Recorder, path: Path, case: str, snapshots: int, snapshot_step: int) -> None:
    """Collective."""
    domain, shares = engine.domain, engine.shares() | recorder.shares()
    checksums = _checksums(domain, shares)
    # Whatever the basis, a checkpoint can seed another run.
    for name in (*engine.basis.lattice.velocity, "theta", *engine.state.scalars):
        shares[name] = shares.get(name) or domain.share(engine.fields.raw(name, engine.clock.time, engine.clock.dt))
    restart = json.dumps(
        {
            "memory": engine.memory() | recorder.memory(),
            "snapshots": snapshots,
            "snapshot_step": snapshot_step,
            "checksums": checksums,
        }
    )
    attributes = {"time": engine.clock.time, "step": engine.clock.steps, "case": case, "restart": restart}

    attributes["crc32"] = zlib.crc32((case + restart).encode())
    offsets = {name: engine.fields.offset(name) for name, share in shares.items() if share.shape == domain.grid.shape}
    hdf5.write_fields(domain, path, attributes, shares, offsets, engine.masks())


def _damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"The checkpoint '{path}' is damaged ({reason}). Restore a copy of it, or start a new run from the last "
        "snapshot with initial.file and time.start. Nothing was changed."
    )


def read_header(path: Path) -> Header:
    """On one rank."""
    try:
        with open_hdf5(path) as file:
            files.check_format(path, file.attrs)
            case, restart = file.attrs["case"], file.attrs["restart"]
            if zlib.crc32((case + restart).encode()) != file.attrs["crc32"]:
                raise _damaged(path, "its header fails the checksum")
            return Header(case, **json.loads(restart))
    except (ParlbmError, PermissionError):
        raise
    except Exception as error:
        raise _damaged(path, cause(error)) from None


def restore(engine: Engine, recorder: Recorder, path: Path, header: Header, same_method: bool) -> None:
    """Collective. Each rank reads its own patch, so the number of ranks may have changed."""
    domain = engine.domain
    engine.restore(header.memory, same_method)
    recorder.restore(header.memory)
    shares = engine.shares() | recorder.shares()
    with together(domain.comm, f"read '{path}'", InputError):
        try:
            with open_hdf5(path) as file:
                for name, share in shares.items():
                    share.patch[...] = file[name][share.box(domain.comm.rank)]
        except Exception as error:
            raise _damaged(path, cause(error)) from None
    for name, total in _checksums(domain, shares).items():
        if total != header.checksums[name]:
            raise _damaged(path, f"{name} fails its checksum")
    engine.refresh(shares)
