"""What one step does to small waves on a uniform flow: the stage routine, run on their symbols."""

import functools
import threading
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.layout import aligned_zeros
from parlbm.imex.stages import Hooks, Moments
from parlbm.imex.tableau import Tableau
from parlbm.imex.viscous import step_for
from parlbm.kernels.formula import Operand, Parameter
from parlbm.kernels.growth import Radii
from parlbm.kernels.loop import Listing, Loop
from parlbm.lattice import LATTICES
from parlbm.space.operators import Constants
from parlbm.space.schemes import Scheme
from parlbm.space.symbols import Complex, Symbols, symbols_of
from parlbm.space.tensor import Tensor
from parlbm.space.upwind import operators_on

BATCH = 264
"""Waves that are taken at once."""
INSTANT = 1e-7
"""A relaxation time below this share of the step is taken for 0."""


@dataclass(frozen=True)
class Linearised:
    """A row of `waves` holds k·h along each axis, and then the flow's velocity over `speed`."""

    scheme: Scheme
    tableau: Tableau
    spacing: tuple[float, ...]
    epsilon: float
    tau: float
    speed: float
    alpha: float
    dissipation: float
    is_implicit: bool = False
    """Whether the viscosity is."""
    shares: tuple[float, ...] | None = None
    """If each axis is damped at its own rate, |u_k|/h_k: those, over the largest Σ|u_k|/h_k at any point. That sum is
    then `speed` over the least h, and `alpha` is not used."""

    @property
    def alphas(self) -> list[float]:
        if self.shares is None:
            return [self.alpha] * len(self.spacing)
        return [self.speed * share * h / min(self.spacing) for share, h in zip(self.shares, self.spacing, strict=True)]

    def amplification(self, waves: Array, dt: float) -> Array:
        """A matrix per wave, on the moments in their order."""
        step, n = _wave_step(self.scheme, self.tableau, len(self.spacing), "u theta v q", self.is_implicit), len(waves)
        parts = step.matrices(self, symbols_of(self.scheme, waves), np.full(n, dt))[..., :n]
        return np.moveaxis(parts[::2] + 1j * parts[1::2], -1, 0)

    def growth(self, symbols: Array, dt: float | Array, allowed_rate: float = -np.inf) -> Array:
        """The logarithm of the growth in one step, per column from `symbols_of`. `dt` may have an entry for each.

        Where that is within the `allowed_rate`, it may give only a bound that is within it too.
        """
        steps = np.broadcast_to(dt, symbols.shape[1])
        # V and q that relax at once carry nothing over to the next step, unless an implicit term reads the old V.
        is_kinetic = self.tau * self.epsilon**2 > INSTANT * steps.min()
        moments = "u theta v q" if is_kinetic else "u theta v" if self.tableau.type == "CK" else "u theta"
        if moments == "u theta" and not (self.epsilon or self.is_implicit):  # nor does θ in the limit
            moments = "u"
        step = _wave_step(self.scheme, self.tableau, len(self.spacing), moments, self.is_implicit)
        batches = (slice(first, first + BATCH) for first in range(0, steps.size, BATCH))
        return np.concatenate([step.growth(self, symbols[:, part], steps[part], allowed_rate) for part in batches])


class _WaveStep:
    """One loop, over the waves and over the columns of their matrices. Moments that are not named are left out."""

    def __init__(self, scheme: Scheme, tableau: Tableau, dimensions: int, moments: str, is_implicit: bool) -> None:
        lattice, names = LATTICES[dimensions], moments.split()
        self.size = n = sum(len(lattice.kind(name)) for name in names)
        self._basis = basis = Symbols(scheme, lattice, BATCH)
        self._constants = [Parameter() for _ in range(4)]
        viscosity, relaxation, compressibility, dissipation = self._constants
        space = operators_on(basis, Constants(viscosity, relaxation * ("q" in names), compressibility, dissipation))
        units = (Complex(Operand(column[:, None]), 0.0) for column in np.eye(n))
        kinds = {name: lattice.kind(name) for name in lattice.tensors}
        old = (
            Tensor.build(kind, lambda *_: next(units)) if name in names else Tensor(kind)
            for name, kind in kinds.items()
        )
        self._dt = Operand(np.ones(BATCH))
        hooks = Hooks(
            solve=lambda _, source, sigma: basis.invert(source, sigma),
            diffuse=lambda source, mu: basis.invert(source / mu, 1 / mu),
            force=lambda *_: Tensor(space.vector),
            begin=lambda _: None,
        )
        new = step_for(is_implicit)(Moments(*old), self._dt, tableau, space, hooks).take()
        parts = [part for name in names for entry in getattr(new, name).entries for part in (entry.real, entry.imag)]
        self._rows = aligned_zeros((2 * n, n, BATCH))
        self._loop = Loop(
            (n, BATCH), Listing([(Operand(row), part) for row, part in zip(self._rows, parts, strict=True)])
        )
        self._radii, self._lock = Radii(self._rows), threading.Lock()

    def matrices(self, step: Linearised, symbols: Array, dt: Array) -> Array:
        """In the form that `Radii` takes, and transposed."""
        basis, d, squared = self._basis, len(step.spacing), step.epsilon**2
        constants = (step.tau / (d + 2), step.tau * squared, d * squared, step.dissipation)
        values = (*constants, step.speed, *step.alphas, *(1 / h for h in step.spacing))
        for parameter, value in zip(
            (*self._constants, basis.speed, *basis.alphas, *basis.inverse_spacing), values, strict=True
        ):
            parameter.set(value)
        basis.table[:, : dt.size], self._dt.array[: dt.size] = symbols, dt
        basis.table[:, dt.size :], self._dt.array[dt.size :] = symbols[:, :1], dt[0]  # none stays from another call
        self._loop()
        return self._rows

    def growth(self, step: Linearised, symbols: Array, dt: Array, allowed_rate: float) -> Array:
        with self._lock:
            self.matrices(step, symbols, dt)
            logarithms = self._radii.logarithms(allowed_rate * self._dt.array)
            return np.fmin(logarithms[: dt.size], 1e300)  # NaN is overflow


_wave_step = functools.lru_cache(maxsize=32)(_WaveStep)
