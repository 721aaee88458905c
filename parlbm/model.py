"""The six-velocity model: its two parameters, and the map between populations and moments."""

from dataclasses import dataclass

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.errors import InputError

MOMENTS = ("u1", "u2", "theta", "v1", "v2", "q")
STABLE_MACH = 0.25
"""The model is linearly stable about a uniform flow for ε|u| up to here."""

_CX, _CY = np.cos(np.pi / 3 * np.arange(6)), np.sin(np.pi / 3 * np.arange(6))
_TO_MOMENTS = np.array([_CX, _CY, np.full(6, 0.5), _CY**2 - 0.5, _CX * _CY, _CX * (_CY**2 - 0.25)])
_POWERS_OF_EPSILON = np.array([0, 0, 1, 1, 1, 2])


class _Default(float):
    """A number that the user did not give."""


_EPSILON = _Default(1e-6)


@dataclass(frozen=True, init=False)
class Model:
    """The Mach-number scale `epsilon` and the relaxation time `tau` (or `viscosity` = tau/4). Both may be 0."""

    epsilon: float
    tau: float

    def __init__(self, epsilon: float = _EPSILON, tau: float | None = None, *, viscosity: float | None = None) -> None:
        if viscosity is not None:
            if tau is not None:
                raise InputError("model.tau and model.viscosity are both given. Keep one: viscosity = tau/4.")
            tau = 4 * checks.non_negative("model.viscosity", viscosity)
        if checks.non_negative("model.epsilon", epsilon) > 1e100:
            raise InputError(f"model.epsilon is {epsilon}, but must be below 1e100.")
        object.__setattr__(self, "epsilon", float(epsilon))
        object.__setattr__(self, "_chosen", not isinstance(epsilon, _Default))
        object.__setattr__(self, "tau", 0.0 if tau is None else checks.non_negative("model.tau", tau))

    @property
    def epsilon_is_chosen(self) -> bool:
        """False if it was left at its default, which stands for an incompressible flow. Equality ignores this."""
        return bool(getattr(self, "_chosen", True))

    @property
    def viscosity(self) -> float:
        return self.tau / 4

    @property
    def relaxation(self) -> float:
        """k = τε², the time in which v and q relax."""
        return self.tau * self.epsilon**2

    def populations(self, moments: Array, density: float = 1.0) -> Array:
        """f_0 … f_5 from (u1, u2, theta, v1, v2, q), both along the first axis. Σf = density + 2εθ."""
        to_populations = np.linalg.inv(_TO_MOMENTS) * self.epsilon**_POWERS_OF_EPSILON
        return np.einsum("im,m...->i...", to_populations, moments) + density / 6

    def moments(self, populations: Array, density: float = 1.0) -> Array:
        """The inverse of `populations`. It divides by ε², so it loses digits as ε falls."""
        if self.epsilon == 0:
            raise InputError("At epsilon = 0 the populations do not determine theta, v and q.")
        to_moments = _TO_MOMENTS / self.epsilon ** _POWERS_OF_EPSILON[:, None]
        return np.einsum("mi,i...->m...", to_moments, np.asarray(populations) - density / 6)
