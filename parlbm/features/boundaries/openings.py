"""Flow through the sides: the velocity on an outflow, and the balance of what enters and leaves."""

import math
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import GridError, InputError, ParlbmError
from parlbm.features.boundaries.kinds import Kind
from parlbm.geometry.connectivity import regions
from parlbm.geometry.solid import Solid
from parlbm.grid.box import along
from parlbm.grid.domain import Share
from parlbm.grid.extension import beside
from parlbm.grid.sides import Wall, side_name
from parlbm.parallel.failure import together
from parlbm.space.walled import WalledStencils

_MISMATCH = 0.01
"""A larger share of the inflow must have a way out."""


class PartedOutflowError(Exception):
    """Obstacles part the outflow into several exits. Only a pressure can share the flow among those."""


class Openings:
    """Keeps the normal velocity on the sides that fluid may cross. Obstacles may part the fluid into regions, and as
    much must leave each as enters it. Collective."""

    def __init__(self, basis: WalledStencils, sides: Mapping[Wall, Kind], solid: Solid | None) -> None:
        self._domain, self._grid, self._solid, values = basis.domain, basis.domain.grid, solid, basis.wall_values
        self._given = given = {wall: s.velocity[wall[0]] for wall, s in sides.items() if s.is_open and s.velocity}
        self.outflows = [wall for wall, side in sides.items() if side.follows_flow]
        self._vents = self._domain.vents
        own = {
            wall: values.layers[wall[0], wall]
            for wall in (*given, *self.outflows, *self._vents)
            if (wall[0], wall) in values.layers
        }
        self.sampled = {wall: np.zeros_like(layer) for wall, layer in own.items() if wall in given}
        """The samples go here, and `admit` takes them to the walls."""
        self._samples = {wall: values.inside(layer, wall) for wall, layer in self.sampled.items()}
        self._normal = {wall: values.inside(layer, wall) for wall, layer in own.items()}
        self._region = self._label_regions()
        """That behind each point, from 1 on. It is 0 where an obstacle closes the side."""
        self._open = {wall: (region > 0) * 1.0 for wall, region in self._region.items()}
        self._areas = {wall: is_open * self._area(wall) for wall, is_open in self._open.items()}
        points = self._domain.points()
        self._relative_areas = [points.relative_volume(wall[0]) if wall in own else 1.0 for wall in self.outflows]
        self._outlets = self._domain.sum_array(sum((self._summed(wall, 1.0) for wall in self.outflows), self._none))
        """The area of each region's outflows."""
        self._is_vented = self._domain.sum_array(sum((self._summed(wall, 1.0) for wall in self._vents), self._none)) > 0
        """Whether each has a side that holds a pressure, which takes up any mismatch."""
        self.is_crossed, self._cleared = bool(self.outflows or self._vents), 0.0
        if solid and any(map(self._is_parted, self.outflows)):
            raise PartedOutflowError

    def _is_parted(self, wall: Wall) -> bool:
        """Whether a region has several openings on this side. Collective."""
        import scipy.ndimage

        whole = self._domain.whole_side(wall, self._region.get(wall))
        pieces, _ = scipy.ndimage.label(whole)
        for axis in (-1 - k for k, bounded in enumerate(self._grid.bounded) if not bounded):
            for at in np.ndindex(pieces.take(0, axis).shape):  # join across the periodic edge
                if (first := pieces.take(0, axis)[at]) and (last := pieces.take(-1, axis)[at]) not in (0, first):
                    pieces[pieces == last] = first
        return bool(np.unique(pieces).size > np.unique(whole).size)

    def _label_regions(self) -> dict[Wall, Array]:
        labels = {wall: np.ones(layer.shape, np.int64) for wall, layer in self._normal.items()}
        if solid := self._solid:
            faces, d = solid.open_faces(), self._grid.dimensions
            numbers = regions(self._domain, faces) + 1
            for wall in labels:
                leads_in = self._domain.interior(faces[wall[0]])[beside(wall, d, wall[1])]
                labels[wall] = numbers[beside(wall, d)] * (leads_in & ~solid.nodes[beside(wall, d)])
        own = {number for layer in labels.values() for number in np.unique(layer).tolist()}
        known = sorted({0}.union(*self._domain.comm.allgather(own)))
        self._none = np.zeros(len(known))
        return {wall: np.searchsorted(known, layer) for wall, layer in labels.items()}

    def _area(self, wall: Wall) -> Array:
        """That which each point stands for."""
        area, d = np.array(math.prod(self._grid.spacing) / self._grid.spacing[wall[0]]), self._grid.dimensions
        for k, (axis, own) in enumerate(zip(self._domain.axes, self._domain.slices[::-1], strict=True)):
            area = area if k == wall[0] or axis.weights is None else area * along(axis.weights[own], k, d)
        return area

    def _summed(self, wall: Wall, values: Array | float) -> Array:
        """This patch's part of the integral over a side, by region."""
        if wall not in self._region:
            return self._none
        return np.bincount(self._region[wall].ravel(), (self._areas[wall] * values).ravel(), self._none.size)

    def _fluxes(self, wall: Wall) -> list[Array]:
        """What leaves on balance, and what passes either way."""
        normal = self._normal.get(wall, 0.0)
        return [(2 * wall[1] - 1) * self._summed(wall, normal), self._summed(wall, np.abs(normal))]

    def admit(self, time: float, error: type[ParlbmError]) -> None:
        """After sampling. In a region without an outflow, a mismatch is taken from each point in proportion to its
        speed. That closes the points of a dead end."""
        for wall, sample in self._samples.items():
            np.multiply(sample, self._open[wall], out=self._normal[wall])
        if not self._given or ((self.outflows or self._vents) and not self._solid):
            return
        rows = [[*self._fluxes(wall), self._none + self._samples.get(wall, self._none).any()] for wall in self._given]
        nets, grosses, is_given = self._domain.sum_array(np.array(rows)).transpose(1, 0, 2)
        net, gross = nets.sum(axis=0), grosses.sum(axis=0)
        share = np.divide(net, gross, out=0 * net, where=(gross > 0) & (self._outlets == 0) & ~self._is_vented)
        self.is_crossed, is_dead = bool(self.outflows or self._vents or gross.any()), np.zeros(net.size, bool)
        if self._solid and len(crossed := [*self._given, *self.outflows, *self._vents]) > 1:
            is_dead = (np.abs(share) > 1 - 1e-9) & (np.count_nonzero(grosses, axis=0) == 1)
            for wall, passing, given in zip(self._given, grosses, is_given, strict=True):
                if given.any() and not passing[~is_dead].any():
                    raise (GridError if error is InputError else error)(
                        f"The obstacles block the way from {side_name(*wall)} to "
                        f"{' and '.join(side_name(*other) for other in crossed if other != wall)}. If a gap should be "
                        "open, use more cells; a level is negative inside, and a picture is dark there."
                    )
        if (worst := np.abs(share * ~is_dead)).max() > max(self._cleared, _MISMATCH / 2):
            self._check_mismatch(time, worst, error)
        for wall in self._samples:
            self._normal[wall] -= (2 * wall[1] - 1) * share[self._region[wall]] * np.abs(self._normal[wall])

    def _check_mismatch(self, time: float, shares: Array, error: type[ParlbmError]) -> None:
        """One that comes from sampling the velocities or the obstacles fades on a finer grid."""
        import scipy.ndimage

        grid, fluxes, finer = self._grid, np.zeros((2, shares.size)), 64 if self._grid.dimensions == 2 else 8
        with together(self._domain.comm, "sample the sides", error):
            for wall in self._samples:
                region = self._region[wall]
                region = np.where(region, region, scipy.ndimage.maximum_filter(region, 3))  # a cell may be partly open
                nodes = self._domain.points().part(beside(wall, grid.dimensions)).refined(finer, but=wall[0])
                normal = (
                    self._given[wall].sample(nodes.on(wall), time)
                    * nodes.relative_volume(wall[0])
                    / grid.spacing[wall[0]]
                )
                for body in self._solid.bodies.values() if self._solid else ():
                    normal = normal * (body.level(nodes) > 0)
                region = np.kron(region, np.ones(np.floor_divide(nodes.shape, region.shape), int)).ravel()
                fluxes += [
                    np.bincount(region, f.ravel(), shares.size) for f in ((2 * wall[1] - 1) * normal, abs(normal))
                ]
        for share, net, gross in zip(shares, *self._domain.sum_array(fluxes), strict=True):
            if share > _MISMATCH / 2 and abs(net) > max(_MISMATCH, share) / 2 * gross:
                way = "leaves than enters" if net > 0 else "enters than leaves"
                raise error(
                    f"At t = {time:g} more fluid {way} through {' and '.join(side_name(*w) for w in self._given)}"
                    f"{', where no obstacle covers them' * bool(self._solid)}: {2 * abs(net) / (gross + abs(net)):.0%} "
                    'of it is not matched. Make a side "outflow" or "open", or balance them.'
                )
        self._cleared = 1.5 * shares.max()

    def _inner(self, u: Array, wall: Wall) -> Array:
        """The normal velocity one cell inside."""
        return np.asarray(self._domain.interior(u[wall[0]])[beside(wall, len(u), wall[1])] * self._open[wall])

    def start(self, u: Array) -> None:
        for wall in self._normal.keys() & self.outflows:
            self._normal[wall][...] = self._inner(u, wall)
        self.balance_outflow()

    def relax_outflow(self, u: Array, dt: float) -> None:
        """Once a step: each outflow moves towards the flow inside, as fast as that leaves."""
        layers = [(self._normal.get(wall, np.zeros(0)), self._open.get(wall, np.zeros(0))) for wall in self.outflows]
        parts = ((part * area).sum() for pair, area in zip(layers, self._relative_areas, strict=True) for part in pair)
        sums = np.reshape(self._domain.sum(list(parts)), (-1, 2))
        for wall, (normal, _), (speeds, count) in zip(self.outflows, layers, sums, strict=True):
            if normal.size:
                width = self._grid.axes[wall[0]].metric(False)[-wall[1]]
                share = -math.expm1(-abs(speeds) / max(count, 1) * dt / width)
                normal += share * (self._inner(u, wall) - normal)

    def balance_outflow(self, displaced: float = 0.0) -> None:
        """Add one constant to the outflows of each region, so that as much leaves as enters, or is `displaced`."""
        if not self.outflows:
            return
        net = self._domain.sum_array(sum((self._fluxes(wall)[0] for wall in self._normal), self._none))
        net -= displaced * self._outlets / (self._outlets.sum() or 1)
        excess = np.divide(net, self._outlets, out=0 * net, where=(self._outlets > 0) & ~self._is_vented)
        for wall in self._normal.keys() & self.outflows:
            self._normal[wall] -= (2 * wall[1] - 1) * excess[self._region[wall]]

    def shares(self) -> dict[str, Share]:
        """For a checkpoint."""
        return {f"outflow/{side_name(*w)}": self._domain.side_share(w, self._normal.get(w)) for w in self.outflows}
