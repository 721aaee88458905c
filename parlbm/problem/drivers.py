"""What drives a flow from outside, the force and the moving walls, and following those in time."""

import dataclasses
import math
from typing import Any

from parlbm.grid.domain import Domain
from parlbm.imex.tableau import Tableau
from parlbm.kernels.formula import Value, current
from parlbm.problem.following import Follower
from parlbm.problem.forcing import BodyForce
from parlbm.problem.walls import MovingWalls
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor


class Drivers:
    """Every method is collective."""

    def __init__(self, basis: Recorded, force: BodyForce | None, walls: MovingWalls | None, start: float) -> None:
        self._basis, self._force, self._walls, self._start = basis, force, walls, start
        self._domain: Domain = basis.domain
        self.has_force, self.moves_walls = force is not None, bool(walls and walls.varies)
        self.vary = self.moves_walls or bool(force and force.varies)
        self.follower: Follower | None = None
        self.push, self.speed = self._peaks([self._sizes(start)])
        """The force's largest component, and the walls' top speed, in the last step."""
        self._steady_push = self._peaks([(force.steady_size(), 0.0)])[0] if force else 0.0
        self.ahead = [0.0, 0.0]
        """The same in the follower's window."""
        self._met: list[tuple[float, float]] = []

    def follow(self, tableau: Tableau) -> None:
        """Look ahead from now on, so that steps of this tableau can resolve what changes."""
        named = {"the force": self._force, "a wall's velocity": self._walls}
        if varying := {name: driver for name, driver in named.items() if driver and driver.varies}:
            inputs = [given for driver in varying.values() for given in driver.inputs]
            self.follower = Follower(self._domain, " or ".join(varying), inputs, tableau, self._start)

    def _inside(self, time: Value) -> float:
        return self.follower.inside(current(time)) if self.follower else current(time)

    def force(self, time: float) -> Tensor:
        return self._force.tensor(self._inside(time)) if self._force else Tensor(self._basis.lattice.kind("u"))

    def record_force(self, time: Value) -> Tensor:
        """The force at what `time` comes to, whenever the program gets here."""
        if not ((force := self._force) and force.varies):
            return self.force(self._start)

        def sample() -> Any:
            values = force.at(self._inside(time))
            self._met.append((force.size(), 0.0))
            return values

        return self._basis.resampled(self._basis.lattice.kind("u"), sample, "the force")

    def move_walls(self, time: Value) -> None:
        if self._walls and self._walls.varies:
            self._walls.move(self._inside(time))
            self._met.append((0.0, self._walls.top_speed()))

    def _sizes(self, time: float) -> tuple[float, float]:
        if self._force:
            self._force.at(self._inside(time))
        if self._walls:
            self._walls.move(self._inside(time))
        return self._force.size() if self._force else 0.0, self._walls.top_speed() if self._walls else 0.0

    def _peaks(self, sizes: list[tuple[float, float]]) -> list[float]:
        """A force that is not finite is reported when a step meets it."""
        return self._domain.max([max(filter(math.isfinite, each), default=0.0) for each in zip(*sizes, strict=True)])

    def look_ahead(self, time: float, step: float, target: float) -> None:
        """The arguments are those of `Follower.look_ahead`."""
        if self.follower and self.follower.look_ahead(time, step, target):
            end = self.follower.window.end
            self.ahead = self._peaks([self._sizes(t) for t in (end, (time + end) / 2, time)])

    def after_step(self, began: float) -> None:
        if not self.vary:
            return
        (push, speed), self._met = self._peaks(self._met), []
        self.push = push if self._force and self._force.varies else self.push
        self.speed = speed if self.moves_walls else self.speed
        if self.follower and self.push > self._steady_push:
            self.follower.check_peak(began, self.push)

    def memory(self) -> dict[str, Any]:
        window = dataclasses.asdict(self.follower.window) if self.follower else None
        return {"force_peak": self.push, "wall_speed": self.speed, "peaks_ahead": self.ahead, "window": window}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self._force and self._force.varies:
            self.push = memory.get("force_peak", 0.0)
        if self.moves_walls:
            self.speed = memory.get("wall_speed", 0.0)
        if self.follower and same_method and memory.get("window"):
            self.ahead = memory["peaks_ahead"]
            self.follower.restore(memory["window"])
