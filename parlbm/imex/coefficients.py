"""The scalar side of a step. The implicit relaxation is linear, so it is solved once per Δt for the weights alone.

Each stage's v is then a combination of vⁿ and the explicit terms E^j, its ū one of the u^j, and its θ one of θⁿ and
the solved Φ^j = Σ_l a_jl θ^l. None of the three needs a field per stage.
"""

from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array
from parlbm.imex.tableau import Tableau
from parlbm.model import Model


@dataclass(frozen=True)
class Stage:
    index: int
    sigma: float
    explicit: list[float]
    """ã_ij."""
    implicit: list[float]
    """a_ij, for j ≤ i."""
    v: list[float]
    """v^i, from (vⁿ, E^0, E^1, …)."""
    v_sum: list[float]
    """Σ_{j≤i} a_ij v^j, from the same."""
    damped: list[float]
    """ū^i, from (u^0, u^1, …)."""
    theta: list[float]
    """θ^i, from (θⁿ, Φ^0, Φ^1, …)."""
    theta_known: list[float]
    """aθⁿ + Θ, from the same."""


def stage_coefficients(tableau: Tableau, model: Model, dt: float) -> list[Stage]:
    """One entry per implicit stage."""
    (explicit, implicit), s, k = tableau.matrices, tableau.stages, model.relaxation
    old, own = np.eye(s + 1)[0], np.eye(s + 1)[1:]
    v: Array = np.tile(old, (s, 1))
    theta, damped = v.copy(), np.eye(s)
    stages = []
    for i in tableau.implicit_stages:
        a, earlier = implicit[i, i], implicit[i, :i]
        driven = k * old - dt * explicit[i] @ own
        v[i] = (driven - dt * earlier @ v[:i]) / (k + a * dt)
        damped[i] = (explicit[i] - earlier @ damped[:i]) / a
        theta[i] = (own[i] - earlier @ theta[:i]) / a
        stages.append(
            Stage(
                index=i,
                sigma=float(2 * (model.epsilon / (a * dt)) ** 2),
                explicit=list(map(float, explicit[i, :i])),
                implicit=list(map(float, implicit[i, : i + 1])),
                v=list(map(float, v[i, : i + 1])),
                v_sum=list(map(float, ((driven - k * v[i]) / dt)[: i + 1])),
                damped=list(map(float, damped[i, :i])),
                theta=list(map(float, theta[i, : i + 2])),
                theta_known=list(map(float, (a * old + earlier @ theta[:i])[: i + 1])),
            )
        )
    return stages
