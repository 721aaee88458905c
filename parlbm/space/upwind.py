"""Where the paper's schemes differ: all unknowns sit at the nodes, and ∇·V and ∇·Q are upwinded. For the plane only."""

from parlbm.kernels.formula import Value
from parlbm.lattice import SCALAR
from parlbm.space.basis import Basis, UpwindBasis, Upwinded
from parlbm.space.operators import Constants, Operators
from parlbm.space.tensor import Tensor


class UpwindOperators(Operators):
    basis: UpwindBasis

    def heat_flux_divergence(self, q: Tensor, v: Tensor) -> Tensor:
        """∇q = (W_x(q; v1), W_y(q; v2))."""
        terms = [Upwinded(q.at(0), w, axis) for axis, w in enumerate(v.entries)]
        return Tensor.of(self.stress, self.basis.upwind(terms, power=6))

    def dissipation(self, u: Tensor, eighth_difference: object = None) -> Tensor:
        """It is part of the flux."""
        return Tensor(u.kind)

    def upwind_flux(self, v: Tensor, damped: Tensor) -> Tensor:
        """Σ_j W_j(V_ij; ū_i)."""
        (damped,) = self.store(damped)
        terms = [Upwinded(v.at(i, j), damped.at(i), j) for i in self._axes for j in self._axes]
        xx, xy, yx, yy = self.basis.upwind(terms, power=4)
        return self.store(Tensor.of(self.vector, [xx + xy, yx + yy]))[0]

    def transport(self, pushed: Tensor, dt: Value, v_sum: Tensor, upwind_sum: Tensor) -> tuple[Tensor, Tensor]:
        """The θ equation sees the central ∇·∇·V, with narrow second differences."""
        basis, (v1, v2) = self.basis, v_sum.entries
        mixed = basis.difference(basis.difference(v2, (), 0), (), 1)
        double = Tensor.of(SCALAR, [basis.second_difference(v1, 1) - basis.second_difference(v1, 0) + 2 * mixed])
        return self.store_velocity(pushed - dt * upwind_sum), self.divergence(pushed) - dt * double

    def stage_divergence(self, u: Tensor, by_theta: Tensor) -> Tensor:
        """Δ is not the divergence of the gradient here, so the θ equation does not give it."""
        return self.store(self.divergence(u))[0]


def operators_on(basis: Basis, constants: Constants) -> Operators:
    """Those of the basis' scheme."""
    return (UpwindOperators if basis.scheme.upwind else Operators)(basis, constants)
