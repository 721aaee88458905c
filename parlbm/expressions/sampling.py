"""Turning the user's functions and arrays into values at one patch's points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.data import objects
from parlbm.data.axes import meaning
from parlbm.data.packing import LARGEST, unpack
from parlbm.data.placement import View, place
from parlbm.data.resampling import Sampled, resample
from parlbm.errors import InputError
from parlbm.grid.domain import Domain
from parlbm.parallel.failure import together, warn
from parlbm.space.recorded import Recorded

ScalarSource = Any
"""A function of the coordinates, and perhaps t; a number; or an array over the whole box, of any resolution."""
VectorSource = Callable[..., Any] | Sequence[ScalarSource] | Mapping[str, ScalarSource] | Array
"""A function that returns all components, a scalar source for each, or a dataset that holds them by name."""


class Input(NamedTuple):
    key: str
    """The name that the user knows."""
    source: ScalarSource
    offset: Offset


def inputs(basis: Recorded, argument: str, prefix: str, source: VectorSource) -> list[Input]:
    """The components of a vector that sits like u. Their keys are `prefix` and a number."""
    sources = components(argument, source, basis.lattice.dimensions)
    return [Input(f"{prefix}{axis + 1}", part, basis.offset((axis,))) for axis, part in enumerate(sources)]


def components(key: str, source: VectorSource, count: int) -> tuple[ScalarSource, ...]:
    """A scalar source for each of the grid's `count` axes."""
    if not callable(source):
        return _split(key, source, count)
    return tuple(_Component(key, source, n, count) for n in range(count))


class _Component:
    """Of a function that returns a vector. It has that function's signature."""

    def __init__(self, key: str, function: Callable[..., Any], n: int, count: int) -> None:
        self._key, self.__wrapped__, self._n, self._count = key, function, n, count

    def __call__(self, /, *at: Any, **fields: Array) -> Any:
        return _split(self._key, self.__wrapped__(*at, **fields), self._count)[self._n]


def _split(key: str, value: Any, count: int) -> tuple[Any, ...]:
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        letter = {"force": "f", "vorticity": "vorticity"}.get(key, "u")
        return tuple(objects.members(key, value, [f"{letter}{n + 1}" for n in range(count)]))
    if objects.is_labelled(value):
        return tuple(objects.split(key, value, count))
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != count:
        number, group = {2: ("two", "a pair"), 3: ("three", "a triple")}[count]
        raise InputError(f"{key} must have {number} components: give {group}, or a function that returns one.")
    return tuple(value[n] for n in range(count))


def depends_on_time(source: ScalarSource) -> bool:
    return callable(source) and getattr(source, "uses_time", True)


def sample(domain: Domain, key: str, source: ScalarSource, offset: Offset, *time: float) -> Array:
    """The values on this patch, without ghosts. No communication."""
    if callable(source):
        points = domain.coordinates(offset)
        values = _returned(domain, key, call(source, points, *time), points)
    else:
        values = _placed(domain, key, source)
    if isinstance(values, Sampled):
        return resample(values, domain.grid, domain.slices, offset)
    if np.asarray(values).dtype.kind not in "fiub":
        raise InputError(f"{key} must give real numbers, not {np.asarray(values).dtype}.")
    try:
        patch = np.broadcast_to(values, domain.shape)
    except ValueError:
        raise InputError(f"{key} returned shape {np.shape(values)} for coordinates of shape {domain.shape}.") from None
    if np.ma.is_masked(values):
        index = np.argwhere(np.broadcast_to(values.mask, domain.shape))[0]
        raise InputError(f"{key} is masked at {_point(domain, offset, index)}. Fill in the missing values.")
    return patch


def _placed(domain: Domain, key: str, source: ScalarSource) -> ScalarSource:
    """An array as `Sampled`, and any other source as it is."""
    if callable(source) or isinstance(source, Sampled):
        return source
    member = objects.describe(key, source)
    return (
        place(key, member.variable, member.others, domain.grid) if member.variable.shape else member.variable.read(())
    )


def call(function: Callable[..., Any], points: Sequence[Array], *time: float) -> Any:
    """A case file's expressions broadcast a row against a column, which is cheaper. Others get whole arrays."""
    if not getattr(function, "broadcasts", False):
        shape = np.broadcast_shapes(*(axis.shape for axis in points))
        points = [np.broadcast_to(axis, shape) for axis in points]
    with np.errstate(all="ignore"):
        return function(*points, *time)


