"""The velocity, the scalars and the pressure at given points, at the scheme's order."""

import functools
from collections.abc import Callable, Collection, Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.fields import Fields
from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.geometry.fit import Fit
from parlbm.grid.interpolation import lagrange, lagrange_among
from parlbm.kernels.modes import spread
from parlbm.lattice import Indices
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded

_SPECTRAL_ORDER = 16
"""For the pressure of a Fourier run, which has waves beyond the kept modes."""


class Sampler:
    """Beside a body the pressure is fitted from the fluid's side, and with `fits_scalars` so are they. Collective."""

    def __init__(self, flow: Flow, derived: Fields, points: Array, fits_scalars: bool = False) -> None:
        basis, state = flow.basis, flow.state
        self._flow, self._domain, self._derived, self._points, self._readers = flow, basis.domain, derived, points, {}
        summed = _modes(basis, points) if isinstance(basis, Modes) else None
        for name, at in (basis.lattice.velocity | dict.fromkeys(state.scalars, ())).items():
            read = functools.partial(summed, at) if summed else _stencil(basis, points, at, basis.domain.ghost)
            self._readers[name] = functools.partial(read, state.moments[name])
        self._at_nodes, self._fitted = _stencil(basis, points, (), 0), list(state.scalars) * fits_scalars
        self._beside: tuple[Array, Fit | None] | None = None

    def __call__(self, time: float, dt: float) -> dict[str, Array]:
        domain, solid, pressure = self._domain, self._flow.solid, self._derived.observed("pressure", time, dt)
        own = np.array([*(read() for read in self._readers.values()), self._at_nodes(pressure)])
        values = dict(zip([*self._readers, "pressure"], domain.sum_array(own), strict=True))
        if solid and (solid.fleet or not self._beside):
            is_cut = np.abs(domain.sum_array(self._at_nodes(solid.nodes)) - 0.5) < 0.5 - 1e-9
            self._beside = is_cut, Fit(self._flow.basis, solid, self._points[is_cut]) if is_cut.any() else None
        if self._beside and (fit := self._beside[1]):
            is_cut = self._beside[0]
            values["pressure"][is_cut] = fit.value(pressure)
            for name in self._fitted:
                values[name][is_cut] = fit.value(domain.interior(self._flow.state.moments[name]))
        return values


class Probes:
    """The columns of the named places."""

    def __init__(self, flow: Flow, derived: Fields, places: Mapping[str, tuple[float, ...]]) -> None:
        self._fields, self._names = [*flow.basis.lattice.velocity, *flow.state.scalars], list(places)
        self._columns = [f"{probe}_{field}" for probe in places for field in self._fields]
        if len(set(self._columns)) < len(self._columns):
            twice = next(name for name in self._columns if self._columns.count(name) > 1)
            raise InputError(f"Two probes would fill the column '{twice}'. Give one of them another name.")
        self._sample = Sampler(flow, derived, np.array(list(places.values())))

    def __call__(self, time: float, dt: float, taken: Collection[str] = ()) -> dict[str, float]:
        """The pressure has no column where that name is `taken`. Collective."""
        values = self._sample(time, dt)
        columns = dict(zip(self._columns, np.ravel([values[name] for name in self._fields], "F").tolist(), strict=True))
        pressures = zip((f"{probe}_pressure" for probe in self._names), values["pressure"].tolist(), strict=True)
        return columns | {name: value for name, value in pressures if name not in columns and name not in taken}


def _stencil(basis: Recorded, points: Array, at: Indices, ghost: int) -> Callable[[Array], Array]:
    """Each rank adds up the points that it owns, of a field with so many ghost cells. Beside a wall they all lie
    inside, or on it."""
    domain, grid, scheme = basis.domain, basis.domain.grid, basis.scheme
    order = max(2 * len(scheme.difference), 2 * len(scheme.ideal)) or _SPECTRAL_ORDER
    index, weights = [], []
    for axis, (own, before, half) in enumerate(
        zip(domain.slices[::-1], domain.before[::-1], basis.offset(at), strict=True)
    ):
        n, on_wall = grid.cells[axis], int(grid.bounded[axis] and half > 0)
        if (along := grid.axes[axis]).bounded:
            first, shares = lagrange_among(along.faces if on_wall else along.nodes, points[:, axis], order)
        else:
            first, shares = lagrange(along.index(points[:, axis]) - half, order)
        cells = first[:, None] + np.arange(order) - on_wall
        cells = cells if grid.bounded[axis] else cells % n
        is_own = (cells >= own.start - before) & (cells < own.stop)
        others = tuple(-1 - k for k in range(grid.dimensions) if k != axis)
        index.append(np.expand_dims(np.where(is_own, cells - own.start, 0) + ghost, others))
        weights.append(shares * is_own)

    def read(component: Array) -> Array:
        values = component[tuple(index[::-1])]
        for row in weights:
            values = np.einsum("p...k,pk->p...", values, row)
        return values

    return read


def _modes(basis: Modes, points: Array) -> Callable[[Indices, Array], Array]:
    from scipy.linalg.blas import zgemm

    spectrum, grid = basis.spectrum, basis.domain.grid
    if not spectrum.kept.any():
        return lambda at, component: np.zeros(len(points))
    turns = 2j * np.pi * (points - grid.origin) / grid.length
    along_x, *others = (np.exp(np.outer(m, turn)) for m, turn in zip(spectrum.numbers, turns.T, strict=True))
    along_x *= np.where(spectrum.numbers[0].reshape(-1, 1), 2, 1)
    counts = spectrum.kept.sum(axis=-1).ravel()
    rows = np.zeros((1, counts.size, 2 * len(along_x)))

    def read(at: Indices, component: Array) -> Array:
        spread(rows, component.reshape(1, -1), counts, bool(at))
        values = zgemm(1.0, along_x.T, rows[0].view(complex).T).T.reshape(*spectrum.kept.shape[:-1], -1)
        for phases in others:
            values = (values * phases).sum(axis=-2)
        return np.asarray(values.real)

    return read
