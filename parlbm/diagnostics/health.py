"""Watching a run for blow-up, an unstable step, an unwanted Mach number, and a grid too coarse for the flow."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, cast

from parlbm import compatibility
from parlbm.errors import ParlbmWarning, ResolutionWarning, RunError
from parlbm.features.flow import Flow
from parlbm.features.protocol import Limits
from parlbm.kernels.formula import Operand
from parlbm.model import STABLE_MACH

_RUNAWAY = 50
"""No sound run gets this many times faster than its data and its force can make it."""
_ROUGH, _LOST = 1e-3, 0.01
_OUTGROWN = 100
"""Once the enstrophy is this many times greater, what was rough was only the noise that seeded the flow."""
_COMPRESSIBLE = 0.02
"""The flow differs from the incompressible one by a few times the square of ε·max|u|: from here, by over 0.1%."""
RAREFIED = 0.1
"""A mean free path of this many cells shows in the flow."""
STEPS_BETWEEN_LOOKS = 20


@dataclass
class Record:
    """What the watch remembers, and a restart with it."""

    speed_bound: float
    start_energy: float
    """0 where the energy has no simple budget: with a force, or with sound."""
    viscous_loss: float = 0.0
    roughness: float = 0.0
    """The largest share so far of the enstrophy at the grid scale."""
    rough_enstrophy: float = math.inf
    """The enstrophy at that time."""
    unstable_from: float | None = None
    """When a fixed step was first past the stable one. Later states may hold noise that has grown."""


class Health:
    """Warns of a run that may have gone wrong, and explains one that has. Collective."""

    def __init__(self, flow: Flow, record: Record) -> None:
        self._flow, self._domain, self._numerics, self.record = flow, flow.domain, flow.numerics, record
        # Vorticity jumps at a solid's surface on any grid.
        self._counted = counted = Operand(flow.solid.clearing(), self._domain.ghost) if flow.solid else 1.0
        self._rough = flow.basis.roughness(flow.space.curl(flow.state.tensor("u")), counted)
        self._warned: set[str] = set()

    def after_step(self, before: dict[str, float], after: dict[str, float], limits: Limits) -> None:
        record = self.record
        record.speed_bound = max(record.speed_bound + limits.whole_force * after["dt"], limits.speed)
        record.viscous_loss += self._flow.model.viscosity * (before["enstrophy"] + after["enstrophy"]) * after["dt"]
        if not math.isfinite(after["energy"]) or after["max_speed"] > _RUNAWAY * record.speed_bound > 0:
            raise self.blow_up(before, after["time"])
        for feature in self._flow.features:
            feature.watch(after)
        self.check_mach(max(after["max_speed"], limits.speed))
        if after["step"] % STEPS_BETWEEN_LOOKS == 0:
            if after["enstrophy"] > _OUTGROWN * record.rough_enstrophy:
                record.roughness = 0.0
            if (roughness := self._roughness(after)) > record.roughness:
                record.roughness, record.rough_enstrophy = roughness, after["enstrophy"]

    def check_step(self, time: float, dt: float, exceeded: Callable[[], float]) -> None:
        """Before a step that the user chose. `exceeded` gives the stable step if this one is past it, else 0."""
        if "step" not in self._warned and (stable := exceeded()):
            if self.record.unstable_from is None:
                self.record.unstable_from = time
            self._warn_once(
                "step",
                f"At t = {time:.6g} the step, {dt:.3g}, is past the stable one, about {stable:.2g}. Noise "
                f"may grow from here and spoil the result, even if the run ends. Lower "
                f"time.{'step' if self._numerics.step else 'cfl'}, or remove it for an automatic step.",
            )

    def note_unsound_step(self, time: float, dt: float) -> None:
        """One that failed a feature's check, and is kept all the same."""
        cure = "Look for a pole or a root of a negative number in them."
        if self._numerics.step:
            cure = "Lower time.step, or remove it for an automatic step."
            self.record.unstable_from = time if self.record.unstable_from is None else self.record.unstable_from
        self._warn_once(
            "unsound",
            f"At t = {time:.6g} a source or a force changes too sharply with the fields for the step, {dt:.3g}, so the "
            f"result may be wrong from here. {cure}",
        )

    def check_mach(self, speed: float) -> None:
        if (mach := self._flow.model.epsilon * speed) > STABLE_MACH * 1.001:
            self._warn_once(
                "mach",
                f"ε·max|u| = {mach:.4g} is outside the model's stable range, ε·max|u| ≤ {STABLE_MACH}. It is unstable "
                "from 0.3 (0.5 if τ = 0), whatever the grid and step. Lower model.epsilon or the speed.",
            )
        elif not (model := self._flow.model).epsilon_is_chosen:  # a resumed run, or one that stores populations
            cells = model.mean_free_path / self._domain.grid.narrowest
            if mach > _COMPRESSIBLE or cells > RAREFIED:
                self._warn_once(
                    "default epsilon",
                    f"model.epsilon is not set, and this run keeps {model.epsilon:g}, which makes the flow "
                    f"compressible or rarefied: ε·max|u| = {mach:.2g}, and the mean free path is {cells:.2g} cells. "
                    "Start again with model.epsilon = 0 for an incompressible flow, or with the value that you mean.",
                )

    def blow_up(self, last: dict[str, float], time: float) -> RunError:
        """The error to raise, from the diagnostics of the last good step."""
        numerics, causes = self._numerics, []
        if numerics.step or numerics.cfl:
            causes.append(f"time.{'step' if numerics.step else 'cfl'} is too large (remove it for an automatic step)")
        if self._flow.model.epsilon * min(last["max_speed"], 2 * self.record.speed_bound) > STABLE_MACH:
            causes.append(f"ε·max|u| is above {STABLE_MACH}, where the model is unstable (lower model.epsilon)")
        if not causes and numerics.alpha and numerics.alpha < self.record.speed_bound:
            causes.append("scheme.alpha is below the top speed (remove it)")
        causes += dict.fromkeys(feature.suspicion for feature in self._flow.features if feature.suspicion)
        causes = causes or ["the flow is too rough for the scheme (try more cells, or in 2D weno3 for data with jumps)"]
        return RunError(
            f"The run blew up at t = {time:.6g}, in step {last['step'] + 1}. Likely cause: {'; or '.join(causes)}."
        )

    def check_resolution(self, now: dict[str, float]) -> None:
        """A scheme that keeps small scales shows a coarse grid by roughness, and one that smears them by its losses."""
        if compatibility.EDDY in self._numerics.traits:  # the model stands for the small scales
            return
        record, signs = self.record, []
        if (roughness := max(record.roughness, self._roughness(now))) > _ROUGH:
            signs.append(f"up to {roughness:.2%} of the enstrophy was at the grid scale (limit {_ROUGH:.1%})")
        if record.start_energy and (lost := 1 - (now["energy"] + record.viscous_loss) / record.start_energy) > _LOST:
            signs.append(f"the scheme dissipated {lost:.1%} of the energy (limit {_LOST:.0%})")
        if signs:
            self._warn_once(
                "resolution",
                f"The flow was under-resolved: {', and '.join(signs)}. Its small scales may be wrong even where the "
                "picture is smooth. Compare with a run on more cells."
                + ' For turbulence, try model.eddy_viscosity = "wale".'
                * (self._domain.grid.dimensions == 3),
                ResolutionWarning,
            )

    def _roughness(self, now: dict[str, float]) -> float:
        """The share of the enstrophy at the grid scale."""
        domain = self._domain
        if math.sqrt(now["enstrophy"]) * max(domain.grid.length) <= 1e-6 * self.record.speed_bound:  # only noise
            return 0.0
        if (solid := self._flow.solid) and solid.fleet:
            cast(Operand, self._counted).array[...] = solid.clearing()
        rough = domain.sum(self._rough())[0] / (2 * domain.grid.size)
        return min(rough / now["enstrophy"], 1.0)

    def memory(self) -> dict[str, Any]:
        return {"health": asdict(self.record)}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.record = Record(**memory["health"])

    @contextlib.contextmanager
    def keeping_warnings(self) -> Iterator[None]:
        """What is warned of meanwhile, where nobody listens, will be warned of again."""
        warned = set(self._warned)
        yield
        self._warned = warned

    def warn_if_unsettled(self, time: float) -> None:
        self._warn_once(
            "not steady",
            f"The run reached t = {time:g} before the flow was steady. If it can be, go on to a later time.end, as "
            "with --resume.",
        )

    def _warn_once(self, topic: str, message: str, kind: type[ParlbmWarning] = ParlbmWarning) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            if self._domain.comm.rank == 0:
                warnings.warn(message, kind, stacklevel=2)
