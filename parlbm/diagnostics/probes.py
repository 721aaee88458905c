"""The velocity, the scalars and the pressure at given points, at the scheme's order."""

import functools
from collections.abc import Callable, Collection, Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.diagnostics.fields import Fields
from parlbm.errors import InputError
from parlbm.grid.interpolation import lagrange, lagrange_among
from parlbm.imex.state import State
from parlbm.kernels.modes import spread
from parlbm.lattice import Indices
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded

_SPECTRAL_ORDER = 16
"""For the pressure of a Fourier run, which has waves beyond the kept modes."""


class Probes:
    """The columns of the named places."""

    def __init__(self, state: State, derived: Fields, places: Mapping[str, tuple[float, ...]]) -> None:
        basis, fields = state.basis, state.basis.lattice.velocity | dict.fromkeys(state.scalars, ())
        points, self._domain = np.array(list(places.values())), basis.domain
        self._columns, self._readers = [f"{probe}_{field}" for probe in places for field in fields], []
        if len(set(self._columns)) < len(self._columns):
            twice = next(name for name in self._columns if self._columns.count(name) > 1)
            raise InputError(f"Two probes would fill the column '{twice}'. Give one of them another name.")
        summed = _modes(basis, points) if isinstance(basis, Modes) else None
        for name, at in fields.items():
            read = functools.partial(summed, at) if summed else _stencil(basis, points, at)
            self._readers.append(functools.partial(read, state.moments[name]))
        self._derived, self._pressure, self._read_pressure = derived, basis.domain.scalar(), _stencil(basis, points, ())
        self._of_pressure = [f"{probe}_pressure" for probe in places]

    def __call__(self, time: float, dt: float, taken: Collection[str] = ()) -> dict[str, float]:
        """The pressure has no column where that name is `taken`. Collective."""
        self._domain.interior(self._pressure)[...] = self._derived.observed("pressure", time, dt)
        own = np.transpose([read() for read in self._readers]).ravel()
        values = self._domain.sum(np.r_[own, self._read_pressure(self._pressure)])
        columns, pressures = (
            dict(zip(self._columns, values, strict=False)),
            zip(self._of_pressure, values[own.size :], strict=True),
        )
        return columns | {name: value for name, value in pressures if name not in columns and name not in taken}


def _stencil(basis: Recorded, points: Array, at: Indices) -> Callable[[Array], Array]:
    """Each rank adds up the points that it owns. Beside a wall they all lie inside, or on it."""
    domain, grid, scheme = basis.domain, basis.domain.grid, basis.scheme
    order = max(2 * len(scheme.difference), 2 * len(scheme.ideal)) or _SPECTRAL_ORDER
    index, weights, stride = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1)), 1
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
        local = np.where(is_own, cells - own.start, 0) + domain.ghost
        index = (index[:, None] + stride * local[..., None]).reshape(len(points), -1)
        weights = (weights[:, None] * (shares * is_own)[..., None]).reshape(len(points), -1)
        stride *= own.stop - own.start + 2 * domain.ghost
    return lambda component: np.einsum("pk,pk->p", component.ravel()[index], weights)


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
