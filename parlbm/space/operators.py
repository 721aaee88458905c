"""The operators of the model, in index notation, for any basis and any number of dimensions."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from parlbm.kernels.formula import Value, total
from parlbm.lattice import SCALAR, Indices
from parlbm.space.basis import Basis
from parlbm.space.schemes import UPWIND7
from parlbm.space.tensor import Entry, Tensor


@dataclass(frozen=True)
class Constants:
    viscosity: Value
    """ν = τ/(d + 2)."""
    relaxation: Value
    """k = τε²."""
    compressibility: Value
    """dε², one over the square of the speed of sound."""
    dissipation: Value


class Operators:
    """Central throughout, so that Δ is exactly the divergence of the gradient. Each returns a tensor not yet stored."""

    def __init__(self, basis: Basis, constants: Constants) -> None:
        self.basis, self.constants, self.lattice, self.store = basis, constants, basis.lattice, basis.store
        self.store_velocity = basis.store_velocity
        self.vector, self.stress, self.heat_flux = (basis.lattice.kind(name) for name in "uvq")
        self._axes = range(basis.lattice.dimensions)

    @property
    def is_limit(self) -> bool:
        """Whether ε = 0, so that V and q follow from u, and each stage is a projection."""
        return self.constants.compressibility == 0 and not self.basis.scheme.upwind

    def derivative(self, tensor: Tensor, axis: int, *indices: int) -> Entry:
        return self.basis.difference(tensor.at(*indices), indices, axis)

    def gradient(self, theta: Tensor) -> Tensor:
        return Tensor.build(self.vector, lambda i: self.derivative(theta, i))

    def divergence(self, u: Tensor) -> Tensor:
        return Tensor.of(SCALAR, [total(self.derivative(u, i, i) for i in self._axes)])

    def curl(self, u: Tensor) -> Tensor:
        kind = tuple(self.lattice.curl.values())
        return Tensor.build(kind, lambda i, j: self.derivative(u, i, j) - self.derivative(u, j, i))

    def velocity_of(self, stream: Tensor) -> Tensor:
        """u_i = Σ_j ∂_j ψ_ij, for an antisymmetric ψ that is stored like the curl."""
        u: list[Entry] = [0.0 for _ in self._axes]
        for (i, j), psi in zip(stream.kind, stream.entries, strict=True):
            u[i] += self.basis.difference(psi, (i, j), j)
            u[j] -= self.basis.difference(psi, (i, j), i)
        return Tensor.of(self.vector, u)

    def strain(self, u: Tensor) -> Tensor:
        """S(u) = ∇u + ∇uᵀ − (2/d)(∇·u) I."""
        trace = (2 / len(self._axes)) * self.divergence(u).at()

        def entry(i: int, j: int) -> Entry:
            return (
                2 * self.derivative(u, i, i) - trace if i == j else self.derivative(u, j, i) + self.derivative(u, i, j)
            )

        return Tensor.build(self.stress, entry)

    def equilibrium(self, u: Tensor) -> Tensor:
        """F(u) − νS(u), to which V relaxes."""
        return self.basis.flux(u) - self.constants.viscosity * self.strain(u)

    def stress_divergence(self, v: Tensor) -> Tensor:
        return Tensor.build(self.vector, lambda i: total(self.derivative(v, j, i, j) for j in self._axes))

    def heat_flux_divergence(self, q: Tensor, v: Tensor) -> Tensor:
        """(∇·Q)_ij = Σ T^m_ijk ∂_k q_m. Only an upwind scheme reads V."""

        def entry(i: int, j: int) -> Entry:
            terms = ((self.lattice.coupling(m, i, j, k), k, m) for (m,) in q.kind for k in self._axes)
            return total(weight * self.derivative(q, k, m) for weight, k, m in terms if weight)

        return Tensor.build(self.stress, entry)

    def heat_flux_source(self, v: Tensor) -> Tensor:
        """τκ Σ T^m_ijk ∂_k V_ij."""

        def along(m: int, k: int) -> Entry:
            weights = {pair: self.lattice.coupling(m, *pair, k) for pair in itertools.product(self._axes, repeat=2)}
            summed = total(w * (1 + (i < j)) * v.at(i, j) for (i, j), w in weights.items() if w and i <= j)
            return self.basis.difference(summed, (m, k), k)

        factor = (len(self._axes) + 2) * self.lattice.kappa * self.constants.viscosity
        return factor * Tensor.build(self.heat_flux, lambda m: total(along(m, k) for k in self._axes))

    def dissipation(self, u: Tensor, eighth_difference: Callable[[Entry, Indices, int], Entry] | None = None) -> Tensor:
        """That of the seventh-order upwind flux, as a force or a source. By default it has the basis' own δ⁸."""
        strengths = [-UPWIND7 * self.constants.dissipation * alpha for alpha in self.basis.alphas]
        difference = eighth_difference or self.basis.eighth_difference

        def entry(*at: int) -> Entry:
            return total(difference(u.at(*at), at, axis) * strengths[axis] for axis in self._axes)

        return Tensor.build(u.kind, entry) if self.constants.dissipation != 0 else Tensor(u.kind)

    def upwind_flux(self, v: Tensor, damped: Tensor) -> Tensor:
        """∇·V of one stage, where that is not linear and so cannot be taken of a sum over the stages."""
        return Tensor(self.vector)

    def transport(self, pushed: Tensor, dt: Value, v_sum: Tensor, upwind_sum: Tensor) -> tuple[Tensor, Tensor]:
        """u* = pushed − Δt Σ a_ij ∇·V^j, and the ∇·u* that the θ equation sees."""
        predicted = self.store_velocity(pushed - dt * self.stress_divergence(v_sum))
        return predicted, self.divergence(predicted)

    def stage_divergence(self, u: Tensor, by_theta: Tensor) -> Tensor:
        """∇·u of a solved stage. The θ equation holds discretely, so it gives that with no field of its own."""
        return by_theta
