"""The obstacles that a scalar does not pass, and the faces that they close to it."""

import itertools
from collections.abc import Collection
from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.geometry.cut import neighbours
from parlbm.geometry.solid import Solid
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall
from parlbm.kernels.formula import Operand, Value, maximum, shifted, total
from parlbm.lattice import SCALAR
from parlbm.space.schemes import UPWIND7
from parlbm.space.tensor import Tensor

_FOURTH = {-2: 1, -1: -4, 0: 6, 1: -4, 2: 1}


class Barrier:
    """For the obstacles that are `sealed` to a scalar, and those that hold it at a value. Collective.

    A face is closed where its velocity is held to 0. So a solid node may keep a face through which fluid passes. It
    stores nothing: it shows the mean of its fluid neighbours, and hands on to them what it gains. The total over the
    fluid nodes is then exact, and a uniform scalar stays so.
    """

    def __init__(self, flow: Flow, sealed: Collection[str], held: Collection[str]) -> None:
        self._basis, self._space, domain, solid = flow.basis, flow.space, flow.domain, cast(Solid, flow.solid)
        axes, here = range(len(domain.shape)), touched(domain.layout, domain.comm.rank)
        self.is_sealed = bool(sealed)
        in_sealed, inside = solid.covers((), sealed), solid.covers((), [*sealed, *held])
        self.fluid = self._operand(~inside)
        """1 at the nodes that belong to none of them."""
        self.faces: list[Operand] = []
        """For each axis: 1 at the faces that are open."""
        self._clear: list[Operand] = []
        for k in axes:
            is_open = ~(solid.covers((k,), sealed) | (inside & neighbours(inside, k, 1)))
            ends = self._operand(is_open & ~in_sealed & ~neighbours(in_sealed, k, 1)).array
            self.faces.append(self._operand(is_open))
            for wall in (wall for wall in here if wall[0] == k):
                self.faces[k].array[domain.on_side(wall)] = ~inside[domain.across(wall, 0)]
                ends[domain.on_side(wall)] = 0
            domain.exchange(ends)
            self._clear.append(self._operand(np.prod([neighbours(ends, k, n) for n in range(-2, 2)], axis=0)))
        links = np.zeros(inside.shape)
        for k, way in itertools.product(axes, (0, -1)):
            links += neighbours(self.faces[k].array, k, way) * neighbours(self.fluid.array, k, 2 * way + 1)
        self._kept, self._shares = (
            self._operand(~in_sealed),
            self._operand(in_sealed * (links > 0) / np.maximum(links, 1)),
        )

    def _operand(self, values: Array) -> Operand:
        """With the other patches' values in its ghost cells, and 0 beyond the sides."""
        domain, array = self._basis.domain, self._basis.domain.scalar()
        domain.interior(array)[...] = domain.interior(values)
        domain.exchange(array)
        return Operand(array, domain.ghost)

    def passes_on(self, wall: Wall) -> Array:
        """Beside a side of this patch: whether what a node gains from it is kept, or reaches the fluid."""
        layer = self._basis.domain.across(wall, 0)
        return np.asarray((self._kept.array[layer] > 0) | (self._shares.array[layer] > 0))

    def _around(self, value: Value) -> Value:
        """The sum over the neighbours that lie behind open faces."""
        pairs = itertools.product(enumerate(self.faces), (0, -1))
        return cast(Value, total(shifted(face, k, way) * shifted(value, k, 2 * way + 1) for (k, face), way in pairs))

    def filled(self, c: Tensor) -> Tensor:
        return Tensor.of(SCALAR, [self._kept * c.at() + self._shares * self._around(self.fluid * c.at())])

    def closed(self, flux: Tensor) -> Tensor:
        return Tensor.of(flux.kind, (face * entry for face, entry in zip(self.faces, flux.entries, strict=True)))

    def handed_on(self, rate: Tensor) -> Tensor:
        domain = self._basis.domain
        volume = domain.weights()
        (gain,) = self._basis.store(rate)[0].entries
        return Tensor.of(
            SCALAR,
            [self._kept * gain + self.fluid * self._around(self._shares * volume * gain) / maximum(volume, 1e-300)],
        )

    def dissipation(self, c: Tensor) -> Tensor:
        """Like that of the operators, without any inner δ⁴ that reaches across a closed face or a side."""
        domain, terms = self._basis.domain, []

        def fourth(value: Value, k: int) -> Value:
            return cast(Value, total(weight * shifted(value, k, n) for n, weight in _FOURTH.items()))

        for k, (axis, clear, alpha) in enumerate(zip(domain.axes, self._clear, self._basis.alphas, strict=True)):
            widths = axis.weights
            inner, outer = (1.0, 1.0) if widths is None else (domain.line(k, widths), domain.line(k, 1 / widths))
            strength = -UPWIND7 * self._space.constants.dissipation / axis.narrowest * alpha
            terms.append(strength * outer * fourth(inner * clear * fourth(c.at(), k), k))
        return Tensor.of(SCALAR, [total(terms)])
