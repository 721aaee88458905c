"""Turning the user's functions and arrays into values at one patch's points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.errors import InputError
from parlbm.grid.domain import Domain
from parlbm.grid.interpolation import lagrange
from parlbm.parallel.failure import together, warn
from parlbm.space.schemes import Scheme

ScalarSource = Any
"""A function of (x, y), or of (x, y, t); a number; or a (ny, nx) array over the whole box, of any resolution."""
VectorSource = Callable[..., Any] | Sequence[ScalarSource] | Array
"""A function that returns both components, or a pair of scalar sources."""
_POINTS = 12
"""Resampling is polynomial interpolation through this many points along each axis."""


@dataclass(frozen=True)
class Sampled:
    """Values on a uniform grid over the box, at `offset`. `data` is anything that can be sliced like an array."""

    data: Any
    offset: Offset = (0.0, 0.0)


def components(key: str, source: VectorSource) -> tuple[ScalarSource, ScalarSource]:
    if not callable(source):
        return _two(key, source)
    function = source
    return (lambda *at: _two(key, function(*at))[0]), (lambda *at: _two(key, function(*at))[1])


def _two(key: str, value: Any) -> tuple[Any, Any]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{key} must have two components: give a pair, or a function that returns one.")
    return value[0], value[1]


def depends_on_time(source: ScalarSource) -> bool:
    return callable(source) and getattr(source, "uses_time", True)


def sample(domain: Domain, key: str, source: ScalarSource, offset: Offset, *time: float) -> Array:
    """The values on this patch, without ghosts. No communication."""
    if callable(source):
        values = _call(source, *domain.coordinates(offset), *time)
    elif isinstance(source, Sampled):
        values = _resample(domain, source, offset)
    elif np.ndim(source):
        check_shape(domain, key, np.shape(source))
        values = _resample(domain, Sampled(np.asarray(source)), offset)
    else:
        values = np.asarray(source)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{key} must give real numbers, not {values.dtype}.")
    try:
        return np.broadcast_to(values, domain.shape)
    except ValueError:
        raise InputError(f"{key} returned shape {values.shape} for x and y of shape {domain.shape}.") from None


def _call(function: Callable[..., Any], x: Array, y: Array, *time: float) -> Array:
    """A case file's expressions broadcast a row against a column, which is cheaper. Others get whole arrays."""
    if not getattr(function, "broadcasts", False):
        x, y = (np.broadcast_to(axis, (y.size, x.size)) for axis in (x, y))
    with np.errstate(all="ignore"):
        return np.asarray(function(x, y, *time))


def load(domain: Domain, out: Array, key: str, source: ScalarSource, offset: Offset, *time: float) -> None:
    """Sample into the interior of `out`, with every check. Collective."""
    with together(domain.comm, f"evaluate {key}", InputError):
        values = domain.interior(out)
        values[...] = sample(domain, key, source, offset, *time)
        if (bad := np.argwhere(~(np.abs(values) < 1e100))).size:
            (j, i), (x, y) = bad[0], domain.coordinates(offset)
            raise InputError(
                f"{key} is {values[j, i]:g} at x = {x[0, i]:.6g}, y = {y[j, 0]:.6g}. It must be finite (and below "
                "1e100) everywhere: look for a division by zero, or a log or root of a negative number."
            )
    if callable(source):
        _check_periodic(domain, key, source, domain.peak(values - domain.mean(values)), *time)


def load_vector(
    domain: Domain, scheme: Scheme, out: Array, keys: Sequence[str], sources: Sequence[ScalarSource], *time: float
) -> None:
    """Likewise for a vector at the points of u, whose ghosts are filled too."""
    for component, key, source, name in zip(out, keys, sources, ("u1", "u2"), strict=True):
        load(domain, component, key, source, scheme.offset(name), *time)
    domain.exchange(out)


def _check_periodic(domain: Domain, key: str, function: Callable[..., Any], size: float, *time: float) -> None:
    (lx, ly), along = domain.grid.length, (np.arange(257) + 0.382) / 257
    edges = {"x": (np.array([[0, lx]]), ly * along[:, None]), "y": (lx * along[None, :], np.array([[0], [ly]]))}
    for axis, (name, (x, y)) in zip((1, 0), edges.items(), strict=True):
        try:
            values = np.broadcast_to(_call(function, x, y, *time), (y.size, x.size)).astype(float)
        except Exception:  # a function tied to the patch's shape, such as one that adds stored noise
            return
        jump = np.abs(np.diff(values, axis=axis)).max()
        if jump > 1e-3 * size > 0 and jump > 1e-12 * np.abs(values).max():
            warn(
                domain.comm,
                f"{key} is not periodic on the box: it jumps by {jump:.3g} between {name} = 0 and {name} = "
                f"{(ly, lx)[axis]:.6g}. The solver takes that jump as part of the flow; check grid.length.",
            )
            return


def check_shape(domain: Domain, key: str, shape: tuple[int, ...]) -> None:
    ny, nx = domain.grid.shape
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"{key} has shape {shape}, but must be a 2D array, indexed [y, x].")
    aspect, wanted = np.log(shape[1] / shape[0]), np.log(nx / ny)
    if abs(aspect + wanted) < 0.25 * abs(aspect - wanted):
        raise InputError(
            f"{key} has shape {shape}, which looks transposed: arrays are indexed [y, x], so this grid's shape is "
            f"{(ny, nx)}. Transpose it (.T)."
        )


def _resample(domain: Domain, source: Sampled, offset: Offset) -> Array:
    """Reads only the rows and columns that this patch needs."""
    tables = []
    for axis, owned in zip((1, 0), domain.slices, strict=True):
        given = source.data.shape[1 - axis]
        points = np.arange(owned.start, owned.stop) + offset[axis]
        first, weights = lagrange(points * given / domain.grid.cells[axis] - source.offset[axis], _POINTS)
        tables.append((first - first[0], weights, _periodic_slices(first[0], first[-1] + _POINTS, given)))
    (y_first, y_weights, rows), (x_first, x_weights, columns) = tables
    window = np.block([[np.asarray(source.data[row, column]) for column in columns] for row in rows])
    window = np.asarray(sum(x_weights[:, m] * window[:, x_first + m] for m in range(_POINTS)))
    return np.asarray(sum(y_weights[:, m, None] * window[y_first + m] for m in range(_POINTS)))


def _periodic_slices(start: int, stop: int, n: int) -> list[slice]:
    return [slice(max(start - lap, 0), min(stop - lap, n)) for lap in range(start // n * n, stop, n)]
