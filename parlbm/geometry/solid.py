"""Where the bodies lie on one patch of the grid."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.errors import InputError
from parlbm.geometry.bodies import Body
from parlbm.geometry.cut import Crossings, Cut, Piece
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.placing import Placed, placed
from parlbm.grid.box import along
from parlbm.grid.extension import beside, touched
from parlbm.grid.points import Points
from parlbm.lattice import Indices
from parlbm.parallel.failure import together
from parlbm.space.recorded import Recorded

_FEW = 16
"""Up to so many bodies are sampled everywhere, which also finds the parts that a search for their extent would miss."""
_MARGIN = 5
"""Cells around the box of a body that is not."""


class Solid:
    """The union of the named `bodies`, which are fixed, and of any `fleet` that moves. Collective."""

    def __init__(self, basis: Recorded, bodies: Mapping[str, Body], fleet: Fleet | None = None) -> None:
        self._basis = basis
        self._domain = basis.domain
        self.bodies = bodies
        self.fleet = fleet
        self._widest = [axis.metric(False).max() for axis in basis.domain.axes]
        self._padded_points: dict[Indices, tuple[Points, Array]] = {}
        self._around: dict[tuple[Indices, str], list[tuple[Box, Array]]] = {}
        self._fixed: dict[Indices, Array] = {(): self.covers(())}
        self.fixed_nodes = self.nodes = self._domain.interior(self._fixed[()])
        """True at the nodes inside."""
        self.fluid_share = self._domain.mean(~self.nodes)

    def follow(self) -> None:
        """After the fleet has moved."""
        if self.fleet:
            self.nodes = self.inside(())
            self.fluid_share = self._domain.mean(~self.nodes)

    def inside(self, at: Indices) -> Array:
        """Without ghost cells: True at those of one component's points that any body covers now."""
        if at not in self._fixed:
            self._fixed[at] = self.covers(at)
        inside = self._fixed[at].copy()
        if self.fleet:
            cover = self.fleet.cover(at)
            inside.ravel()[cover.points[np.isinf(cover.rates)]] = True
        return self._domain.interior(inside)

    def placed(self) -> dict[str, Body]:
        """All of them, where they are now."""
        bodies = dict(self.bodies)
        if fleet := self.fleet:
            for name, table, centre, turn in zip(
                fleet.names, fleet.tables, fleet.centres, fleet.rotations, strict=True
            ):
                bodies[name] = placed(table.shape, self._domain.grid, centre - turn @ table.centre, turn)
        return bodies

    def level(self, at: Indices, name: str) -> Array:
        """Of a fixed body at one component's points, with ghost cells. On a side of the box and beyond, it is 1."""
        domain = self._domain
        level = np.ones_like(domain.scalar())
        with together(domain.comm, f"evaluate obstacles.{name}.level", InputError):
            domain.interior(level)[...] = self.bodies[name].level(self._basis.points(at))
        if at and (wall := (at[0], 1)) in touched(domain.layout, domain.comm.rank):
            domain.interior(level)[beside(wall, level.ndim)] = 1
        domain.exchange(level, corners=True)
        return level

    def pieces(self, at: Indices, names: Iterable[str] | None = None) -> Iterator[Piece]:
        """The levels of all fixed bodies, or of those named. Among many, each is sampled only around itself."""
        for n, name in enumerate(self.bodies if names is None else names):
            body = self.bodies[name]
            if len(self.bodies) > _FEW and isinstance(body, Placed) and body.is_boxed:
                if (at, name) not in self._around:
                    with together(self._domain.comm, f"evaluate obstacles.{name}.level", InputError):
                        self._around[at, name] = list(self._sample_around(at, body))
                yield from (Piece(n, box, level) for box, level in self._around[at, name])
            else:
                level = self.level(at, name)
                yield Piece(n, tuple(slice(0, size) for size in level.shape), level)

    def _sample_around(self, at: Indices, body: Placed) -> Iterator[tuple[Box, Array]]:
        """A box for each part that periodic edges cut it into."""
        if at not in self._padded_points:
            self._padded_points[at] = self._with_ghosts(at)
        points, is_in_box = self._padded_points[at]
        runs = []
        for k, places in enumerate(points.coordinates):
            reach = body.sizes[k] / 2 + _MARGIN * self._widest[k]
            near = np.flatnonzero(np.abs(body.arms(k, places.ravel()) - body.middle[k]) <= reach)
            ends = itertools.pairwise([0, *(1 + np.flatnonzero(near[1:] > near[:-1] + 1)), near.size])
            runs.append([slice(near[first], near[stop - 1] + 1) for first, stop in ends if stop - first > 2])
        for box in itertools.product(*runs[::-1]):
            yield box, np.where(is_in_box[box], body.level(points.part(box)), 1.0)

    def _with_ghosts(self, at: Indices) -> tuple[Points, Array]:
        """This patch's points of a component, and whether each is within the box, and not on a side."""
        domain, rows, is_in_box = self._domain, [], np.ones((), bool)
        for k, (axis, own) in enumerate(zip(domain.axes, domain.slices[::-1], strict=True)):
            index = np.arange(own.start - domain.ghost, own.stop + domain.ghost)
            within = index.clip(0, axis.cells - 1 - (k in at)) if axis.bounded else index % axis.cells
            is_in_box = is_in_box & along((within == index) | (not axis.bounded), k, len(domain.axes))
            rows.append(within + at.count(k) / 2)
        return Points.at(domain.grid, rows), is_in_box

    def cut(self, at: Indices, names: Iterable[str] | None = None) -> Cut:
        """Its bodies are numbered in the order of the `names`."""
        return Cut(self._domain, self.pieces(at, names))

    def crossings(self, name: str) -> Crossings:
        return Crossings(self._domain, self.level((), name), ~self.nodes)

    def covers(self, at: Indices, names: Iterable[str] | None = None) -> Array:
        """With ghost cells: True at those of one component's points that are inside any body, or any of those named."""
        inside = np.zeros(self._domain.scalar().shape, bool)
        for _, box, level in self.pieces(at, names):
            inside[box] |= level <= 0
        return inside

    def open_faces(self) -> list[Array]:
        """For each axis, with ghost cells: whether fluid can pass from a node to the next."""
        return [~self.covers((axis,)) for axis in range(self.nodes.ndim)]

    def clearing(self) -> Array:
        """With ghost cells: 1 at the nodes that have no solid within four cells, and else 0."""
        import scipy.ndimage

        domain, clear = self._domain, self._domain.scalar()
        domain.interior(clear)[...] = self.nodes
        domain.exchange(clear, corners=True)
        return np.asarray(1 - scipy.ndimage.maximum_filter(clear, 9))
