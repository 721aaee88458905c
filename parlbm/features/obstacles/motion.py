"""Where the bodies are in each stage: on their paths, or as their dynamics move them.

A motion is the velocity of the centre of mass, and then the spin. A body's anchor is the point that its columns report:
the centre of mass if nothing guides it, and else its position.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import GridError, InputError
from parlbm.expressions.expression import Input
from parlbm.features.flow import Flow
from parlbm.features.obstacles.dynamics import Bodies, Dynamics, times
from parlbm.features.obstacles.path import Path, cross_matrices, rotations
from parlbm.features.protocol import Limits, Stage
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.solid import Solid
from parlbm.kernels.formula import current
from parlbm.parallel.failure import together


class Motion:
    """`state` is that at the start of the step, and `now` that of the stage. Collective."""

    def __init__(self, flow: Flow, solid: Solid, fleet: Fleet, paths: Mapping[str, Path]) -> None:
        self._flow = flow
        self._domain = flow.domain
        self._solid = solid
        self._fleet = fleet
        self._paths = list(paths.values())
        joints = [path.joint for path in self._paths]
        for path, table in zip(self._paths, fleet.tables, strict=True):
            if path.joint and not table.is_bounded:
                raise InputError(
                    f"{path.key} has a density, but no end. A free body needs a closed shape, negative inside."
                )
            if path.joint and not table.inertia.diagonal().all():
                raise self._too_small(path, table.radius)

        self.is_free = np.array([joint is not None for joint in joints])
        self._led = {n: path for n, path in enumerate(self._paths) if path.driven}
        self._is_led = np.array([path.is_led for path in self._led.values()], bool).reshape(-1, 2, 3)
        """For each of those: which components of its position and its turn the path gives."""
        self.inputs = [Input(part, path.place) for path in self._led.values() for part in path.driven]
        is_loose = np.array([bool(joint and joint.is_loose) for joint in joints])
        self._own_arms = fleet.own_centres * ~is_loose[:, None]
        """From the anchor to the centre of mass, in the body's own frame."""
        self._dt = np.inf

        with together(self._domain.comm, "evaluate the obstacles' paths", InputError):
            places, turns = np.hsplit(np.array([path.at(flow.start, InputError) for path in self._paths]), 2)
            turned = rotations(turns)
            at_rest = Bodies(places + times(turned, fleet.own_centres), turned, np.zeros((len(paths), 6)), turns)
            start = self._along_paths(at_rest, flow.start, 1)
        fleet.place(*start[:3])
        self.dynamics = Dynamics(flow, fleet, joints, start) if self.is_free.any() else None
        self._settle(start)

    def check_start(self) -> None:
        """For a new run. One that is resumed goes on."""
        for path, radius in zip(self._paths, self._fleet.radii, strict=True):
            if path.joint and radius < 0.9 * self._domain.grid.narrowest:
                raise self._too_small(path, radius)
        if self.dynamics:
            self.dynamics.contacts.refuse_overlaps()

    def _too_small(self, path: Path, radius: float) -> GridError:
        return GridError(
            f"{path.key} is only {2 * radius / self._domain.grid.narrowest:.2g} cells across, too few for the flow to "
            "carry it. A free body needs at least two. Use more cells."
        )

    def _anchors(self, bodies: Bodies) -> tuple[Array, Array]:
        """Their places and their velocities."""
        arms = times(bodies.rotations, self._own_arms)
        return bodies.centres - arms, bodies.motions[:, :3] - times(cross_matrices(bodies.motions[:, 3:]), arms)

    def _from_anchors(self, places: Array, turned: Array, velocities: Array, spins: Array, turns: Array) -> Bodies:
        arms = times(turned, self._own_arms)
        return Bodies(places + arms, turned, np.hstack([velocities + times(cross_matrices(spins), arms), spins]), turns)

    def _along_paths(self, bodies: Bodies, time: float, side: int) -> Bodies:
        """With the coordinates that paths give at this time. Their velocity is that just after it, or before."""
        if not (led := list(self._led)):
            return bodies
        cell = self._domain.grid.narrowest
        nudge = 1e-3 * self._dt if self._dt < np.inf else 1e-5 * cell**2 / self._flow.model.viscosity
        nudge = side * max(nudge, 1e-8 * abs(time))
        given = np.array([path.with_rate(time, nudge, cell) for path in self._led.values()])

        places, velocities = self._anchors(bodies)
        turns, spins, turned = bodies.turns.copy(), bodies.motions[:, 3:].copy(), bodies.rotations.copy()
        for n, values in enumerate((places, turns, velocities, spins)):
            values[led] = np.where(self._is_led[:, n % 2], given[:, n], values[led])
        turned[led] = rotations(turns[led])
        return self._from_anchors(places, turned, velocities, spins, turns)

    def _settle(self, state: Bodies) -> None:
        self.state = self.now = state
        self._fleet.place(*state[:3])
        self._limits = self._limits_of(state)

    def _is_near(self, bodies: Bodies) -> Array:
        """Whether each may reach into the box."""
        grid, d = self._domain.grid, self._domain.grid.dimensions
        beyond = np.abs(bodies.centres[:, :d] - grid.origin - np.divide(grid.length, 2)) - np.divide(grid.length, 2)
        return np.asarray(((beyond * grid.bounded).max(axis=1) < self._fleet.radii) | ~self._fleet.is_bounded)

    def _limits_of(self, bodies: Bodies) -> Limits:
        """A speed along a stretched axis counts as if it crossed the narrowest cell."""
        counts = ~self.is_free | self._is_near(bodies)
        velocities, spins = np.hsplit(np.abs(bodies.motions), 2)
        radii = np.minimum(self._fleet.radii, np.linalg.norm(self._domain.grid.length))
        for n in (n for n in self._led if spins[n].any()):  # a long shaft that turns about its axis is slow
            arms = self._fleet.tables[n].surface @ bodies.rotations[n].T
            radii[n] = min(radii[n], np.linalg.norm(np.cross(self._paths[n].axis, arms), axis=1).max())
        rims = radii[:, None] * np.hypot(np.roll(spins, 1, 1), np.roll(spins, 2, 1))
        speeds = np.linalg.norm(velocities, axis=1) + radii * np.linalg.norm(spins, axis=1)
        u1, u2, u3 = ((velocities + rims) * counts[:, None]).max(axis=0).tolist()
        limits = self.dynamics.limits if self.dynamics else Limits()
        return limits._replace(speed=float((speeds * counts).max()), u1=u1, u2=u2, u3=u3)

    def limits(self, time: float | None = None) -> Limits:
        return self._limits if time is None else self._limits_of(self._along_paths(self.state, time, 1))

    def before_step(self, dt: float) -> None:
        self._dt = dt
        self._stages = [self.state]
        self._fleet.place(*self.state[:3])
        if self.dynamics:
            self.dynamics.before_step(self.state, dt, self._limits.speed, self._is_near(self.state))

    def advance(self, stage: Stage) -> None:
        """Put the bodies where they are in this stage. The free coordinates take the explicit tableau."""
        state = self.state
        if self.dynamics:
            weights = current(stage.dt) * np.array(stage.tableau.explicit[stage.index][: stage.index])
            places, velocities = self._anchors(state)
            moved = np.tensordot(weights, [self._anchors(bodies)[1] for bodies in self._stages], 1)
            turns = np.tensordot(weights, [bodies.motions[:, 3:] for bodies in self._stages], 1)
            turned = rotations(turns) @ state.rotations
            state = self._from_anchors(places + moved, turned, velocities, state.motions[:, 3:], state.turns + turns)
        self.now = self._along_paths(state, stage.time(), -1)
        self._stages.append(self.now)
        self._fleet.place(*self.now[:3])

    def after_step(self, time: float, dt: float, taken: Array) -> Array:
        """Returns the fluid's force and torque on each, from all that the penalty took of the fluid's momentum."""
        before, after, speed = self.state, self.now, self._limits.speed
        momenta = [times(self._fleet.masses(bodies.rotations), bodies.motions) for bodies in (before, after)]
        loads = np.asarray((taken + momenta[1] - momenta[0]) / dt)
        loads[:, 3:] += np.cross(times(before.rotations + after.rotations, self._own_arms) / 2, loads[:, :3])
        self._settle(after)
        self._solid.follow()
        moved = np.linalg.norm(after.centres - before.centres, axis=1)
        for n in self._led:
            if moved[n] > 3 * dt * max(speed, self._limits.speed, self._flow.ahead.speed) + self._domain.grid.narrowest:
                raise self._paths[n].jump(time)
        return loads

    def columns(self) -> dict[str, float]:
        state, d = self.state, self._domain.grid.dimensions
        places, velocities = self._anchors(state)
        turning = (state.motions[:, 3:],) if d == 3 else (state.turns[:, 2:], state.motions[:, 5:])
        endings = [*AXES[:d], "u1", "u2", *(("u3", "spin1", "spin2", "spin3") if d == 3 else ("angle", "spin"))]
        rows = np.hstack([places[:, :d], velocities[:, :d], *turning]).tolist()
        return {
            f"{name}_{ending}": value
            for name, row in zip(self._fleet.names, rows, strict=True)
            for ending, value in zip(endings, row, strict=True)
        }

    def memory(self) -> dict[str, Any]:
        rows = {name: [part[n].tolist() for part in self.state] for n, name in enumerate(self._fleet.names)}
        return {"bodies": rows, "body_step": self._dt}

    def restore(self, memory: dict[str, Any]) -> None:
        """Before format 4 each body also had an acceleration, which is not needed."""
        self._dt = memory["body_step"]
        rows = [memory["bodies"][name][: len(Bodies._fields)] for name in self._fleet.names]
        self._settle(Bodies(*map(np.array, zip(*rows, strict=True))))
        self._solid.follow()
