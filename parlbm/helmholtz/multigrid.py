"""A matrix-free V-cycle in float32: Chebyshev–Jacobi sweeps, cubic transfers, and an exact solve on the coarsest level.

Single precision is enough, because the KSP around it computes each residual in double precision.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.axis import Axis
from parlbm.grid.domain import Domain
from parlbm.grid.layout import Layout
from parlbm.grid.statements import Action
from parlbm.grid.transfer import Reach
from parlbm.helmholtz import coarsening
from parlbm.helmholtz.fourier import Diagonalised
from parlbm.helmholtz.lines import Bands, line_transform, long_axis
from parlbm.helmholtz.operator import Laplacian
from parlbm.kernels import transfers
from parlbm.kernels.formula import Operand, Parameter, Value, current, total
from parlbm.kernels.loop import Listing, Loop

_SWEEPS = 6
_EARLY_SWEEPS = [1, 4]
"""Which of a level's sweeps come before the coarse correction."""


@dataclasses.dataclass(frozen=True)
class _Scaling:
    """Every level works with (σ − Δ)/(σ + λ), λ being the finest level's largest eigenvalue, so units do not matter."""

    largest: float
    of_sigma: Parameter = dataclasses.field(default_factory=Parameter)
    of_largest: Parameter = dataclasses.field(default_factory=Parameter)

    def eigenvalue(self, of_laplacian: float, share: Value = 1.0) -> Value:
        return self.of_sigma + self.of_largest * (of_laplacian / self.largest) * share


class Multigrid:
    """After a call, the formula `result` is about `unit`·(σ − Δ)⁻¹ `source`. It is the last sweep, which the caller
    joins to a loop of its own."""

    def __init__(self, domain: Domain, laplacian: Laplacian) -> None:
        laplacian = laplacian.narrowed()
        layout = dataclasses.replace(
            domain.layout, ghost=max(laplacian.reach, coarsening.RESTRICTION_REACH + any(domain.grid.bounded))
        )
        self._scaling, self.unit = _Scaling(laplacian.largest), math.nan
        self._finest = finest = _Level(domain, laplacian, layout, self._scaling)
        self.source, self.result = Operand(finest.b, layout.ghost), finest.last_sweep

    def shift(self, sigma: float) -> None:
        scaling = self._scaling
        self.unit = scaling.largest + sigma
        scaling.of_sigma.set(sigma / self.unit)
        scaling.of_largest.set(scaling.largest / self.unit)

    def __call__(self) -> None:
        for action in self._finest.actions[:-1]:
            action()

    def describe(self) -> str:
        return f"geometric multigrid, {_SWEEPS} Chebyshev-Jacobi sweeps a level: {self._finest.describe()}"


def _describe(layout: Layout) -> str:
    ranks = math.prod(len(set(edges)) - 1 for edges in layout.edges)
    return f"{'x'.join(map(str, layout.cells))} on {ranks} rank{'s' * (ranks > 1)}"


def _kind_along_x(fine: Axis, coarse: Axis) -> int:
    if fine == coarse:
        return transfers.SAME
    is_halved = fine.cells == 2 * coarse.cells and not fine.stretch
    return is_halved * (transfers.BOUNDED if fine.bounded else transfers.PERIODIC)


