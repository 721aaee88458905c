"""The force of the fluid on each obstacle, from what the penalty takes."""

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Penalty
from parlbm.geometry.solid import Solid
from parlbm.grid.extension import touched


class Loads:
    """Sums the penalty over each obstacle. Where one meets another or a side of the box, that sum holds the pressure
    inside the solid, which no fluid exerts. At a side it also lacks half a cell. Collective."""

    def __init__(self, flow: Flow, solid: Solid, penalties: Sequence[Penalty]) -> None:
        self._flow, self._penalties, self._count, domain = flow, penalties, len(solid.bodies), flow.domain
        self._weights = [p.at_points(domain.volume((axis,))) * ~p.is_on_side for axis, p in enumerate(penalties)]
        self._contacts: list[tuple[int, Array, tuple[Array, ...], tuple[Array, ...], Array]] = []
        """For each: the axis, the owners, the nodes that it is extrapolated from, and the signed area."""
        self._has_contacts, self._level, self._inner = False, 0.0, np.zeros((self._count, len(penalties)))
        for axis, side in ((k, side) for k, bounded in enumerate(domain.grid.bounded) if bounded for side in (0, 1)):
            penalty, is_here = penalties[axis], (axis, side) in touched(domain.layout, domain.comm.rank)
            is_near = is_here & ~penalty.is_on_side & (penalty.where[-1 - axis] == side * (domain.shape[-1 - axis] - 2))
            outer, inner = ([index[is_near] for index in penalty.where] for _ in range(2))
            (outer if side else inner)[-1 - axis] += 1
            meets, owners = penalty.is_inside[is_near] & solid.nodes[tuple(outer)], penalty.owners[is_near]
            touches = domain.sum_array(np.bincount(owners[meets], minlength=self._count)) > 0
            self._weights[axis][is_near] *= np.where(meets | (touches[owners] & ~penalty.is_inside[is_near]), 1.5, 1)
            outermost, next_in = (tuple(index[meets] for index in nodes) for nodes in (outer, inner))
            self._contacts.append(
                (axis, owners[meets], outermost, next_in, (2 * side - 1) * self._areas(axis, outermost))
            )
            self._has_contacts |= bool(touches.any())
        for axis in range(len(penalties)) if self._count > 1 else ():
            self._add_joints(axis, solid)

    def _areas(self, axis: int, nodes: tuple[Array, ...]) -> Array:
        domain = self._flow.domain
        return np.asarray(np.broadcast_to(domain.volume() / domain.metric(axis, False), domain.shape)[nodes])

    def _add_joints(self, axis: int, solid: Solid) -> None:
        """The solid nodes that have one obstacle behind them along the axis, and another ahead."""
        domain, penalty, field = self._flow.domain, self._penalties[axis], self._flow.domain.scalar()
        domain.interior(field)[penalty.where] = (penalty.owners + 1) * penalty.is_inside
        domain.exchange(field)
        behind, ahead = (domain.interior(f).astype(int) for f in (np.roll(field, 1, -1 - axis), field))
        nodes = np.nonzero(solid.nodes & (behind != ahead) & (behind * ahead > 0))
        area = self._areas(axis, nodes)
        self._contacts += [(axis, behind[nodes] - 1, nodes, nodes, area), (axis, ahead[nodes] - 1, nodes, nodes, -area)]
        self._has_contacts |= domain.max([nodes[0].size])[0] > 0

    def note_pressure(self, psi: Array) -> None:
        """That which the penalty saw in the last stage, which is θ's mean over the step."""
        if not self._has_contacts:
            return
        flow, theta = self._flow, self._flow.domain.interior(psi)
        self._level = flow.part_of_mean(theta)
        self._inner.fill(0)
        for axis, owners, outermost, next_in, area in self._contacts:
            on_side = 1.5 * theta[outermost] - 0.5 * theta[next_in]
            self._inner[:, axis] += np.bincount(owners, area * on_side, self._count)

    def forces(self, dt: float) -> list[float]:
        """The mean over the last step, by obstacle and then by component."""
        pairs = zip(self._penalties, self._weights, strict=True)
        impulses = np.transpose([np.bincount(p.owners, weights * p.taken, self._count) for p, weights in pairs])
        flow, forces = self._flow, impulses / dt + self._inner
        if self._has_contacts:  # as in the snapshots, the pressure θ − |u|²/d has no mean over the fluid
            squares = np.square(flow.domain.interior(flow.state.u)).mean(axis=0)
            (level,) = flow.domain.sum([self._level - flow.part_of_mean(squares)])
            level = -flow.state.mean_theta if flow.domain.vents else level  # or it has the sides' own level
            for axis, owners, _, _, area in self._contacts:
                forces[:, axis] -= level * np.bincount(owners, area, self._count)
        return flow.domain.sum(forces.ravel())
