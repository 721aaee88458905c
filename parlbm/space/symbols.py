"""Small waves on a uniform flow. A derivative multiplies a wave by its symbol, and F(u) is linear."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.formula import Operand, Parameter, Value, total
from parlbm.lattice import Indices, Lattice
from parlbm.space.basis import UpwindBasis, Upwinded
from parlbm.space.schemes import EIGHTH_DIFFERENCE, Scheme, symbol
from parlbm.space.tensor import Tensor

_PER_AXIS = ("difference", "second", "average", "eighth", "upwind", "damping", "flow")


class Complex:
    """A wave's amplitude. It can be added to another, and multiplied by what is real."""

    __slots__ = ("imag", "real")
    __array_ufunc__ = None

    def __init__(self, real: Value, imag: Value) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Complex | float) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex | float) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, factor: Value) -> Complex:
        return Complex(factor * self.real, factor * self.imag)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)


def _times_i(factor: Value, wave: Complex | float) -> Complex:
    return Complex(-factor * wave.imag, factor * wave.real)


def symbols_of(scheme: Scheme, waves: Array) -> Array:
    """A column per row of `waves`, which holds k·h along each axis and then the flow's direction. For h = 1."""
    angle, flow = np.split(waves.T, 2)
    if scheme.dealias:
        return np.concatenate([angle, -(angle**2), angle**0, *[0 * angle] * 3, flow])
    reach = 0.5 if scheme.staggered else 1.0
    face = sum(w * np.exp(1j * (m - len(scheme.upwind) // 2) * angle) for m, w in enumerate(scheme.upwind))
    upwind = (1 - np.exp(-1j * angle)) * face  # with the WENO weights at their ideal values
    rows = (
        sum(2 * w * np.sin((m + reach) * angle) for m, w in enumerate(scheme.difference)),
        symbol(scheme.second, angle),
        sum(2 * w * np.cos((m + 0.5) * angle) for m, w in enumerate(scheme.average)) if scheme.average else angle**0,
        symbol(EIGHTH_DIFFERENCE, angle),
        upwind.imag,
        upwind.real,
        flow,
    )
    return np.concatenate(rows)


class Symbols(UpwindBasis):
    """For `count` waves at a time, whose columns from `symbols_of` go in `table`."""

    def __init__(self, scheme: Scheme, lattice: Lattice, count: int) -> None:
        super().__init__(scheme, lattice)
        d = lattice.dimensions
        self.table = np.zeros((len(_PER_AXIS) * d, count))
        self.speed, self.inverse_spacing = Parameter(), [Parameter() for _ in range(d)]
        self._of = {name: [Operand(row) for row in self.table[n * d : (n + 1) * d]] for n, name in enumerate(_PER_AXIS)}

    def _per_length(self, name: str, axis: int) -> Value:
        return self._of[name][axis] * self.inverse_spacing[axis]

    def difference(self, entry: Complex, indices: Indices, axis: int) -> Complex:
        return _times_i(self._per_length("difference", axis), entry)

    def second_difference(self, entry: Complex, axis: int) -> Complex:
        return entry * (self._per_length("second", axis) * self.inverse_spacing[axis])

    def eighth_difference(self, entry: Complex, indices: Indices, axis: int) -> Complex:
        return entry * self._per_length("eighth", axis)

    def product(self, u: Tensor, i: int, j: int) -> Complex:
        def carried(wave: int, by: int) -> Complex:
            return u.at(wave) * (self.speed * self._of["flow"][by] * self._of["average"][by])

        return carried(i, j) + carried(j, i)

    def upwind(self, terms: Sequence[Upwinded], power: int) -> list[Complex]:
        return [
            _times_i(self._per_length("upwind", axis), flux) + w * (self.alpha * self._per_length("damping", axis))
            for flux, w, axis in terms
        ]

    def store(self, *tensors: Tensor) -> list[Tensor]:
        return [Tensor.of(tensor.kind, tensor.entries) if tensor.terms else tensor for tensor in tensors]

    def invert(self, source: Tensor, sigma: Value) -> Tensor:
        """(σ − Δ)⁻¹."""
        laplacian = total(self._per_length("second", axis) * h for axis, h in enumerate(self.inverse_spacing))
        return self.store(source / (sigma - laplacian))[0]
