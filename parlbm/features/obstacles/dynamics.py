"""Newton's law for the bodies that the flow moves, within an implicit stage. docs/method.md has the formulas.

A motion is the velocity of the centre of mass, and then the spin. An impulse is a momentum, and then an angular
momentum about that centre. Arrays have a row for each body of the fleet, also for those that follow a path.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.obstacles.contact import Contacts
from parlbm.features.obstacles.joints import Joint
from parlbm.features.obstacles.path import cross_matrices
from parlbm.features.protocol import Limits, Stage
from parlbm.geometry.fleet import Fleet
from parlbm.kernels.formula import current

_LIGHTEST, _COARSE = 0.01, 0.2
"""The grid holds a little more or less fluid within a body than its volume, so a very light one could be left with no
inertia at all. It is given at least that of the first density, plus the second times the square of its `_skins`."""
_SKIN, _IN_CONTACT = 1.5, 0.5
"""No added mass steadies the spin of a round body. So it has at least the first share of the fluid that explicit
viscosity couples to it in a step; and in a contact, the second density."""


class Bodies(NamedTuple):
    """Their state."""

    centres: Array
    rotations: Array
    motions: Array
    turns: Array
    """The integral of the spin."""


def times(matrices: Array, vectors: Array) -> Array:
    """Each body's matrix times its vector."""
    return np.asarray(np.einsum("bij,bj->bi", matrices, vectors))


def shifts(arms: Array) -> Array:
    """The matrices that take a motion at one point to that at another, which lies `arms` from there."""
    matrices = np.tile(np.eye(6), (len(arms), 1, 1))
    matrices[:, :3, 3:] = -cross_matrices(arms)
    return matrices


class _Trade(NamedTuple):
    """What later stages need of an earlier one."""

    motions: Array
    """The projection still changes them in place."""
    dampers: Array
    impulses: Array
    """Those of the springs and the joints, over the stage's weight."""


