"""The row of numbers that is reported after each step."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.columns import Budget, UserColumns, merged
from parlbm.diagnostics.fields import Fields
from parlbm.expressions import sampling
from parlbm.expressions.python import VectorSource, components
from parlbm.features.flow import Flow
from parlbm.grid.domain import Domain
from parlbm.parallel.signals import Interrupt


class Diagnostics:
    """Measures a run. The flow's own numbers are taken at the unknowns' points, and a magnitude pairs the components by
    their index. Collective."""

    def __init__(
        self, flow: Flow, fields: Fields, given: Mapping[str, Any], exact: VectorSource | None, interrupt: Interrupt
    ) -> None:
        self._state, self._domain, self._features, self._interrupt = flow.state, flow.domain, flow.features, interrupt
        u, space = flow.state.tensor("u"), flow.space
        self._kind, self._meter, self._exact = u.kind, flow.basis.meter(u, space.curl(u), space.divergence(u)), []
        if exact is not None:
            self._exact = sampling.inputs(flow.basis, u.kind, components("exact", "exact.u", exact, len(u.kind)))
            sampling.load(self._domain, self._exact, flow.start)  # only to check it before the run starts
        self._others: list[Callable[[float, float], dict[str, float]]] = [Budget(flow)]
        if given:
            self._others.append(UserColumns(flow, fields, given))
        self.iterations = 0
        self.rates: list[float] = []
        """With a staggered scheme: the largest Σ|u_k|/h_k at any point, and the largest of each |u_k|."""

    @property
    def _of_step(self) -> dict[str, float]:
        return merged({"iterations": self.iterations}, *(feature.of_step for feature in self._features))

    def measure(
        self, step: int, time: float, dt: float, brief: bool, adapt: Callable[[float], object]
    ) -> dict[str, float]:
        """A `brief` row is sure to hold only the energy, the enstrophy, the top speed and what features need.

        `adapt` gets the top speed, once the `rates` are known. It sets the dissipation, on which the pressure depends.
        """
        row, features = {"step": step, "time": time, "dt": dt} | self._flow(time, brief), self._features
        own: list[Mapping[str, float]] = [
            {"iterations": self.iterations},
            *(f.of_step for f in features),
            *(f.columns(brief) for f in features),
        ]
        adapt(row["max_speed"])
        others = [] if brief else [columns(time, dt) for columns in self._others]
        theirs = {name for columns in others for name in columns}
        kept = ({name: x for name, x in part.items() if not (name in theirs and self._gives_way(name))} for part in own)
        return merged(row, *kept, *others)

    def _gives_way(self, column: str) -> bool:
        return any(feature.gives_way(column) for feature in self._features)

    def memory(self) -> dict[str, Any]:
        return {"of_step": self._of_step}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        stored = memory.get("of_step", memory)
        self.iterations = stored["iterations"]
        for feature in self._features:
            feature.of_step = {name: stored.get(name, value) for name, value in feature.of_step.items()}

    def _flow(self, time: float, brief: bool) -> dict[str, float]:
        domain, local = self._domain, self._meter(brief)
        speeds, vorticities = domain.sum(local[:2])
        # Ctrl-C rides along, so that the ranks agree on it without a reduction of its own.
        speed_squared, vorticity_squared, divergence, *self.rates, presses = domain.max(
            [*local[2:], self._interrupt.presses]
        )
        self._interrupt.agreed = presses > 0
        values = {
            "energy": speeds / (2 * domain.grid.size),
            "enstrophy": vorticities / (2 * domain.grid.size),
            "max_vorticity": math.sqrt(vorticity_squared),
            "max_divergence": divergence,
            "max_speed": math.sqrt(speed_squared),
        }
        if self._exact and not brief:
            pairs = zip(self._state.basis.at_points(self._kind, self._state.u), self._exact, strict=True)
            errors = (component - exact.sample(time) for component, exact in pairs)
            values |= {f"error_{name}": norm for name, norm in norms(domain, errors).items()}
        return values


def norms(domain: Domain, components: Iterable[Array]) -> dict[str, float]:
    """Σ|e|, sqrt(Σ|e|²) and max|e|, with each term of a sum weighted by a cell's area or volume. Collective."""
    volume = domain.volume()
    with np.errstate(over="ignore"):
        squared = np.asarray(sum(np.square(component) for component in components))
        absolute, squares = domain.sum([(np.sqrt(squared) * volume).sum(), (squared * volume).sum()])
    return {"L1": absolute, "L2": math.sqrt(squares), "Linf": math.sqrt(domain.peak(squared))}