def _returned(domain: Domain, key: str, values: Any, points: Sequence[Array]) -> Any:
    """A function's values are at the points that it was given, unless they carry coordinates that say otherwise."""
    if not (objects.is_labelled(values) or isinstance(values, objects.Member)):
        return values
    variable = objects.describe(key, values).variable
    names, axes = [meaning(variable, n) for n in range(len(variable.shape))], list("xyz"[: len(points)])
    if any(names):
        if len(names) != len(axes) or set(names) != set(axes):
            return _placed(domain, key, values)
        for axis, along, h in zip(axes, points, domain.grid.spacing, strict=True):
            n = names.index(axis)
            given = variable.scales[n].read((slice(None),)) if n in variable.scales else along.ravel()
            if variable.shape[n] != along.size or np.abs(given - along.ravel()).max() > 1e-6 * h:
                return _placed(domain, key, values)
    stored = variable.read((slice(None),) * len(names))
    plain = unpack(key, variable, stored, lambda index: f"index {list(index)} of what it returned")
    return plain.transpose([names.index(axis) for axis in axes[::-1]]) if any(names) else plain


def _point(domain: Domain, offset: Offset, index: Array) -> str:
    at = (np.broadcast_to(axis, domain.shape)[tuple(index)] for axis in domain.coordinates(offset))
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip("xyz", at, strict=False))


def load(
    domain: Domain, out: Array, key: str, source: ScalarSource, offset: Offset, *time: float, periodic: bool = True
) -> None:
    """Sample into the interior of `out`, with every check. Collective."""
    with together(domain.comm, f"evaluate {key}", InputError):
        source, values = _placed(domain, key, source), domain.interior(out)
        values[...] = sample(domain, key, source, offset, *time)
        if (bad := np.argwhere(~(np.abs(values) < LARGEST))).size:
            raise InputError(
                f"{key} is {values[tuple(bad[0])]:g} at {_point(domain, offset, bad[0])}. It must be finite (and below "
                "1e100) everywhere: look for a division by zero, or a log or root of a negative number."
            )
        jumps = jumps_of_function(domain, source, *time) if callable(source) else _jumps_of_data(source)
    if not periodic:
        return
    size = domain.peak(values - domain.mean(values))
    for axis, jump in jumps.items():
        if not domain.grid.bounded[axis] and jump > 1e-3 * size > 0:
            name, low = "xyz"[axis], domain.grid.origin[axis]
            ends = f"{name} = {low:.6g} and {name} = {low + domain.grid.length[axis]:.6g}"
            warn(
                domain.comm,
                f"{key} is not periodic on the box: it jumps by {jump:.3g} between "
                f"{ends if callable(source) else f'the two ends of {name}'}. The solver takes that jump as part of the "
                "flow; check grid.length.",
            )
            return


def load_all(domain: Domain, given: Sequence[Input], *time: float) -> Array:
    """Likewise into a new field, with a component for each."""
    field = domain.zeros(len(given))
    for component, one in zip(field, given, strict=True):
        load(domain, component, *one, *time)
    return field


def jumps_of_function(domain: Domain, function: Callable[..., Any], *time: float) -> dict[int, float]:
    """By axis, the largest difference between opposite sides of the box that is not round-off."""
    grid, jumps = domain.grid, {}
    function = function.without_noise() if hasattr(function, "without_noise") else function
    count = 257 if len(grid.cells) == 2 else 41
    for axis in range(len(grid.cells)):
        shares = [np.arange(2) if n == axis else (np.arange(count) + 0.382) / count for n in range(len(grid.cells))]
        points = [
            (low + length * share).reshape([-1 if m == n else 1 for m in range(len(shares))][::-1])
            for n, (low, length, share) in enumerate(zip(grid.origin, grid.length, shares, strict=True))
        ]
        try:
            values = np.broadcast_to(call(function, points, *time), [s.size for s in shares[::-1]]).astype(float)
        except Exception:  # a function tied to the patch's shape, such as one that adds stored noise
            break
        with np.errstate(all="ignore"):
            if (jump := np.abs(np.diff(values, axis=-1 - axis)).max()) > 1e-12 * np.abs(values).max():
                jumps[axis] = float(jump)
    return jumps


def _jumps_of_data(source: ScalarSource) -> dict[int, float]:
    """Likewise, where the coordinates say that both sides are stored."""
    if not (isinstance(source, Sampled) and isinstance(view := source.data, View)):
        return {}
    return {axis: view.seam(axis)[0] for axis, span in enumerate(view.spans) if span.points.size > span.count}
