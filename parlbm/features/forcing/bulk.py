"""The uniform force that holds the flow rate."""

from collections.abc import Mapping
from typing import Any

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Instant, Limits, Stage
from parlbm.kernels.formula import Parameter, Value, current
from parlbm.space.tensor import Tensor


class BulkForce(Feature):
    """Holds the mean of some components of the velocity, each along a periodic axis.

    The last step's force acts like any other, so implicit viscosity and obstacles feel it. What each stage then still
    lacks is added to its velocity, and the last stage's share of that to the force.
    """

    acts_last = True

    def __init__(self, flow: Flow, targets: Mapping[str, float]) -> None:
        super().__init__(flow)
        self._targets = {self.basis.lattice.velocity[name][0]: speed for name, speed in targets.items()}
        self._forces, self._lacks = {k: Parameter() for k in self._targets}, dict.fromkeys(self._targets, 0.0)
        self._earlier: list[float] = []
        """The forces before the last step."""
        self._speeds = Limits(
            speed=sum(u**2 for u in targets.values()) ** 0.5, **{u: abs(x) for u, x in targets.items()}
        )

    def _hold(self, u: Array) -> None:
        for k, target in self._targets.items():
            self._lacks[k] = target - self.basis.set_mean(u[k], target, (k,))

    def start(self, is_stand_in: bool) -> None:
        self._hold(self.flow.state.u)
        self.basis.fill(self.flow.state.u)

    def force(self, at: Instant) -> Tensor:
        return Tensor.build(self.flow.space.vector, lambda k: self.basis.constant(self._forces.get(k, 0.0), (k,)))

    def correct(self, stage: Stage, u: Tensor, phi: Tensor, sigma: Value) -> None:
        velocity = self.basis.hold(u)
        self.basis.program.call(lambda: self._hold(velocity.array), [velocity], [velocity, self._lacks])

    def after_step(self, began: float, dt: float) -> None:
        self._earlier = [current(force) for force in self._forces.values()]
        for k, force in self._forces.items():
            force.set(current(force) + self._lacks[k] / dt)

    def forget_short_step(self) -> None:
        for force, earlier in zip(self._forces.values(), self._earlier, strict=False):
            force.set(earlier)

    def limits(self) -> Limits:
        return self._speeds._replace(whole_force=max(abs(current(force)) for force in self._forces.values()))

    def columns(self, brief: bool) -> dict[str, float]:
        return {f"bulk_force{k + 1}": current(force) for k, force in self._forces.items()}

    def memory(self) -> dict[str, Any]:
        return {"bulk_force": self.columns(brief=False), "earlier_bulk_force": self._earlier}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self._earlier = memory.get("earlier_bulk_force", []) if same_method else []
        for k, force in self._forces.items():
            force.set(memory.get("bulk_force", {}).get(f"bulk_force{k + 1}", 0.0))