class _Level:
    """The `actions` leave in `x` an approximate solution for the right-hand side in `b`. The last is `last_sweep`."""

    def __init__(self, domain: Domain, laplacian: Laplacian, layout: Layout, scaling: _Scaling) -> None:
        self._domain, self._laplacian, self._layout, self._scaling = domain, laplacian, layout, scaling
        self._shape = layout.shape(domain.comm.rank)
        self._transfer = functools.partial(domain.transfer, idle=0 in self._shape)
        self.b, self.x, spare = (layout.zeros(domain.comm.rank, dtype=np.float32) for _ in range(3))
        self._b, x, spare_x = (Operand(array, layout.ghost) for array in (self.b, self.x, spare))
        self._fill = laplacian.ghost_filler(
            layout, domain.comm.rank, self._transfer(layout, layout, [Reach.around(laplacian.reach)])
        )
        self.actions: list[Action] = []

        self._line = functools.partial(layout.line, domain.comm.rank, dtype=np.float32)
        coarser = coarsening.coarser(laplacian.axes)
        (first, second), after = self._sweep_weights(coarser)
        if laplacian.stretched:  # the weights vary, and do not commute with Δ
            self.actions.append(Loop(self._shape, Listing([(spare_x, first * self._b)]), single=True))
            self._sweep(x, spare_x, 1.0, -second, of_b=second)
        else:
            self._sweep(x, self._b, first + second, -first * second, of_b=0.0)  # the first two, from x = 0
        self._sweep(spare_x, x, 0.0, -1.0, of_b=1.0)
        self._correct_on(coarser, residual=spare)
        for weight in after:  # an even number, so they end in x
            self._sweep(spare_x, x, 1.0, -weight, of_b=weight)
            x, spare_x = spare_x, x

    def _sweep_weights(self, coarser: tuple[Axis, ...]) -> tuple[list[Value], list[Value]]:
        """Jacobi sweeps whose weights are the reciprocal roots of a Chebyshev polynomial amount to that polynomial.
        It must damp every wave that is too short for the coarse grid."""
        laplacian, high = self._laplacian, self._laplacian.largest
        coarsened = ((k, axis.cells) for k, axis in enumerate(coarser) if axis.cells < laplacian.cells[k])
        low = min((float(laplacian.eigenvalues(k, np.array(n / 2))) for k, n in coarsened), default=high / 8)
        local: Value = 1.0
        if stretched := laplacian.stretched:  # each point's weights go by its own largest eigenvalue
            parts = enumerate(laplacian.largest_parts)
            local = total(
                self._line(k, stretched[k].bounds / high) if k in stretched else part / high for k, part in parts
            )
            low = high / coarsening.SMOOTHED
        roots = (high + low) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(_SWEEPS) + 0.5) / _SWEEPS)
        before, after = roots[_EARLY_SWEEPS], np.delete(roots, _EARLY_SWEEPS)[::-1]
        early, late = ([1 / self._scaling.eigenvalue(root, local) for root in part] for part in (before, after))
        return early, late

    def _sweep(self, out: Operand, x: Operand, of_x: Value, of_operator: Value, of_b: Value) -> None:
        scaling = self._scaling
        shift, factor = of_x + of_operator * scaling.of_sigma, of_operator * scaling.of_largest
        self.last_sweep = of_b * self._b + self._laplacian.apply(x, shift, self._line, factor, scaling.largest)
        loop = Loop(self._shape, Listing([(out, self.last_sweep)]), single=True)
        self.actions += [functools.partial(self._fill, x.array), loop]

    def _correct_on(self, coarser: tuple[Axis, ...], residual: Array) -> None:
        domain, layout, laplacian = self._domain, self._layout, self._laplacian
        inherited = coarsening.inherited(layout, laplacian.axes, coarser)
        is_last, more = coarsening.is_last(coarser), any(layout.bounded)
        owned, kind = coarsening.merged(inherited, is_last), _Direct if is_last else _Level
        coarse: _Level | _Direct = kind(domain, laplacian.on(coarser), owned, self._scaling)
        self._coarse, is_merged = coarse, owned != inherited
        unmerged = inherited.zeros(domain.comm.rank, dtype=np.float32) if is_merged else None
        restricted, correction = (coarse.b, coarse.x) if unmerged is None else (unmerged, unmerged)

        def between(kernel: Any, weights: Any, target: Array, source: Array) -> list[Action]:
            axes = zip(
                layout.slices(domain.comm.rank)[::-1],
                inherited.slices(domain.comm.rank)[::-1],
                laplacian.axes,
                coarser,
                laplacian.closure,
                strict=False,
            )
            tables = [weights(*axis, layout.ghost) for axis in axes]
            tables.append((np.zeros(1, np.int64), np.ones((1, 1), np.float32)))  # a plane's one point along z
            scratch = np.zeros(source.shape[-2:], np.float32), np.zeros((4, self.x.shape[-1]), np.float32)
            solids = (array.reshape(-1, *array.shape[-2:]) for array in (target, source))
            arguments = (
                *solids,
                *(part for table in tables[:3] for part in table),
                _kind_along_x(laplacian.axes[0], coarser[0]),
            )
            return [] if 0 in self._shape else [functools.partial(kernel, *arguments, *scratch, layout.ghost)]

        self.actions += self._spread(layout, residual, layout, residual, coarsening.RESTRICTION_REACH + more)
        self.actions += between(transfers.restrict, coarsening.restriction, restricted, residual)
        if is_merged:
            self.actions.append(
                functools.partial(domain.transfer(inherited, owned, [Reach.around(0)]), restricted, coarse.b)
            )
        self.actions += coarse.actions
        self.actions += self._spread(owned, coarse.x, inherited, correction, coarsening.PROLONGATION_REACH + more)
        self.actions += between(transfers.prolong, coarsening.prolongation, self.x, correction)

    def _spread(self, source: Layout, given: Array, target: Layout, made: Array, depth: int) -> list[Action]:
        """What fills the patch and its ghost cells, with the corners."""
        splits = [len(set(edges)) - 1 for edges in source.edges]
        has_gaps = splits != [len(set(edges)) - 1 for edges in self._layout.edges]  # a rank has cells only here
        axes = range(len(splits)) if source == target and not has_gaps and sum(n > 1 for n in splits) > 1 else [None]
        reach = [Reach.around(depth, corners=True)]
        return [functools.partial(self._transfer(source, target, reach, along=axis), given, made) for axis in axes]

    def describe(self) -> str:
        return f"{_describe(self._layout)}, {self._coarse.describe()}"


class _Direct:
    """The coarsest level, all on one rank."""

    def __init__(self, domain: Domain, laplacian: Laplacian, layout: Layout, scaling: _Scaling) -> None:
        self._layout, self._scaling, self._smallest = layout, scaling, laplacian.smallest / scaling.largest
        self._keeps_mean = not laplacian.has_weighted_mean
        self.b = self.x = layout.zeros(domain.comm.rank, dtype=np.float32)
        self.actions: list[Action] = []
        if 0 not in layout.shape(domain.comm.rank):
            banded, axes = long_axis(laplacian), range(len(laplacian.cells))
            lines = {axis: line_transform(laplacian, axis) for axis in axes if axis != banded}
            whole = [[*map(layout.slices, range(domain.comm.size))]] * len(axes)
            factor = scaling.of_largest / scaling.largest
            bands = None if banded is None else Bands(laplacian, banded)
            self._exact = Diagonalised(domain, layout, lines, whole, scaling.of_sigma, factor, bands, single=True)
            self.actions.append(self._solve)

    def _solve(self) -> None:
        # The right-hand side has no mean, but rounding leaves one. Invert it unless σ is too small to notice it.
        drops_mean = not self._keeps_mean or current(self._scaling.of_sigma) <= 1e-9 * self._smallest
        self._exact(self.x, self.b, drops_mean)

    def describe(self) -> str:
        return f"{_describe(self._layout)} by FFT"
