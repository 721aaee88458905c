"""The force and the torque of the fluid on each fixed obstacle, from what the penalty takes."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Penalty
from parlbm.geometry.solid import Solid
from parlbm.grid.extension import touched
from parlbm.kernels.bodies import rigid_sums
from parlbm.kernels.formula import Parameter
from parlbm.lattice import Indices
from parlbm.space.recorded import field_of


class Loads:
    """Sums the penalty over each obstacle. Where one meets another or a side of the box, that sum holds the pressure
    inside the solid, which no fluid exerts. At a side it also lacks half a cell. Collective."""

    def __init__(self, flow: Flow, solid: Solid, penalties: Sequence[Penalty]) -> None:
        self._flow, self._penalties, self._count, domain = flow, penalties, len(solid.bodies), flow.domain
        self._weights = [p.at_points(domain.volume((axis,))) * ~p.is_on_side for axis, p in enumerate(penalties)]
        self._contacts: list[tuple[int, Array, tuple[Array, ...], tuple[Array, ...], Array]] = []
        """For each: the axis, the owners, the nodes that it is extrapolated from, and the signed area."""
        self._has_contacts, self._level, self._inner = False, 0.0, np.zeros((self._count, 6))
        self._bodies = list(solid.bodies.values())
        self._levers = [self._levers_at(k, (k,), p.owners, p.where) for k, p in enumerate(penalties)]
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

    def _levers_at(self, k: int, at: Indices, owners: Array, where: tuple[Array, ...]) -> Array:
        """As `rigid_sums` takes them for the component k, about each obstacle's position."""
        arms = np.zeros((3, owners.size))
        members = np.split(np.argsort(owners), np.bincount(owners, minlength=self._count).cumsum()[:-1])
        for axis, row in enumerate(self._flow.basis.points(at).coordinates):
            arms[axis] = row.ravel()[where[-1 - axis]]
            for body, own in zip(self._bodies, members, strict=True):
                arms[axis, own] = body.arms(axis, arms[axis, own])
        return np.array([arms[(k + 2) % 3], -arms[(k + 1) % 3]])

    def _on_contacts(self, pressures: Iterable[Array]) -> Array:
        sums = np.zeros((self._count, 7, 6))
        for (axis, owners, outermost, _, area), pressure in zip(self._contacts, pressures, strict=True):
            rigid_sums(sums, owners, self._levers_at(axis, (), owners, outermost), axis, area, pressure)
        return sums[:, 6]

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

    def note_pressure(self, psi: Array, in_seams: Array | None) -> None:
        """That which the penalty saw in the last stage, which is θ's mean over the step; and any part of it that
        lies `in_seams` with moving bodies."""
        sums = np.zeros((self._count, 7, 6))
        for k, penalty in enumerate(self._penalties if in_seams is not None else ()):
            gradient = penalty.shares * penalty.gradient(cast(Array, in_seams), 1.0)
            rigid_sums(sums, penalty.owners, self._levers[k], k, self._weights[k], gradient)
        self._inner = sums[:, 6]
        if not self._has_contacts:
            return
        flow, theta = self._flow, self._flow.domain.interior(psi)
        self._level = flow.part_of_mean(theta)
        self._inner += self._on_contacts(
            1.5 * theta[outer] - 0.5 * theta[inner] for _, _, outer, inner, _ in self._contacts
        )

    def __call__(self, dt: float) -> Array:
        """The means over the last step, with the three components of each for every obstacle."""
        flow, sums = self._flow, np.zeros((self._count, 7, 6))
        for k, penalty in enumerate(self._penalties):
            rigid_sums(sums, penalty.owners, self._levers[k], k, self._weights[k], penalty.taken)
        forces = sums[:, 6] / dt + self._inner
        if self._has_contacts:  # as in the snapshots, the pressure θ − |u|²/d has no mean over the fluid
            squares = np.square(flow.domain.interior(flow.state.u)).mean(axis=0)
            (level,) = flow.domain.sum([self._level - flow.part_of_mean(squares)])
            level = -flow.state.mean_theta if flow.domain.vents else level  # or it has the sides' own level
            forces -= self._on_contacts(np.full(owners.size, level) for _, owners, *_ in self._contacts)
        return flow.domain.sum_array(forces)


class InnerForce:
    """The body force within each obstacle, which its load includes. `parts` gives, for each component and then for
    each kind of obstacle: the points, their obstacles' numbers and their solid volumes. Collective."""

    def __init__(self, flow: Flow, count: int, parts: Callable[[], Iterable[tuple[int, Array, Array, Array]]]) -> None:
        self._domain, self._time, basis = flow.domain, Parameter(), flow.basis
        self._sums, self._run = np.zeros((count, flow.domain.grid.dimensions)), None
        if not (force := flow.given_force(flow.now(self._time))).terms:
            return
        field = field_of(force) or basis.hold(force)

        def integrate() -> None:
            self._sums.fill(0)
            for k, points, owners, volumes in parts():
                self._sums[:, k] += np.bincount(owners, volumes * field.array[k].ravel()[points], count)

        basis.program.call(integrate, [field], [self._sums])
        self._run = basis.compile()

    def __call__(self, time: float) -> Array:
        if not self._run:
            return self._sums
        self._time.set(time)
        self._run()
        return self._domain.sum_array(self._sums)
