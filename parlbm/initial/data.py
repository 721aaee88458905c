"""The initial flow as the user gives it, checked. This needs no MPI."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from parlbm import compatibility
from parlbm.errors import InputError
from parlbm.expressions.python import ScalarSource, VectorSource
from parlbm.features.forcing.settings import Spectrum
from parlbm.features.protocol import Problem


@dataclass
class InitialData:
    problem: Problem
    velocity: VectorSource | None = None
    vorticity: ScalarSource | VectorSource | None = None
    """A scalar in 2D, and a vector in 3D."""
    file: str | PathLike[str] | None = None
    theta: ScalarSource | None = None
    project: bool = True
    random_start: Any = None
    prepared: bool = False

    def __post_init__(self) -> None:
        flows = {"velocity": self.velocity, "vorticity": self.vorticity, "file": self.file, "random": self.random_start}
        if len(given := [name for name, flow in flows.items() if flow is not None]) > 1:
            raise InputError(f"The initial flow is given as both {' and '.join(given)}. Keep one.")
        self.is_stand_in = not given and (not self.project or all(c.is_zero for c in self.problem.initial.values()))
        """Whether nothing is given, or no flow and none to project, as before a checkpoint is read."""
        if self.prepared and (self.theta is not None or not self.project):
            other = "initial.project = false" if self.theta is None else "initial.theta"
            raise InputError(f"initial.prepared launches no sound, which {other} is there to do. Keep one.")
        if self.prepared and self.problem.model.epsilon:  # the limit has no sound
            self.problem.traits[compatibility.PREPARED] = None
            compatibility.require(self.problem.traits)
        self.random = None
        if self.random_start is not None:
            compatibility.require(self.problem.traits | {"initial.random": None})
            self.random = Spectrum.checked("initial.random", self.random_start, self.problem.grid, is_force=False)
