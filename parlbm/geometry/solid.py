"""Where the bodies lie on one patch of the grid."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.geometry.bodies import Body, Placed
from parlbm.geometry.fleet import Fleet
from parlbm.grid.extension import beside, touched
from parlbm.lattice import Indices
from parlbm.parallel.failure import together
from parlbm.space.recorded import Recorded


class Solid:
    """The union of the named `bodies`, which are fixed, and of any `fleet` that moves. Collective."""

    def __init__(self, basis: Recorded, bodies: Mapping[str, Body], fleet: Fleet | None = None) -> None:
        self._basis, self._domain, self.bodies, self.fleet = basis, basis.domain, bodies, fleet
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
                bodies[name] = Placed(table.shape, self._domain.grid, centre - turn @ table.centre, turn)
        return bodies

    def levels(self, at: Indices, names: Iterable[str]) -> Iterator[Array]:
        """At one component's points, with ghost cells. On a side of the box and beyond, they count as fluid."""
        domain = self._domain
        for name in names:
            level = np.ones_like(domain.scalar())
            with together(domain.comm, f"evaluate obstacles.{name}.level", InputError):
                domain.interior(level)[...] = self.bodies[name].level(self._basis.points(at))
            if at and (wall := (at[0], 1)) in touched(domain.layout, domain.comm.rank):
                domain.interior(level)[beside(wall, level.ndim)] = 1
            domain.exchange(level, corners=True)
            yield level

    def covers(self, at: Indices, names: Iterable[str] | None = None) -> Array:
        """With ghost cells: True at those of one component's points that are inside any body, or any of those named."""
        levels = self.levels(at, self.bodies if names is None else names)
        return np.asarray(sum((level <= 0 for level in levels), np.zeros(self._domain.scalar().shape, bool)))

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
