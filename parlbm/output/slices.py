"""The fields of a 3D run on a few planes, as a series of small snapshots each."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array, Box
from parlbm.grid.domain import Share
from parlbm.output import files, hdf5
from parlbm.parallel.failure import on_root
from parlbm.simulation.engine import Engine


class Slices:
    """Each plane goes through the nearest nodes. Collective."""

    def __init__(self, engine: Engine, directory: Path, planes: Mapping[str, Mapping[str, float]]) -> None:
        self._engine, self._domain, self._directory = engine, engine.domain, directory
        self._planes = {name: self._nearest(*pair) for name, plane in planes.items() for pair in plane.items()}
        self._count, self._step = 0, -1

    def _nearest(self, name: str, position: float) -> hdf5.Plane:
        axis = self._domain.axes[k := AXES.index(name)]
        nodes = axis.nodes if axis.bounded else np.r_[axis.nodes, axis.origin + axis.length]
        return k, int(np.abs(nodes - position).argmin()) % axis.cells

    @property
    def are_due(self) -> bool:
        """Whether this step has none yet."""
        return bool(self._planes) and self._step != self._engine.clock.steps

    def write(self, fields: Sequence[str], case: str) -> None:
        clock, shares = self._engine.clock, {name: dict[str, Share]() for name in self._planes}
        for field in fields:
            patch = self._engine.fields.at_nodes(field, clock.time, clock.dt)
            for name, plane in self._planes.items():
                shares[name][field] = self._share(patch, plane)
        attributes = {"time": clock.time, "step": clock.steps, "case": case}
        for name, plane in self._planes.items():
            path = files.snapshot_path(self._directory, self._count, f"{files.SLICES}/{name}")
            on_root(self._domain.comm, f"write '{path}'", lambda: path.parent.mkdir(parents=True, exist_ok=True))  # noqa: B023
            hdf5.write_fields(self._domain, path, attributes, shares[name], plane=plane)
        self._count, self._step = self._count + 1, clock.steps

    def _share(self, patch: Array, plane: hdf5.Plane) -> Share:
        whole, (k, n) = self._domain.share(patch), plane
        cut = patch.ndim - 1 - k

        def box(rank: int) -> Box:
            across = (parts := list(whole.box(rank))).pop(cut)
            return tuple(parts) if across.start <= n < across.stop else (slice(0, 0),) * len(parts)

        own = self._domain.slices[-1 - k]
        layer = patch.take(n - own.start, cut) if own.start <= n < own.stop else np.empty((0,) * (patch.ndim - 1))
        return Share(layer, whole.shape[:cut] + whole.shape[cut + 1 :], box)

    def memory(self) -> dict[str, Any]:
        return {"slices": [self._count, self._step]} if self._planes or self._count else {}

    def restore(self, memory: dict[str, Any]) -> None:
        self._count, self._step = memory.get("slices", (0, -1))
