"""The moments on one patch."""

from typing import Any, Protocol

from parlbm.arrays import Array
from parlbm.grid.sides import Wall
from parlbm.imex.stages import Moments
from parlbm.kernels.formula import Value
from parlbm.lattice import SCALAR
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor


class UnknownSides(Protocol):
    """What a further field tells of the fluid beyond the box."""

    def beyond(self, wall: Wall, c: Array) -> Array:
        """On a whole side: the values that would enter, if its field were `c`. Collective."""

    def is_steady_beyond(self, wall: Wall) -> bool:
        """Whether those never change."""

    def to_faces(self, values: Array, axis: int) -> Array:
        """Average such values along the side, as the scheme does its field, but without the value on any wall."""


class Unknown(Protocol):
    """A further field at the nodes, which a feature advances along with the moments."""

    array: Array

    @property
    def sides(self) -> UnknownSides: ...

    def state(self) -> Tensor: ...

    def gradient(self, c: Tensor) -> Tensor:
        """Stored, with the ghost cells that its conditions on the sides give."""


class State:
    """The unknowns of a run: an array per tensor, with each component at its own points. Between steps, the basis
    has filled u."""

    def __init__(self, basis: Recorded) -> None:
        self.basis = basis
        self.arrays = {name: basis.zeros(len(tensor)) for name, tensor in basis.lattice.tensors.items()}
        self.u, self.theta, self.v, self.q = self.arrays.values()
        self.carried = tuple(self.arrays)
        """The tensors that the steps advance. The others follow from u, and their arrays are never touched, so they
        take no memory."""
        self.scalars: dict[str, Unknown] = {}
        self.mean_theta = 0.0
        """Conserved, and not determined by the Helmholtz equation when ε is small. With sides that hold a pressure it
        is only a level, from which the steps measure θ."""

    @property
    def moments(self) -> dict[str, Array]:
        """The array of each component that is carried, and of each scalar."""
        tensors = self.basis.lattice.tensors
        own = {name: part for key in self.carried for name, part in zip(tensors[key], self.arrays[key], strict=True)}
        return own | {name: scalar.array[0] for name, scalar in self.scalars.items()}

    def named(self) -> dict[str, Tensor]:
        """The fields that a force may use: each component of the velocity, and the scalars."""
        velocity = dict(zip(self.basis.lattice.velocity, self.tensor("u").parts(), strict=True))
        return velocity | {name: scalar.state() for name, scalar in self.scalars.items()}

    def tensor(self, name: str) -> Tensor:
        return self.basis.tensor(
            self.basis.lattice.kind(name), self.arrays[name], filled=name == "u", is_velocity=name == "u"
        )

    def tensors(self, mean_theta: Value) -> Moments:
        u, theta, v, q = map(self.tensor, self.arrays)
        return Moments(u, Tensor.of(SCALAR, [theta.at() - self.basis.constant(mean_theta)]), v, q)

    def memory(self) -> dict[str, Any]:
        return {"mean_theta": self.mean_theta}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        self.mean_theta = memory["mean_theta"]
