"""How the bodies move: along their paths, or by the momentum that they trade with the fluid. docs/method.md has the
formulas. A motion is the velocity of the centre of mass, and then the spin."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.expressions.expression import Input
from parlbm.features.flow import Flow
from parlbm.features.obstacles.contact import Contacts
from parlbm.features.obstacles.path import Path, cross_matrices, rotations
from parlbm.features.protocol import Limits, Stage
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.solid import Solid
from parlbm.kernels.formula import current
from parlbm.parallel.failure import together

_LENT = 2.0
"""What a light body borrows, for each unit of density that it lacks of 1.2. Without it, one of 0.5 blows up."""


class Bodies(NamedTuple):
    """Their state, with a row for each."""

    centres: Array
    rotations: Array
    motions: Array
    turns: Array
    """The integral of the spin."""
    accelerations: Array
    """In the last step."""


class Motion:
    """`state` is that at the start of the step, and `now` that of the stage. Collective."""

    def __init__(self, flow: Flow, solid: Solid, fleet: Fleet, paths: Mapping[str, Path]) -> None:
        self._flow, self._domain, self._solid, self._fleet, self._paths = (
            flow,
            flow.domain,
            solid,
            fleet,
            [*paths.values()],
        )
        self.is_free = np.array([bool(path.density) for path in self._paths])
        self._led = {n: path for n, path in enumerate(self._paths) if not path.density}
        self.inputs = [Input(part, p.place) for p in self._led.values() for part in p.parts if part.uses_time]
        self._own_centres, self._volumes, self._inertias = (
            np.array([getattr(table, name) for table in fleet.tables]) for name in ("centre", "volume", "inertia")
        )
        for path in (
            p for p, table in zip(self._paths, fleet.tables, strict=True) if p.density and not table.is_bounded
        ):
            raise InputError(
                f"{path.key} has a density, but no end. A free body needs a closed shape, negative inside."
            )
        self._excess = np.array([(path.density or 1) - 1 for path in self._paths])
        self._lent = _LENT * (0.2 - self._excess).clip(0)
        self._gravity = np.array([[*path.gravity, 0, 0, 0] for path in self._paths])
        self._dt, count = np.inf, len(paths)
        with together(self._domain.comm, "evaluate the obstacles' paths", InputError):
            places, turns = np.hsplit(np.array([path.at(flow.start, InputError) for path in self._paths]), 2)
            centres = places + np.einsum("bij,bj->bi", turned := rotations(turns), self._own_centres)
            added = 1 / (self._domain.grid.dimensions - 1)  # the added mass of a disc or a sphere
            falling = self._gravity * (self._excess / (self._excess + 1 + added))[:, None]
            start = Bodies(centres, turned, np.zeros((count, 6)), turns, falling)
            self._settle(self._along_paths(start, flow.start, 1))
        self._contacts = Contacts(flow, solid, fleet, self.is_free) if self.is_free.any() else None

    def _along_paths(self, bodies: Bodies, time: float, side: int) -> Bodies:
        """With the rows of those that are not free at this time. Their velocity is that just after it, or before."""
        viscous = (cell := self._domain.grid.narrowest) ** 2 / self._flow.model.viscosity
        nudge, bodies = side * max(1e-5 * min(viscous, 100 * self._dt), 1e-8 * abs(time)), Bodies(*map(np.copy, bodies))
        if led := list(self._led):
            rows = [path.with_rate(time, nudge, cell) for path in self._led.values()]
            places, turns, velocities, spins = np.swapaxes(rows, 0, 1)
            arms = (turned := rotations(turns)) @ self._own_centres[led, :, None]
            bodies.centres[led], bodies.rotations[led], bodies.turns[led] = places + arms[..., 0], turned, turns
            bodies.motions[led] = np.concatenate([velocities + (cross_matrices(spins) @ arms)[..., 0], spins], axis=1)
        return bodies

    def _settle(self, state: Bodies) -> None:
        self.state = self.now = state
        self._fleet.place(*state[:3])
        self._limits = self._limits_of(state)

    def _masses(self, bodies: Bodies) -> Array:
        """The matrices that take a motion to the momentum and the angular momentum, at density 1."""
        masses = np.zeros((len(self._volumes), 6, 6))
        masses[:, :3, :3] = self._volumes[:, None, None] * np.eye(3)
        masses[:, 3:, 3:] = bodies.rotations @ self._inertias @ bodies.rotations.swapaxes(1, 2)
        return masses

    def _momenta(self, bodies: Bodies) -> Array:
        return np.asarray(np.einsum("bij,bj->bi", self._masses(bodies), bodies.motions))

    def _is_near(self, bodies: Bodies) -> Array:
        """Whether each may reach into the box."""
        grid, d = self._domain.grid, self._domain.grid.dimensions
        beyond = np.abs(bodies.centres[:, :d] - grid.origin - np.divide(grid.length, 2)) - np.divide(grid.length, 2)
        return np.asarray(((beyond * grid.bounded).max(axis=1) < self._fleet.radii) | ~self._fleet.is_bounded)

    def _limits_of(self, bodies: Bodies) -> Limits:
        """A speed along a stretched axis counts as if it crossed the narrowest cell."""
        counts, velocities, spins = ~self.is_free | self._is_near(bodies), *np.hsplit(np.abs(bodies.motions), 2)
        radii = np.minimum(self._fleet.radii, np.linalg.norm(self._domain.grid.length))
        for n in (n for n in self._led if spins[n].any()):  # a long shaft that turns about its axis is slow
            arms = self._fleet.tables[n].surface @ bodies.rotations[n].T
            radii[n] = min(radii[n], np.linalg.norm(np.cross(self._paths[n].axis, arms), axis=1).max())
        rims = radii[:, None] * np.hypot(np.roll(spins, 1, 1), np.roll(spins, 2, 1))
        speeds = np.linalg.norm(velocities, axis=1) + radii * np.linalg.norm(spins, axis=1)
        parts = ((velocities + rims) * counts[:, None]).max(axis=0)
        pull = float((np.linalg.norm(self._gravity, axis=1) * np.abs(self._excess) / (self._excess + 1.5)).max())
        return Limits(pull, float((speeds * counts).max()), 0.0, pull, 0.0, *parts.tolist())

    def limits(self, time: float | None = None) -> Limits:
        return self._limits if time is None else self._limits_of(self._along_paths(self.state, time, 1))

    def before_step(self, dt: float) -> None:
        self._dt, self._stages = dt, [self.state.motions]
        self._fleet.place(*self.state[:3])
        if self._contacts:
            self._contacts.find(dt, self._limits.speed)

    def advance(self, stage: Stage) -> None:
        """Put the bodies where they are in this stage. The free ones' places take the explicit tableau."""
        state, row = self.state, stage.tableau.explicit[stage.index][: stage.index]
        if self._contacts:
            change = current(stage.dt) * np.einsum("j,jbk->bk", row, self._stages)
            moved, turns = change[:, :3], change[:, 3:]
            state = Bodies(
                state.centres + moved,
                rotations(turns) @ state.rotations,
                state.motions,
                state.turns + turns,
                state.accelerations,
            )
        self.now = self._along_paths(state, stage.time(), -1)
        self._stages.append(self.now.motions)
        self._fleet.place(*self.now[:3])

    def trade(self, stage: Stage, sums: Array) -> None:
        """Find the free bodies' motions. `sums` are this patch's `rigid_sums`, with what the earlier stages took."""
        if not self._contacts:
            return
        state, since, masses = (
            self.state,
            current(stage.dt) * sum(stage.tableau.implicit[stage.index]),
            self._masses(self.now),
        )
        excess, lent, sums = self._excess[:, None], self._lent[:, None], self._domain.sum_array(sums)
        known = excess * (self._momenta(state) + since * self._volumes[:, None] * self._gravity) + sums[:, 6]
        known += lent * np.einsum("bij,bj->bi", masses, state.motions + since * state.accelerations)
        is_moved = self.is_free & self._is_near(state)  # one that has left the box keeps its motion
        inverses = np.zeros(masses.shape)
        inverses[is_moved] = np.linalg.inv(((excess + lent)[..., None] * masses + sums[:, :6])[is_moved])
        self.now.motions[is_moved] = np.einsum("bij,bj->bi", inverses, known)[is_moved]
        self._contacts.repel(self.now.motions, inverses)

    def after_step(self, time: float, dt: float, taken: Array) -> Array:
        """Returns the fluid's force and torque on each, from all that the penalty took of the fluid's momentum."""
        before, speed = self.state, self._limits.speed
        loads = np.asarray((taken + self._momenta(self.now) - self._momenta(before)) / dt)
        arms = np.einsum("bij,bj->bi", before.rotations + self.now.rotations, self._own_centres) / 2
        loads[:, 3:] += np.cross(arms, loads[:, :3]) * ~self.is_free[:, None]
        after = self.now._replace(accelerations=(self.now.motions - before.motions) / dt)
        self._settle(after)
        self._solid.follow()
        moved = np.linalg.norm(after.centres - before.centres, axis=1)
        for n in self._led:
            if moved[n] > 3 * dt * max(speed, self._limits.speed, self._flow.ahead.speed) + self._domain.grid.narrowest:
                raise self._paths[n].jump(time)
        return loads

    def columns(self) -> dict[str, float]:
        """Those of a free body are for its centre of mass, and the others' for their position."""
        state, d, columns = self.state, self._domain.grid.dimensions, dict[str, float]()
        arms = np.einsum("bij,bj->bi", state.rotations, self._own_centres) * ~self.is_free[:, None]
        places, velocities = state.centres - arms, state.motions[:, :3] - np.cross(state.motions[:, 3:], arms)
        turning = (state.motions[:, 3:],) if d == 3 else (state.turns[:, 2:], state.motions[:, 5:])
        endings = [*AXES[:d], "u1", "u2", *(("u3", "spin1", "spin2", "spin3") if d == 3 else ("angle", "spin"))]
        for name, row in zip(
            self._fleet.names, np.hstack([places[:, :d], velocities[:, :d], *turning]).tolist(), strict=True
        ):
            columns |= {f"{name}_{ending}": value for ending, value in zip(endings, row, strict=True)}
        return columns

    def memory(self) -> dict[str, Any]:
        rows = {name: [part[n].tolist() for part in self.state] for n, name in enumerate(self._fleet.names)}
        return {"bodies": rows, "body_step": self._dt}

    def restore(self, memory: dict[str, Any]) -> None:
        rows, self._dt = [memory["bodies"][name] for name in self._fleet.names], memory["body_step"]
        self._settle(Bodies(*map(np.array, zip(*rows, strict=True))))
        self._solid.follow()
