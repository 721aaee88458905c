"""The fluid beyond the open sides: the wind that it has along them, and its pressure on them."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.features.boundaries.hydrostatic import Hydrostatics
from parlbm.features.boundaries.kinds import Kind, OpenOutflow
from parlbm.features.flow import Flow
from parlbm.grid.extension import beside, touched
from parlbm.grid.points import Points
from parlbm.grid.sides import Wall


class Surroundings:
    """Follows the flow at the open `sides`. `update` is collective, and the rest is not."""

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind]) -> None:
        self._flow = flow
        self._domain = domain = flow.domain
        self._sides = sides
        self._velocity_names = list(flow.basis.lattice.velocity)
        self._duct_ends = [
            wall
            for wall, side in sides.items()
            if isinstance(side, OpenOutflow) and all(other[0] == wall[0] for other in domain.vents)
        ]
        """The outflows that share no edge with another side that holds a pressure."""

        here = touched(domain.layout, domain.comm.rank)
        self._areas = {wall: self._wet_areas(wall) for wall in sides if wall in here}
        self._totals = self._sums({wall: [np.ones(())] * (len(domain.shape) + 1) for wall in self._areas})
        self._winds: dict[Wall, list[Array]] = {}
        """Each component's mean along its own axis, or over the side if it points across it. The last entry is the
        mean speed across the side."""

        known = [*self._velocity_names, *flow.problem.initial]
        self._fields = {
            k: force.fields(len(domain.shape), known)
            for k, force in enumerate(flow.forces)
            if not force.is_zero and any(wall[0] != k for wall in sides)
        }
        """For each component of the force that acts along an open side: the fields that it uses."""
        self.is_forced = bool(self._fields)
        self.scalars = [name for name in flow.problem.initial if any(name in own for own in self._fields.values())]
        self._hydrostatics = Hydrostatics(domain.grid, list(sides)) if self.is_forced else None
        self._pressures: dict[Wall, Array] = {}
        self.force = 0.0
        """The largest force on the fluid beyond, along a side."""

    def _wet_areas(self, wall: Wall) -> Array:
        areas = self._domain.points().on(wall)
        is_wet = ~self._flow.solid.fixed_nodes[beside(wall, len(areas.shape))] if self._flow.solid else True
        return np.broadcast_to(areas.relative_volume(wall[0]) * is_wet, areas.shape)

    def _own(self, wall: Wall, whole: Array) -> Box:
        """This patch's part of an array over a whole side, which may be broadcast."""
        return tuple(own if n > 1 else slice(None) for own, n in zip(self._domain.slices, whole.shape, strict=True))

    def _sums(self, values: Mapping[Wall, Sequence[Array]]) -> dict[Wall, list[Array]]:
        """Sum like `_winds`, over all ranks. `values` has an entry for each open side of this patch."""
        domain = self._domain
        d = len(domain.shape)
        sums: dict[Wall, list[Array]] = {}
        for wall in self._sides:
            sums[wall] = []
            for i in range(d + 1):
                summed = (wall[0], i) if i < d and i != wall[0] else tuple(range(d))
                whole = np.zeros([1 if k in summed else n for k, n in enumerate(domain.grid.cells)][::-1])
                if wall in self._areas:
                    weighted = self._areas[wall] * values[wall][i]
                    whole[self._own(wall, whole)] = weighted.sum(tuple(-1 - k for k in summed), keepdims=True)
                sums[wall].append(whole)
        parts = [whole for own in sums.values() for whole in own]
        if parts:
            flat = domain.sum_array(np.concatenate([whole.ravel() for whole in parts]))
            for whole in parts:
                whole[...] = flat[: whole.size].reshape(whole.shape)
                flat = flat[whole.size :]
        return sums

    def update(self, time: float, velocities: Mapping[Wall, list[Array]], scalars: Mapping[str, Array]) -> None:
        """From the velocity on this patch's sides, and the fields of the `scalars` that the force uses."""
        sums = self._sums({wall: [*velocities[wall], np.abs(velocities[wall][wall[0]])] for wall in self._areas})
        for wall, totals in self._totals.items():
            self._winds[wall] = [a / np.maximum(b, 1e-300) for a, b in zip(sums[wall], totals, strict=True)]
        if self._hydrostatics and not (self._pressures and self._is_steady()):
            forces = {wall: self._forces_along(wall, time, scalars) for wall in self._sides}
            self.force = max(float(np.abs(part).max()) for own in forces.values() for part in own.values())
            self._pressures = self._hydrostatics.pressures(forces)

    def forget(self) -> None:
        self._pressures = {}

    def _is_steady(self) -> bool:
        scalars = self._flow.state.scalars
        return (
            not any(self._flow.forces[k].uses_time for k in self._fields)
            and all(name in scalars for names in self._fields.values() for name in names)
            and all(scalars[name].sides.is_steady_beyond(wall) for name in self.scalars for wall in self._sides)
        )

    def _forces_along(self, wall: Wall, time: float, scalars: Mapping[str, Array]) -> dict[int, Array]:
        """By axis, on the faces of the whole side. The fluid there has the wind's velocity, and the values of the
        scalars that would enter."""
        flow = self._flow
        grid = self._domain.grid
        beyond = {name: flow.state.scalars[name].sides.beyond(wall, c) for name, c in scalars.items()}
        forces = {}
        for k, axis in enumerate(grid.axes):
            if k == wall[0]:
                continue
            rows = [np.arange(n, dtype=float) for n in grid.cells]
            rows[k] = np.arange(-axis.bounded, axis.cells) + 0.5
            points = Points.at(grid, rows).on(wall)
            forces[k] = np.zeros(points.shape)
            fields = {}
            for name in self._fields.get(k, ()):
                if name in beyond:
                    fields[name] = flow.state.scalars[name].sides.to_faces(beyond[name], k)
                else:
                    i = self._velocity_names.index(name)
                    wind = self._winds[wall][i]
                    fields[name] = np.broadcast_to(_to_faces(wind, k, axis.bounded), points.shape)
            if k in self._fields:
                with contextlib.suppress(Exception):  # a function that is tied to the patch's shape has no value here
                    values = flow.forces[k].sample(points, time, **fields)
                    forces[k] = np.where(np.isfinite(values), values, 0.0)
        return forces

    def pressure(self, wall: Wall, velocity: list[Array]) -> Array | float:
        """What is added to the given pressure on a side of this patch. What enters an open side has lost the pressure
        that accelerated it, relative to the wind."""
        if wall not in self._sides:
            return 0.0
        k, end = wall
        *winds, speed = self._winds[wall]
        inwards = (1 - 2 * end) * velocity[k]
        squared = np.square(inwards)
        for i, wind in enumerate(winds):
            if i != k:
                squared += np.square(velocity[i] - wind[self._own(wall, wind)])
        if wall in self._duct_ends and (net := (1 - 2 * end) * winds[k]) > 0:
            # The duct goes on beyond. So only an eddy at its end comes from rest, and not the flow through it.
            squared *= (speed - net) / (speed + net)
        pressure = np.where(inwards > 0, -squared / 2, 0.0)
        if wall in self._pressures:
            pressure += self._pressures[wall][self._own(wall, self._pressures[wall])]
        return pressure


def _to_faces(values: Array, axis: int, is_bounded: bool) -> Array:
    """From the nodes, at second order. Values that are broadcast along the axis stay so."""
    if values.shape[-1 - axis] == 1:
        return values
    widths = [(int(is_bounded), 1) if k == axis else (0, 0) for k in reversed(range(values.ndim))]
    line = np.moveaxis(np.pad(values, widths, "edge" if is_bounded else "wrap"), -1 - axis, 0)
    return np.moveaxis((line[1:] + line[:-1]) / 2, 0, -1 - axis)
