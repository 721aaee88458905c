"""What a feature provides: `Settings` for what the user asks, and a `Feature` that acts on a run.

Override only what is needed. docs/extending.md has a whole example.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

if TYPE_CHECKING:  # settings are checked without starting MPI
    from parlbm.arrays import Array
    from parlbm.expressions.expression import Expression, Input
    from parlbm.expressions.values import Values
    from parlbm.features.flow import Flow
    from parlbm.geometry.surface import Surface
    from parlbm.grid.box import Grid
    from parlbm.grid.domain import Share
    from parlbm.grid.sides import Closure
    from parlbm.imex.tableau import Tableau
    from parlbm.kernels.formula import Value
    from parlbm.model import Model
    from parlbm.space.pointwise import Pointwise
    from parlbm.space.tensor import Tensor


@dataclass
class Problem:
    """All that the user asks for. Each feature's settings add to it in turn."""

    grid: Grid
    model: Model
    """With the ε that the steps take."""
    settings: list[Settings] = field(default_factory=list)
    traits: dict[str, object] = field(default_factory=dict)
    """By the names in compatibility.py."""
    initial: dict[str, Expression] = field(default_factory=dict)
    sources: dict[str, Expression] = field(default_factory=dict)
    """The start and any source of each further unknown."""
    bodies: list[str] = field(default_factory=list)
    fields: list[str] = field(default_factory=list)
    """The names of further fields, which every snapshot then holds."""

    def tables(self) -> dict[str, dict[str, Any]]:
        """For case.toml."""
        return {settings.table: entries for settings in self.settings if (entries := settings.entries())}


class ProblemChangedError(Exception):
    """Raised on every rank by `Settings.build`, after it has changed the problem's grid. The run is then built anew."""


Resumed = Enum("Resumed", ["SAME", "CHANGED", "REFUSED"])
"""What a resumed run makes of a setting that differs: it goes on, goes on with a warning, or is refused."""


