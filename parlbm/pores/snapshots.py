"""The files of `parlbm permeability`. A snapshot has the flow for one axis of the force, whose number is its time."""

import json
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.grid.axis import Axis
from parlbm.grid.domain import Share
from parlbm.output import files, hdf5
from parlbm.pores.slab import Slab


def prepare(folder: Path) -> None:
    """Clear away an earlier result, but not a run."""
    if (folder / files.CASE).exists():
        raise InputError(f"'{folder}' holds a run. Choose another --output.")
    (folder / files.SNAPSHOTS).mkdir(parents=True, exist_ok=True)
    for path in (folder / files.PERMEABILITY, *files.snapshot_paths(folder)):
        path.unlink(missing_ok=True)


def write(folder: Path, number: int, force: str, slab: Slab, width: float, fields: dict[str, Array]) -> None:
    """Collective."""
    axes = [Axis(n, n * width, width / 2) for n in slab.whole[::-1]]
    grid = SimpleNamespace(axes=axes, dimensions=len(axes), bounded=())
    # A sample may be smaller than any grid.
    domain: Any = SimpleNamespace(grid=grid, comm=slab.comm, private=slab.comm)
    shares = {
        name: Share(part, slab.whole, slab.box)
        for name, part in (fields | {"solid": slab.solid[slab.inner] * 1.0}).items()
    }
    attributes = {"time": float(number), "step": 0, "case": f'parameters.force = "along {force}"\n'}
    hdf5.write_fields(domain, files.snapshot_path(folder, number), attributes, shares)


def write_result(folder: Path, result: object) -> None:
    files.write_text(folder / files.PERMEABILITY, json.dumps(result, indent=2) + "\n")
