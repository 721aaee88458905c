"""checkpoint.h5: the moments at their own points, and all else that the next step depends on."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, ParlbmError, cause
from parlbm.grid.domain import Domain
from parlbm.output import files, hdf5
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


def _checksum(domain: Domain, patch: Array) -> int:
    """A sum of bit patterns weighted by position, so that the patches' sums add up alike on any number of ranks."""
    total = patch.view(np.uint64)
    for part in reversed(domain.slices):
        total = (total * np.arange(2 * part.start + 1, 2 * part.stop, 2, dtype=np.uint64)).sum(axis=-1)
    return int(total)


def _totals(domain: Domain, sums: dict[str, int]) -> dict[str, int]:
    totals = domain.comm.allreduce(np.array(list(sums.values()), dtype=np.uint64))
    return dict(zip(sums, map(int, totals), strict=True))


def _patches(engine: Engine) -> dict[str, Array]:
    return {name: engine.domain.interior(field) for name, field in engine.arrays().items()}


def write(engine: Engine, path: Path, case: str, snapshots: int, snapshot_step: int) -> None:
    """Collective."""
    domain, patches = engine.domain, _patches(engine)
    checksums = _totals(domain, {name: _checksum(domain, patch) for name, patch in patches.items()})
    restart = json.dumps(
        {"memory": engine.memory(), "snapshots": snapshots, "snapshot_step": snapshot_step, "checksums": checksums}
    )
    attributes = {"time": engine.clock.time, "step": engine.clock.steps, "case": case, "restart": restart}

    attributes["crc32"] = zlib.crc32((case + restart).encode())
    hdf5.write_fields(domain, path, attributes, patches, {name: engine.fields.offset(name) for name in patches})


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


def restore(engine: Engine, path: Path, header: Header, same_method: bool) -> None:
    """Collective. Each rank reads its own patch, so the number of ranks may have changed."""
    domain = engine.domain
    engine.restore(header.memory, same_method)
    patches = _patches(engine)
    with together(domain.comm, f"read '{path}'", InputError):
        try:
            with open_hdf5(path) as file:
                for name, patch in patches.items():
                    patch[...] = file[name][domain.slices]
        except Exception as error:
            raise _damaged(path, cause(error)) from None
    for name, total in _totals(domain, {name: _checksum(domain, patch) for name, patch in patches.items()}).items():
        if total != header.checksums[name]:
            raise _damaged(path, f"{name} fails its checksum")
    engine.refresh()
