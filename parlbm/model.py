"""The model's two parameters, and the map between its populations and its moments."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.lattice import LATTICES

STABLE_MACH = 0.25
"""The model is linearly stable about a uniform flow for ε|u| up to here."""


class _Default(float):
    """A number that the user did not give."""


DEFAULT_EPSILON = _Default(1e-6)


@dataclass(frozen=True, init=False)
class Model:
    """The Mach-number scale `epsilon`, and the relaxation time `tau` or the `viscosity`. All may be 0.

    τ is 4ν in 2D and 5ν in 3D. A model keeps the one that it was given, and a simulation works out the other.
    """

    epsilon: float
    tau: float

    dimensions = 2
    epsilon_is_chosen = True
    """False if it was left out. A run then steps with ε = 0. Equality ignores this."""
    extra_viscosity = eddy_viscosity = None
    """As they were given. Equality ignores them too."""
    _viscosity = None

    def __init__(
        self,
        epsilon: float = DEFAULT_EPSILON,
        tau: float | None = None,
        *,
        viscosity: float | None = None,
        extra_viscosity: Any = None,
        eddy_viscosity: Any = None,
    ) -> None:
        if viscosity is not None:
            if tau is not None:
                raise InputError("model.tau and model.viscosity are both given. Keep one: τ is 4ν in 2D, and 5ν in 3D.")
            viscosity = checks.non_negative("model.viscosity", viscosity)
            tau = 4 * viscosity
        if checks.non_negative("model.epsilon", epsilon) > 1e100:
            raise InputError(f"model.epsilon is {epsilon}, but must be below 1e100.")
        tau = 0.0 if tau is None else checks.non_negative("model.tau", tau)
        chosen = not isinstance(epsilon, _Default)
        vars(self).update(epsilon=float(epsilon), tau=tau, epsilon_is_chosen=chosen, _viscosity=viscosity)
        vars(self).update(extra_viscosity=extra_viscosity, eddy_viscosity=eddy_viscosity)

    def in_dimensions(self, dimensions: int) -> "Model":
        """The model of six velocities in 2D, or of twelve in 3D, with the same one of τ and ν."""
        if dimensions == self.dimensions:
            return self
        other = copy.copy(self)
        tau = self.tau if self._viscosity is None else (dimensions + 2) * self._viscosity
        vars(other).update(dimensions=dimensions, tau=tau)
        return other

    def with_default_epsilon(self, epsilon: float) -> "Model":
        """The same with this ε, unless the user has chosen one."""
        other = copy.copy(self)
        vars(other).update(epsilon=self.epsilon if self.epsilon_is_chosen else float(epsilon))
        return other

    @property
    def viscosity(self) -> float:
        return self.tau / (self.dimensions + 2)

    @property
    def relaxation(self) -> float:
        """k = τε², the time in which V and q relax."""
        return self.tau * self.epsilon**2

    @property
    def mean_free_path(self) -> float:
        return self.tau * self.epsilon

    @property
    def slowness(self) -> float:
        """One over the speed of sound."""
        return float(np.sqrt(self.dimensions)) * self.epsilon

    def populations(self, moments: Array, density: float = 1.0) -> Array:
        """From the six or twelve moments, both along the first axis. Σf = density + dεθ in d dimensions."""
        to_moments, powers = _moment_matrix(moments)
        return np.einsum("im,m...->i...", np.linalg.inv(to_moments) * self.epsilon**powers, moments) + density / len(
            powers
        )

    def moments(self, populations: Array, density: float = 1.0) -> Array:
        """The inverse of `populations`. It divides by ε², so it loses digits as ε falls."""
        if self.epsilon == 0:
            raise InputError("At epsilon = 0 the populations do not determine theta, v and q.")
        to_moments, powers = _moment_matrix(populations)
        return np.einsum(
            "mi,i...->m...",
            to_moments / self.epsilon ** powers[:, None],
            np.asarray(populations) - density / len(powers),
        )


def _moment_matrix(values: Array) -> tuple[Array, Array]:
    for lattice in LATTICES.values():
        if len(lattice.velocities) == len(values):
            return lattice.moment_matrix()
    raise InputError(f"The first axis has {len(values)} entries, but the model has 6 populations in 2D, and 12 in 3D.")
