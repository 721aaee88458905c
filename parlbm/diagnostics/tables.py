"""The tables along lines and surfaces: as they are now, or as means over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.diagnostics.averages import TimeMeans
from parlbm.diagnostics.fields import Fields
from parlbm.diagnostics.probes import Sampler
from parlbm.features.flow import Flow
from parlbm.geometry.surface import BodySurface, Surface, WallSurface
from parlbm.grid.domain import Share
from parlbm.grid.sides import walls_of
from parlbm.kernels.formula import current

Table = dict[str, Array]
_WET = ""
"""A column that is 1 where the fluid touches a surface. No user's name is empty."""


class Tables:
    """Each is named like its file, as lines/wake. Every rank gets them whole. Collective."""

    def __init__(
        self, flow: Flow, fields: Fields, lines: Mapping[str, Mapping[str, Any]], surfaces: Sequence[str]
    ) -> None:
        self._flow, self._fields, self._stresses = (
            flow,
            fields,
            [f"stress{k + 1}" for k in range(len(flow.domain.axes))],
        )
        self._lines = {f"lines/{name}": np.linspace(a["start"], a["end"], a["points"]) for name, a in lines.items()}
        self._sample = Sampler(flow, fields, np.concatenate([*self._lines.values()]), True) if lines else None
        self.surfaces: dict[str, Surface] = {
            f"surfaces/{name}": BodySurface(flow.basis, flow.solid, name)
            if flow.solid and name in flow.problem.bodies
            else WallSurface(flow.basis, flow.solid, name, walls_of(flow.domain.axes)[name])
            for name in surfaces
        }

    def measure(self, time: float, dt: float) -> dict[str, Table]:
        """The columns that can be averaged. A stress is in its body's own frame."""
        tables, first = {}, 0
        sampled = self._sample(time, dt) if self._sample else {}
        for name, places in self._lines.items():
            order = ["pressure", *sampled]
            tables[name], first = {key: sampled[key][first : first + len(places)] for key in order}, first + len(places)
        for name, surface in self.surfaces.items():
            surface.follow()
            table = {"pressure": surface.value(self._fields.observed("pressure", time, dt))}
            for feature in self._flow.features:
                feature.on_surface(surface, table)
            table |= self._turned(table, surface.rotation.T)
            tables[name] = {key: np.where(surface.is_wet, values, 0.0) for key, values in (table | {_WET: 1.0}).items()}
        return tables

    def _turned(self, table: Table, rotation: Array) -> Table:
        return dict(zip(self._stresses, rotation @ [table[name] for name in self._stresses], strict=True))

    def completed(self, name: str, measured: Table) -> Table:
        """With the places, as of the last measurement. A point counts for the share of the time that it was wet."""
        if name in self._lines:
            return dict(zip(AXES, self._lines[name].T, strict=False)) | measured
        surface, wet = self.surfaces[name], measured[_WET]
        loads = {key: values / np.where(wet > 0, wet, 1) for key, values in measured.items() if key != _WET}
        table = dict(zip(AXES, surface.places.T, strict=False)) | {"pressure": loads.pop("pressure")}
        table |= {"area": surface.areas * wet} | {f"normal{k + 1}": part for k, part in enumerate(surface.normals.T)}
        table |= self._turned(loads, surface.rotation) | {k: x for k, x in loads.items() if k not in self._stresses}
        return {key: values[wet > 0] for key, values in table.items()}


class TableMeans(TimeMeans):
    """Rank 0 keeps the sums."""

    name = "tables"

    def __init__(self, flow: Flow, tables: Tables, texts: Mapping[str, str], begins: float, time: float) -> None:
        self._tables, measured = tables, tables.measure(time, 0.0)
        self._columns = {name: list(table) for name, table in measured.items()}
        self._shapes = {name: (len(table), len(table["pressure"])) for name, table in measured.items()}
        own = {name: (0, 0) if flow.domain.comm.rank else shape for name, shape in self._shapes.items()}
        super().__init__(flow, [dict(texts), begins], own)

    def _advance(self, time: float, dt: float) -> None:
        for name, table in self._tables.measure(time, dt).items():
            if self._domain.comm.rank == 0:
                self.sums[name] += current(self._weight) * self._latest[name]
                self._latest[name][...] = [*table.values()]

    def _key(self, name: str) -> str:
        return f"output.{name.replace('/', '.')}"

    def measured(self) -> dict[str, Table]:
        return {name: dict(zip(self._columns[name], rows, strict=False)) for name, rows in self.means().items()}

    def shares(self) -> dict[str, Share]:
        def on_root(total: Array, shape: tuple[int, ...]) -> Share:
            return Share(total, shape, lambda rank: tuple(slice(0, 0 if rank else n) for n in shape))

        return {
            f"averages/{self.name}:{name}": on_root(self.sums[name], shape)
            for name, shape in self._shapes.items()
            if all(shape)
        }