class Dynamics:
    """`joints` has None for a body on a path. `start` is the state that the springs pull back to. Collective."""

    def __init__(self, flow: Flow, fleet: Fleet, joints: Sequence[Joint | None], start: Bodies) -> None:
        self._fleet = fleet
        self._start = start
        self._excess = np.array([joint.density - 1 if joint else 0.0 for joint in joints])
        """Of each density over the fluid's, whose own mass fills the body on the grid."""
        self._directions = np.array([joint.directions if joint else np.zeros((6, 6)) for joint in joints])
        self._stiffness = np.array([joint.stiffness if joint else np.zeros(6) for joint in joints])
        self._damping = np.array([joint.damping if joint else np.zeros(6) for joint in joints])
        self._is_guided = np.array([bool(joint and not joint.is_loose) for joint in joints])
        self._has_joints = bool(self._is_guided.any() or self._stiffness.any() or self._damping.any())
        self._unused = ~self._directions.any(axis=1)[:, None] * np.eye(6)
        """It fills the diagonal where a body has no direction, so that its matrices have inverses."""

        weight = _uniform_weight(flow)
        gravity = np.array([joint.gravity if joint and joint.gravity is not None else weight for joint in joints])
        self._weights = np.pad((self._excess * fleet.volumes)[:, None] * gravity, [(0, 0), (0, 3)])
        self._cell = cell = flow.domain.grid.narrowest
        d = flow.domain.grid.dimensions
        surfaces = np.array([len(table.surface) * cell ** (d - 1) for table in fleet.tables])
        self._skins = surfaces * cell / np.array([np.count_nonzero(t.level <= 0) * t.spacing**d for t in fleet.tables])
        """The volume of a layer of one cell on each body, over its own."""

        pull = float((np.linalg.norm(gravity, axis=1) * np.abs(self._excess) / (self._excess + 1.5)).max())
        self.limits = Limits(force=pull, whole_force=pull, rate=self._highest_frequency())
        self.contacts = Contacts(flow, fleet, joints, heaviest=float(((self._excess + 2) * fleet.volumes).max()))
        self._trades: list[_Trade] = []

    def _ways(self, bodies: Bodies) -> Array:
        """The columns are the motions that each joint allows."""
        return np.asarray(shifts(self._arms(bodies)) @ self._directions) if self._has_joints else self._directions

    def _arms(self, bodies: Bodies) -> Array:
        """From each position to the centre of mass."""
        return times(bodies.rotations, self._fleet.own_centres)

    def _highest_frequency(self) -> float:
        """The angular one of the springs, in a vacuum. Even the lightest body takes some fluid along."""
        ways = self._ways(self._start)
        masses = ways.swapaxes(1, 2) @ self._fleet.masses(self._start.rotations) @ ways + self._unused
        stiffness = self._directions.swapaxes(1, 2) @ (self._stiffness[..., None] * self._directions)
        squares = np.linalg.eigvals(np.linalg.solve(masses, stiffness)).real
        return math.sqrt((squares / np.maximum(self._excess + 1, 0.1)[:, None]).max())

    def before_step(self, state: Bodies, dt: float, speed: float, is_near: Array) -> None:
        """`speed` is the fastest surface's. A body that is not near the box keeps its motion."""
        self._momenta = times(self._fleet.masses(state.rotations), state.motions)
        self._is_near = is_near
        self._trades = []
        self.contacts.find(dt, speed, self._ways(state))

    def trade(self, now: Bodies, stage: Stage, sums: Array, viscosity: float) -> None:
        """Change the free bodies' motions in place. `sums` are the `rigid_sums` of the fluid that they hold, with
        what they took of it in the earlier stages."""
        dt, row = current(stage.dt), stage.tableau.implicit[stage.index]
        masses, ways = self._fleet.masses(now.rotations), self._ways(now)
        inertia = self._excess[:, None, None] * masses + sums[:, :6]
        impulses = self._excess[:, None] * self._momenta + dt * sum(row) * self._weights + sums[:, 6]
        if self._has_joints:
            springs, dampers = (dt * part for part in self._springs(now))
            for weight, earlier in zip(row[1:], self._trades, strict=False):
                impulses += weight * (earlier.impulses - times(earlier.dampers, earlier.motions))
            impulses += row[stage.index] * springs
            inertia += row[stage.index] * dampers

        across = ways.swapaxes(1, 2)
        of_fluid = across @ masses @ ways
        reduced = self._never_too_light(across @ inertia @ ways, of_fluid, viscosity * dt / self._cell**2)
        before, lacking = now.motions.copy(), impulses - times(inertia, now.motions)

        def with_added_mass(share: float) -> tuple[Array, Array]:
            mobility = self._is_near[:, None, None] * ways @ np.linalg.solve(reduced + share * of_fluid, across)
            return before + times(mobility, lacking), mobility

        now.motions[...], self._mobility = with_added_mass(0)
        if self._has_joints:
            unbalanced = times(inertia, now.motions) - impulses
            reactions = self._is_guided[:, None] * _across(ways, self._unused, masses, unbalanced)
            self._trades.append(_Trade(now.motions, dampers, springs + reactions / row[stage.index]))
        self.contacts.repel(now.motions, self._mobility, lambda: with_added_mass(1))

    def response(self, impulses: Array) -> Array:
        """How further impulses in this stage change the motions. Gaps that are held stay so."""
        return self.contacts.held(times(self._mobility, impulses))

    def receive(self, impulses: Array) -> Array:
        """Likewise, for those that the bodies do get."""
        self.contacts.unhindered += times(self._mobility, impulses)
        return self.response(impulses)

    def _springs(self, now: Bodies) -> tuple[Array, Array]:
        """Their forces and torques, and the matrices that take a motion to those of the dampers."""
        start, arms = self._start, self._arms(now)
        moved = now.centres - arms - (start.centres - self._arms(start))
        turned = now.turns - start.turns
        if (tumbles := self._directions[:, 3:, 3].any(axis=1) & (self._stiffness[:, 3] > 0)).any():
            from scipy.spatial.transform import Rotation

            turned[tumbles] = Rotation.from_matrix(
                (now.rotations @ start.rotations.swapaxes(1, 2))[tumbles]
            ).as_rotvec()
        to_position = shifts(-arms)
        to_centre = to_position.swapaxes(1, 2)
        forces = -self._stiffness * np.hstack([moved, turned])
        return times(to_centre, forces), to_centre @ (self._damping[..., None] * to_position)

    def _never_too_light(self, inertia: Array, masses: Array, spread: float) -> Array:
        """Both are for the directions of the joints, and `masses` are those at density 1. `spread` is νΔt/h²."""
        least = np.repeat(_LIGHTEST + _COARSE * self._skins[:, None].clip(0, 2) ** 2, 6, axis=1)
        least[:, 3:] += np.maximum(_SKIN * spread * self._skins, _IN_CONTACT * self.contacts.is_touching)[:, None]
        own, fluid = inertia.diagonal(0, 1, 2), masses.diagonal(0, 1, 2)
        light = np.flatnonzero((own < (least + 0.25) * fluid).any(axis=1))
        inertia = inertia + self._unused
        if light.size:
            root = np.sqrt(least[light, :, None]) * np.linalg.cholesky((masses + self._unused)[light])
            inverse = np.linalg.inv(root)
            ratios, modes = np.linalg.eigh(inverse @ inertia[light] @ inverse.swapaxes(1, 2))
            lacking, modes = (1 - ratios).clip(0), root @ modes
            inertia[light] += (modes * lacking[:, None]) @ modes.swapaxes(1, 2)
        return np.asarray(inertia)


def _across(ways: Array, unused: Array, masses: Array, impulses: Array) -> Array:
    """The part of each impulse that a joint can bear, since it does no work along any of the `ways`."""
    along = ways.swapaxes(1, 2)
    amounts = np.linalg.solve(along @ masses @ ways + unused, along @ impulses[..., None])
    return np.asarray(impulses - (masses @ ways @ amounts)[..., 0])


def _uniform_weight(flow: Flow) -> Array:
    """The constant, uniform components of the body force along axes with a wall. They can only be gravity."""
    grid, weight = flow.domain.grid, np.zeros(3)
    known = [*flow.basis.lattice.velocity, *flow.problem.initial]
    for k, force in enumerate(flow.forces):
        has_wall = any(not side.is_open for side in grid.axes[k].sides or ())
        if has_wall and force.is_uniform and not force.uses_time and not force.fields(grid.dimensions, known):
            weight[k] = np.ravel(force.evaluate(flow.domain.points(), flow.start))[0]
    return weight
