"""The velocities of the model in two and three dimensions, and the tensors that they make."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array

Indices = tuple[int, ...]
"""A component's tensor indices, 0 being x. They say where it sits on the staggered grid."""
Kind = tuple[Indices, ...]
"""The components of a tensor that are stored."""
SCALAR: Kind = ((),)
_GOLDEN = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Lattice:
    velocities: Array
    """A row per population."""
    stress: dict[str, Indices]
    """The stored components of V, which is symmetric and has no trace."""
    heat_flux: dict[str, Indices]
    curl: dict[str, Indices]
    """Each is ∂_i u_j − ∂_j u_i."""
    third: dict[Indices, float]
    """T^m_ijk for m = x, by sorted indices. The other m follow by x → y → z."""
    kappa: float

    @property
    def dimensions(self) -> int:
        return int(self.velocities.shape[1])

    @property
    def velocity(self) -> dict[str, Indices]:
        return {f"u{axis + 1}": (axis,) for axis in range(self.dimensions)}

    @property
    def tensors(self) -> dict[str, dict[str, Indices]]:
        """The state: each tensor's components, by their names."""
        return {"u": self.velocity, "theta": {"theta": ()}, "v": self.stress, "q": self.heat_flux}

    @property
    def moments(self) -> dict[str, Indices]:
        return {name: indices for tensor in self.tensors.values() for name, indices in tensor.items()}

    def kind(self, tensor: str) -> Kind:
        return tuple(self.tensors[tensor].values())

    def coupling(self, m: int, *indices: int) -> float:
        """T^m_ijk."""
        return self.third.get(tuple(sorted((index - m) % self.dimensions for index in indices)), 0.0)

    def moment_matrix(self) -> tuple[Array, Array]:
        """The matrix from the populations to the moments, and the power of ε by which each row is then divided."""
        c, d = self.velocities.T, self.dimensions
        rows = [
            *c,
            np.full(c.shape[1], 1 / d),
            *(c[i] * c[j] - (i == j) / d for i, j in self.stress.values()),
            *(c[m] * (c[(m + 1) % d] ** 2 - 1 / (d + 2)) for (m,) in self.heat_flux.values()),
        ]
        return np.array(rows), np.repeat([0, 1, 1, 2], [len(tensor) for tensor in self.tensors.values()])


def _hexagon() -> Lattice:
    angles = np.pi / 3 * np.arange(6)
    return Lattice(
        np.stack([np.cos(angles), np.sin(angles)], axis=1),
        stress={"v1": (1, 1), "v2": (0, 1)},
        heat_flux={"q": (0,)},
        curl={"vorticity": (0, 1)},
        third={(0, 1, 1): 1.0, (0, 0, 0): -1.0},
        kappa=1 / 4,
    )


def _icosahedron() -> Lattice:
    corners = [(0, a, b * _GOLDEN) for a, b in itertools.product((1, -1), repeat=2)]
    return Lattice(
        np.array([np.roll(corner, shift) for shift in range(3) for corner in corners]) / math.hypot(1, _GOLDEN),
        stress={"v11": (0, 0), "v12": (0, 1), "v13": (0, 2), "v22": (1, 1), "v23": (1, 2)},
        heat_flux={"q1": (0,), "q2": (1,), "q3": (2,)},
        curl={"vorticity1": (1, 2), "vorticity2": (2, 0), "vorticity3": (0, 1)},
        third={(0, 1, 1): 1.0, (0, 2, 2): -1 / _GOLDEN**2, (0, 0, 0): -1 / _GOLDEN},
        kappa=_GOLDEN**2 / 10,
    )


LATTICES = {2: _hexagon(), 3: _icosahedron()}
