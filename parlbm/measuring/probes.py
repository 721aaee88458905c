"""The velocity and the scalars at given points, interpolated at the scheme's order, or summed over the modes."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.interpolation import lagrange
from parlbm.imex.state import State
from parlbm.lattice import Indices
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded


class Probes:
    def __init__(self, state: State, places: Mapping[str, tuple[float, ...]]) -> None:
        basis, fields = state.basis, state.basis.lattice.velocity | dict.fromkeys(state.scalars, ())
        points, self._domain = np.array(list(places.values())), basis.domain
        self._columns, self._readers = [f"{probe}_{field}" for probe in places for field in fields], []
        for name, at in fields.items():
            read = _modes(basis, points, at) if isinstance(basis, Modes) else _stencil(basis, points, at)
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
        positions = (points[:, axis] - grid.nodes(axis)[0]) / grid.spacing[axis] - half + on_wall
        first, shares = lagrange(positions, order, n + on_wall if grid.bounded[axis] else None)
        cells = first[:, None] + np.arange(order) - on_wall
        cells = cells if grid.bounded[axis] else cells % n
        is_own = (cells >= own.start - before) & (cells < own.stop)
        local = np.where(is_own, cells - own.start, 0) + domain.ghost
        index = (index[:, None] + stride * local[..., None]).reshape(len(points), -1)
        weights = (weights[:, None] * (shares * is_own)[..., None]).reshape(len(points), -1)
        stride *= own.stop - own.start + 2 * domain.ghost
    return lambda component: np.einsum("pk,pk->p", component.ravel()[index], weights)


def _modes(basis: Modes, points: Array, at: Indices) -> Callable[[Array], Array]:
    from scipy.linalg.blas import zgemm

    spectrum, grid = basis.spectrum, basis.domain.grid
    turns = 2j * np.pi * (points - grid.origin) / grid.length
    along_x, *others = (np.exp(np.outer(m, turn)) for m, turn in zip(spectrum.numbers, turns.T, strict=True))
    along_x *= np.where(spectrum.numbers[0].reshape(-1, 1), 2, 1) * (1j if at else 1)

    def read(component: Array) -> Array:
        if not (box := spectrum.boxed(component).view(complex)).size:
            return np.zeros(len(points))
        values = zgemm(1.0, along_x.T, box.reshape(-1, len(along_x)).T).T.reshape(*box.shape[:-1], -1)
        for phases in others:
            values = (values * phases).sum(axis=-2)
        return np.asarray(values.real)

    return read
