"""The velocity and the scalars at given points, interpolated at the scheme's order, or summed over the modes."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.grid.interpolation import lagrange
from parlbm.imex.state import State
from parlbm.kernels.modes import spread
from parlbm.lattice import Indices
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded


class Probes:
    """The columns of the named places."""

    def __init__(self, state: State, places: Mapping[str, tuple[float, ...]]) -> None:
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

    def __call__(self) -> dict[str, float]:
        """Collective."""
        values = self._domain.sum(np.transpose([read() for read in self._readers]).ravel())
        return dict(zip(self._columns, values, strict=True))


def _stencil(basis: Recorded, points: Array, at: Indices) -> Callable[[Array], Array]:
    """Each rank adds up the points that it owns. Beside a wall they all lie inside, or on it."""
    domain, grid, scheme = basis.domain, basis.domain.grid, basis.scheme
    order = max(2 * len(scheme.difference), 2 * len(scheme.ideal))
    index, weights, stride = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1)), 1
    for axis, (own, before, half) in enumerate(
        zip(domain.slices[::-1], domain.before[::-1], basis.offset(at), strict=True)
    ):
        n, on_wall = grid.cells[axis], int(grid.bounded[axis] and half > 0)
        positions = grid.axes[axis].index(points[:, axis]) - half + on_wall
        first, shares = lagrange(positions, order, n + on_wall if grid.bounded[axis] else None)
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
