"""The moments on one patch."""

from typing import Any

from parlbm.arrays import Array
from parlbm.imex.stages import Moments
from parlbm.kernels.formula import Parameter
from parlbm.lattice import SCALAR
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor


class State:
    """An array per tensor, with each component at its own points. Between steps, the basis has filled u."""

    def __init__(self, basis: Recorded) -> None:
        self.basis = basis
        self.arrays = {name: basis.zeros(len(tensor)) for name, tensor in basis.lattice.tensors.items()}
        self.u, self.theta, self.v, self.q = self.arrays.values()
        self.mean_theta = 0.0
        """Conserved, and not determined by the Helmholtz equation when ε is small."""

    @property
    def moments(self) -> dict[str, Array]:
        return dict(
            zip(self.basis.lattice.moments, (part for array in self.arrays.values() for part in array), strict=True)
        )

    def tensor(self, name: str) -> Tensor:
        return self.basis.tensor(
            self.basis.lattice.kind(name), self.arrays[name], filled=name == "u", is_velocity=name == "u"
        )

    def tensors(self, mean_theta: Parameter | float) -> Moments:
        u, theta, v, q = map(self.tensor, self.arrays)
        return Moments(u, Tensor.of(SCALAR, [theta.at() - self.basis.constant(mean_theta)]), v, q)

    def memory(self) -> dict[str, Any]:
        return {"mean_theta": self.mean_theta}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.mean_theta = memory["mean_theta"]
