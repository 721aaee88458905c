"""What the operators ask of the representation of a field: values on a grid, or the amplitudes of waves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from parlbm.kernels.formula import Parameter, Value, total
from parlbm.lattice import Indices, Lattice
from parlbm.space.schemes import Scheme
from parlbm.space.tensor import Entry, Tensor


class Upwinded(NamedTuple):
    """W(flux; w): the derivative of a flux that is split into (flux ± αw)/2."""

    flux: Entry
    w: Entry
    axis: int


class Basis(ABC):
    """`indices` are those of the entry. A difference or an average along an axis adds that axis to them."""

    def __init__(self, scheme: Scheme, lattice: Lattice) -> None:
        self.scheme, self.lattice = scheme, lattice
        self.alphas = [Parameter() for _ in range(lattice.dimensions)]
        """The speed that scales the numerical dissipation along each axis."""

    @abstractmethod
    def difference(self, entry: Entry, indices: Indices, axis: int) -> Entry: ...

    @abstractmethod
    def eighth_difference(self, entry: Entry, indices: Indices, axis: int) -> Entry:
        """δ⁸/h."""

    @abstractmethod
    def product(self, u: Tensor, i: int, j: int) -> Entry:
        """(u_i averaged along j)·(u_j averaged along i)."""

    @abstractmethod
    def store(self, *tensors: Tensor) -> list[Tensor]:
        """The same tensors, computed here once and for all. What is not stored is computed wherever it is used."""

    def store_velocity(self, u: Tensor) -> Tensor:
        """Likewise for a velocity, which on a wall is the wall's at this point of the step."""
        return self.store(u)[0]

    def flux(self, u: Tensor) -> Tensor:
        """F(u) = u⊗u − |u|² I/d."""
        squares = [self.product(u, i, i) for i in range(self.lattice.dimensions)]
        share = total(squares) * (1 / len(squares))
        return Tensor.build(
            self.lattice.kind("v"), lambda i, j: squares[i] - share if i == j else self.product(u, i, j)
        )


class UpwindBasis(Basis):
    """One that can also serve the paper's schemes."""

    @property
    def alpha(self) -> Value:
        """They have one for all axes."""
        return self.alphas[0]

    @abstractmethod
    def second_difference(self, entry: Entry, axis: int) -> Entry:
        """The one that makes Δ."""

    @abstractmethod
    def upwind(self, terms: Sequence[Upwinded], power: int) -> list[Entry]:
        """α to the `power` has the units of the squared flux."""