class Settings(ABC):
    """One table of a case file, checked. It is made from the problem so far and the `arguments`, which may be None."""

    table: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    """With none, the user names its entries."""
    arguments: ClassVar[tuple[str, ...]] = ()
    """The keyword arguments of `Simulation` that go to this class. By default there is one, named like the table."""
    is_complete: ClassVar[bool] = True
    """Whether `entries` gives the whole table."""

    @abstractmethod
    def __init__(self, problem: Problem, *arguments: Any) -> None: ...

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        """The arguments, from a case file's table. By default its values are constant expressions."""
        return [read.each(cls.table, table, read.number)]

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Refuse what does not fit the whole problem, which later features have added to."""

    @abstractmethod
    def entries(self) -> dict[str, Any]:
        """The table, for case.toml."""

    @abstractmethod
    def build(self, flow: Flow) -> Sequence[Feature]:
        """What acts on the run; nothing if the table is empty. Collective."""

    @classmethod  # noqa: B027
    def upgrade(cls, tables: dict[str, Any]) -> None:
        """Write into the tables of a record from before format 4 the defaults that it ran with."""

    def keep_defaults(self, stored: Mapping[str, Any]) -> bool:
        """For a resumed run: where the user gave nothing, follow its `stored` table. True if that changes anything."""
        return False

    @classmethod
    def on_resume(cls, path: tuple[str, ...], old: Any, new: Any, by_script: bool) -> Resumed:
        """For the key at `path` within the table."""
        return Resumed.CHANGED

    @classmethod
    def from_checkpoint(cls, checkpoint: Path, *arguments: Any) -> Sequence[Any]:
        """The arguments for a resumed run, whose files may be long gone. Rank 0 calls it, and pickles the result."""
        return arguments


class Limits(NamedTuple):
    """What a feature does to the flow, as far as the step size and the watch for a blow-up need it."""

    force: float = 0.0
    """The largest component of its force, without any part that the pressure is known to balance."""
    speed: float = 0.0
    """The top speed that it imposes, as a wall does."""
    rate: float = 0.0
    """The fastest rate at which its terms change a field, as drag does."""
    whole_force: float = 0.0
    """With that part, or of a random force. It bounds how fast a sound run can get, and does not shorten the step."""
    random_speed: float = 0.0
    """The speed that a random force soon gives a fluid at rest."""
    u1: float = 0.0
    u2: float = 0.0
    u3: float = 0.0
    """The largest of each component of what has that `speed`. If all are 0, it may be in any direction."""
    viscous: float = 0.0
    """One over the longest step that its viscosity alone would allow."""

    @property
    def components(self) -> tuple[float, ...]:
        return (self.u1, self.u2, self.u3) if self.u1 or self.u2 or self.u3 else (self.speed,) * 3

    @classmethod
    def largest(cls, limits: Iterable[Limits]) -> Limits:
        return _largest(*limits)


@functools.lru_cache(16)
def _largest(*limits: Limits) -> Limits:
    """It is asked for several times a step, mostly of the same ones."""
    return Limits(*map(max, zip(Limits(), *((*one[:5], *one.components, one.viscous) for one in limits), strict=True)))


@dataclass
class Instant:
    """The flow at one time, while a program is being recorded."""

    fields: dict[str, Tensor]
    """Each component of the velocity, and the scalars."""
    time: Callable[[], float]
    """Call it when the program runs."""
    pointwise: Pointwise


@dataclass
class Stage(Instant):
    """One stage of the step."""

    tableau: Tableau
    index: int
    dt: Value


class Feature:
    """A part of a run on one patch. Every method is collective."""

    inputs: Sequence[Input] = ()
    subject = "an input"
    """The expressions that the automatic step follows if they depend on time, and what messages call them."""
    diffusion: Sequence[tuple[float, Closure]] = ()
    """The diffusivity of each further unknown, and its conditions on the sides."""
    drift: Sequence[float] = (0.0, 0.0, 0.0)
    """The largest speed along each axis at which a further unknown moves through the fluid."""
    may_run_away = False
    """Whether its rate can grow within a step."""
    checks_steps = False
    """Whether `accepts` may refuse one. The state is then saved before each."""
    acts_last = False
    """Whether it must see what all the others do to a stage."""
    does_work = True
    """Whether it can change the kinetic energy."""
    suspicion: str | None = None
    """How it may be to blame for a blow-up."""

    def __init__(self, flow: Flow) -> None:
        self.flow, self.basis, self.domain = flow, flow.basis, flow.basis.domain
        self.of_step: dict[str, float] = {}
        """Columns that the last step left, which the state alone does not tell. A restart keeps them."""

    # The start.

    def start_velocity(self) -> bool:
        """Before the first projection. True if the velocity may now need one."""
        return False

    def start(self, is_stand_in: bool) -> None:
        """Once the initial flow is in place. One that `is_stand_in` is about to be replaced by a checkpoint."""

    # The terms of a stage. These record formulas and calls, once for all steps.

    def begin_recording(self, tableau: Tableau, dt: Value) -> None: ...

    def begin_stage(self, stage: Stage) -> None:
        """Before an implicit stage. Further unknowns put their new values in its `fields`."""

    def constrain(self, stage: Stage, u: Tensor, phi: Tensor) -> None:
        """Change the predicted velocity in place. The projection then subtracts Δt∇Φ, and `phi` is an estimate of Φ."""

    def correct(self, stage: Stage, u: Tensor, phi: Tensor, sigma: Value) -> None:
        """After the solve, change both in place. `phi` must still solve the Helmholtz equation for `u` and σ."""

    def end_stage(self, stage: Stage) -> None:
        """Once its velocity is known, unless it is the last."""

    def force(self, at: Instant) -> Tensor | None:
        """In a stage, or outside a step for the pressure and the power."""
        return None

    def adjust_force(self, force: Tensor, at: Instant) -> Tensor:
        """Given that of all features."""
        return force

    def stress(self, at: Instant) -> Tensor | None:
        """A viscous stress beyond νS(u), which goes to the explicit terms."""
        return None

    def source(self, at: Instant, name: str) -> Value:
        return 0.0

    # Each step.

    def assess(self, row: Mapping[str, float]) -> None:
        """Before a step is planned from the state that has these diagnostics."""

    def limits(self) -> Limits:
        """As of now. The same on all ranks."""
        return Limits()

    def limits_at(self, time: float) -> Limits:
        """What its `inputs` do at a later time, to which it has been moved. The ranks' results need not agree."""
        return Limits()

    def move(self, time: float) -> None:
        """Update its prescribed values, such as a wall's velocity, to this time."""

    def forget_short_step(self) -> None:
        """Before a step that is far longer than the last. Drop any estimate that was divided by that one's length."""

    def before_step(self, step: int, dt: float) -> None: ...

    def accepts(self, time: float, dt: float) -> bool:
        """Whether the step that has just reached `time` is sound. If not, it is taken again, shorter."""
        return True

    def after_step(self, began: float, dt: float) -> None: ...

    def watch(self, row: Mapping[str, float]) -> None:
        """Warn or fail, from the diagnostics after a step."""

    # Output.

    def columns(self, brief: bool) -> dict[str, float]:
        """Of the diagnostics. If `brief`, those that no step needs may be left out."""
        return {}

    def gives_way(self, column: str) -> bool:
        """Whether this column of its own is left out if the user has one of that name, and the run not refused."""
        return False

    def fields(self) -> dict[str, Array]:
        """At this patch's nodes, by the names in `Problem.fields`."""
        return {}

    def on_surface(self, surface: Surface, table: dict[str, Array]) -> None:
        """Add its columns to the table of a wall or an obstacle, which already has the pressure."""

    def uniform_force(self) -> Sequence[float] | None:
        """Its force, if that is the same everywhere and owes nothing to time, the flow or chance."""
        return [0.0] * self.basis.lattice.dimensions if type(self).force is Feature.force else None

    # A restart.

    def memory(self) -> dict[str, Any]:
        """Numbers, under keys of its own."""
        return {}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        """A key that older checkpoints lack needs a default. Without `same_method`, the settings have changed."""

    def shares(self) -> dict[str, Share]:
        """Arrays that are divided among the ranks. A restart reads into them."""
        return {}

    def masks(self) -> dict[str, Array]:
        """Boolean arrays that every rank holds whole, for `Settings.from_checkpoint`."""
        return {}
