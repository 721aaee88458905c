"""Flow through the sides: the velocity on an outflow, and the balance of what enters and leaves."""

import math
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.errors import ParlbmError
from parlbm.features.boundaries.kinds import Kind
from parlbm.grid.domain import Share
from parlbm.grid.extension import beside
from parlbm.grid.points import Points
from parlbm.grid.sides import Wall, side_name
from parlbm.parallel.failure import warn
from parlbm.space.walled import WalledStencils

_MISMATCH = 0.01
"""A larger share of the inflow must have a way out."""


class Openings:
    """Keeps the normal velocity on the sides that fluid may cross. Collective."""

    def __init__(self, basis: WalledStencils, sides: Mapping[Wall, Kind]) -> None:
        self._domain, self._grid, values = basis.domain, basis.domain.grid, basis.wall_values
        self._given = given = {wall: s.velocity[wall[0]] for wall, s in sides.items() if s.is_crossed and s.velocity}
        self.outflows = [wall for wall, side in sides.items() if side.follows_flow]
        if len(self.outflows) > 1:
            warn(
                self._domain.comm,
                f"The outflows {' and '.join(side_name(*wall) for wall in self.outflows)} hold no pressure, so "
                "neither a force nor their resistance decides how much passes through each. To drive a flow, make "
                "the axis periodic or one side an inflow. To divide one, give all outlets but one a velocity.",
            )
        own = {
            wall: values.layers[wall[0], wall] for wall in (*given, *self.outflows) if (wall[0], wall) in values.layers
        }
        self.sampled = {wall: np.zeros_like(layer) for wall, layer in own.items() if wall in given}
        """The samples go here, and `admit` takes them to the walls."""
        self._samples = {wall: values.inside(layer, wall) for wall, layer in self.sampled.items()}
        self._normal = {wall: values.inside(layer, wall) for wall, layer in own.items()}
        self.open = {wall: np.ones(layer.shape) for wall, layer in self._normal.items()}
        """0 where an obstacle closes the side."""
        self.is_crossed, self._cleared = bool(self.outflows), 0.0

    def _outwards(self, wall: Wall, velocity: Array) -> float:
        """This patch's part of the flux, over the box's volume."""
        return (2 * wall[1] - 1) * self._domain.part_of_mean(velocity, wall[0]) / self._grid.length[wall[0]]

    def crossed(self) -> list[Wall]:
        """The sides that fluid passes now."""
        found = self._domain.max([wall in self._samples and bool(self._samples[wall].any()) for wall in self._given])
        return [wall for wall, is_crossed in zip(self._given, found, strict=True) if is_crossed] + self.outflows

    def admit(self, time: float, error: type[ParlbmError]) -> None:
        """After sampling. Without an outflow, a mismatch is taken from each point in proportion to its speed."""
        for wall, sample in self._samples.items():
            np.multiply(sample, self.open[wall], out=self._normal[wall])
        if self.outflows:
            return
        net, gross = self._domain.sum(self._fluxes(self._normal))
        self.is_crossed = gross > 0
        if abs(net) > max(self._cleared, _MISMATCH / 2) * gross:
            self._check_mismatch(time, net / gross, error)
        for wall, normal in self._normal.items() if gross else ():
            normal -= (2 * wall[1] - 1) * net / gross * np.abs(normal)

    def _fluxes(self, layers: Mapping[Wall, Array]) -> list[float]:
        net = sum(self._outwards(wall, layer) for wall, layer in layers.items())
        return [net, sum(abs(self._outwards(wall, np.abs(layer))) for wall, layer in layers.items())]

    def _check_mismatch(self, time: float, share: float, error: type[ParlbmError]) -> None:
        """One that comes from sampling fades on a finer grid."""
        grid, fluxes = self._grid, np.zeros(2)
        finer = 64 if grid.dimensions == 2 else 8
        rows = [(np.arange(finer * own.start, finer * own.stop) + 0.5) / finer for own in self._domain.slices[::-1]]
        points = Points.at(grid, [row - axis.bounded / 2 for row, axis in zip(rows, grid.axes, strict=True)])
        for wall in self._samples:
            normal = self._given[wall].sample(points.on(wall), time)
            fluxes += np.array([(2 * wall[1] - 1) * normal.sum(), np.abs(normal).sum()]) / grid.axes[wall[0]].spacing
        net, gross = self._domain.sum(fluxes)
        if abs(net) > max(_MISMATCH, abs(share)) / 2 * gross:
            way = "leaves than enters" if net > 0 else "enters than leaves"
            raise error(
                f"At t = {time:g} more fluid {way} through {' and '.join(side_name(*wall) for wall in self._given)}: "
                f"{2 * abs(net) / (gross + abs(net)):.0%} of it is not matched. "
                'Make a side "outflow", or balance them.'
            )
        self._cleared = 1.5 * abs(share)

    def _inner(self, u: Array, wall: Wall) -> Array:
        """The normal velocity one cell inside."""
        return np.asarray(self._domain.interior(u[wall[0]])[beside(wall, len(u), wall[1])] * self.open[wall])

    def start(self, u: Array) -> None:
        for wall in self._normal.keys() & self.outflows:
            self._normal[wall][...] = self._inner(u, wall)
        self.balance_outflow()

    def relax_outflow(self, u: Array, dt: float) -> None:
        """Once a step: each outflow moves towards the flow inside, as fast as that leaves."""
        layers = [(self._normal.get(wall, np.zeros(0)), self.open.get(wall, np.zeros(0))) for wall in self.outflows]
        sums = np.reshape(self._domain.sum([part.sum() for pair in layers for part in pair]), (-1, 2))
        for wall, (normal, _), (speeds, count) in zip(self.outflows, layers, sums, strict=True):
            if normal.size:
                share = -math.expm1(-abs(speeds) / max(count, 1) * dt / self._grid.axes[wall[0]].metric(False))
                normal += share * (self._inner(u, wall) - normal)

    def balance_outflow(self) -> None:
        """Add one constant to the outflows, so that as much leaves as enters."""
        if not self.outflows:
            return
        own = {wall: self.open[wall] for wall in self.outflows if wall in self.open}
        net, area = self._domain.sum([self._fluxes(self._normal)[0], self._fluxes(own)[1]])
        for wall, is_open in own.items() if area else ():
            self._normal[wall] -= (2 * wall[1] - 1) * net / area * is_open

    def shares(self) -> dict[str, Share]:
        """For a checkpoint."""
        layout, d, shares = self._domain.layout, self._grid.dimensions, {}
        for axis, side in self.outflows:

            def box(rank: int, axis: int = axis, side: int = side) -> Box:
                parts = list(layout.slices(rank))
                touches = (parts[-1 - axis].start, parts[-1 - axis].stop)[side] == side * layout.cells[axis]
                parts[-1 - axis] = slice(0, int(touches))
                return tuple(parts)

            shape = tuple(1 if k == d - 1 - axis else n for k, n in enumerate(self._grid.shape))
            empty = np.zeros([part.stop - part.start for part in box(self._domain.comm.rank)])
            shares[f"outflow/{side_name(axis, side)}"] = Share(self._normal.get((axis, side), empty), shape, box)
        return shares
