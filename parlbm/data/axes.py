"""Which dimension of an array is x, y or z, and which coordinates belong to it."""

import dataclasses
import itertools
import re
from dataclasses import dataclass

import numpy as np

from parlbm.data.variable import Catalogue, Index, Variable
from parlbm.errors import InputError

_WORDS = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y", "t": "t", "time": "t", "times": "t"}
_NUMBERED = {"x1": "x", "x2": "y", "x3": "z"}
_AXIS = re.compile(r"(?:n|dim)?([xyz])(?:\1|[cfghstuvw]|dim|axis|coord)?")
_NAMELESS = re.compile(r"(phony_)?dim_?\d+|")
"""What libraries call a dimension that was given no name."""
_POSITIONAL = (["j", "i"], ["k", "j", "i"], ["row", "col"], ["row", "column"], ["rows", "cols"], ["rows", "columns"])


@dataclass(frozen=True)
class Axis:
    dimension: int
    coordinates: Variable | None
    """One-dimensional."""


def meaning(variable: Variable, dimension: int) -> str | None:
    """One of x, y, z and t, if the dimension's name or its coordinates' attributes say so."""
    scale = variable.scales.get(dimension)
    if scale and scale.text("axis").lower() in tuple("xyzt"):
        return scale.text("axis").lower()
    name = variable.dimensions.get(dimension, "").strip().lower()
    if re.fullmatch(r"x\d", name):  # x1 is y where they count from x0
        return None if "x0" in map(str.lower, variable.dimensions.values()) else _NUMBERED.get(name)
    return _named(name) or ("t" if scale and " since " in scale.text("units") else None)


def _named(name: str) -> str | None:
    words = re.findall("[a-z]+", name.lower())
    found = {match[1] for word in words if (match := _AXIS.fullmatch(word))}
    found = found or {_WORDS[word] for word in words if word in _WORDS}
    return found.pop() if len(found) == 1 else None


def find_axes(label: str, variable: Variable, others: Catalogue, shape: tuple[int, ...]) -> list[Axis]:
    """x first, for a grid of `shape`. Every other dimension has size 1."""
    names = "xyz"[: len(shape)]
    long = _long_dimensions(label, variable, names)
    known = {name: n for n in long if (name := meaning(variable, n))}
    if len(known) < sum(bool(meaning(variable, n)) for n in long) or not known.keys() <= set(names):
        raise _unnamed(label, variable, names)
    lines = {name: variable.scales[n] for name, n in known.items() if n in variable.scales}
    beside = {name: found for name in names if name not in lines and (found := _beside(variable, others, name))}
    for name, coordinates in beside.items():
        lines[name], along = _line(label, variable, coordinates, beside, long)
        if along is not None and known.setdefault(name, along) != along:
            raise InputError(f"{label}: '{coordinates.name}' changes along another dimension than {name}. Rename one.")

    def fits(order: tuple[int, ...]) -> bool:
        return all(
            known.get(name, n) == n and (name not in lines or lines[name].shape == (variable.shape[n],))
            for name, n in zip(names, order, strict=True)
        )

    orders = list(filter(fits, itertools.permutations(long)))
    if not orders:
        sizes = ", ".join(f"'{line.name}' has {line.shape[0]} values" for line in lines.values())
        raise InputError(
            f"{label} has shape {variable.shape}, which its coordinates do not fit: {sizes}. "
            "Give each axis the coordinates of the values' own points, or none."
        )
    order = orders[0] if len(orders) == 1 else _by_convention(label, variable, names, long, orders)
    if len(orders) > 1 and len(lines) < len(names):
        check_shape(label, tuple(variable.shape[n] for n in long), shape)
    return [Axis(n, lines.get(name, variable.scales.get(n))) for name, n in zip(names, order, strict=True)]


def _long_dimensions(label: str, variable: Variable, names: str) -> list[int]:
    long = [n for n, size in enumerate(variable.shape) if size != 1]
    for n in long:
        if meaning(variable, n) == "t":
            name = variable.dimensions.get(n, "time")
            raise InputError(
                f"{label} has {variable.shape[n]} time levels, along '{name}'. Keep one, as with xarray's "
                f".isel({name}=-1)."
            )
    if len(long) != len(names) or 0 in variable.shape:
        along = f" along ({', '.join(variable.dimensions.values())})" if variable.dimensions else ""
        raise InputError(
            f"{label} has shape {variable.shape}{along}, but must be a {len(names)}D array, indexed "
            f"[{', '.join(names[::-1])}]." + " Keep one level of any other dimension." * (len(long) > len(names))
        )
    return long


def _by_convention(
    label: str, variable: Variable, names: str, long: list[int], orders: list[tuple[int, ...]]
) -> tuple[int, ...]:
    """[z, y, x], unless the array has names or an origin that suggest that it may not be."""
    given = [variable.dimensions.get(n, "").lower() for n in long]
    if given not in _POSITIONAL and not all(map(_NAMELESS.fullmatch, given)):
        raise _unnamed(label, variable, names)
    if tuple(long[::-1]) not in orders or (variable.matlab and len(names) > 2):  # meshgrid's order is then (y, x, z)
        raise InputError(
            f"{label} has shape {variable.shape}, and nothing says which dimension is which. Save the arrays "
            f"{', '.join(names.upper())} of meshgrid or ndgrid with it."
        )
    return tuple(long[::-1])


def _unnamed(label: str, variable: Variable, names: str) -> InputError:
    return InputError(
        f"{label} has the dimensions ({', '.join(variable.dimensions.values())}), which do not say which is "
        f"{' and which is '.join(names)}. Give them those names, as with xarray's .rename()."
    )


def _dimension_names(variable: Variable) -> list[str]:
    """Empty unless all have a real one."""
    names = [variable.dimensions.get(n, "") for n in range(len(variable.shape))]
    return [] if any(map(_NAMELESS.fullmatch, names)) else names


def _beside(variable: Variable, others: Catalogue, axis: str) -> Variable | None:
    """The coordinates that are saved as an array of their own. A mesh says more than a vector, so it comes first."""
    listed, own, found = variable.text("coordinates").split(), set(_dimension_names(variable)), []
    for name, opened in others.items():
        if name.lower() in (axis, 2 * axis) or (name in listed and _named(name) == axis):
            other = opened()
            if np.prod(other.shape) > 1 and not (own and set(_dimension_names(other)) - own):
                found.append(dataclasses.replace(other, name=name))
    return max(found, key=lambda other: (other.shape == variable.shape, other.name.lower() == axis), default=None)


def _line(
    label: str, variable: Variable, coordinates: Variable, beside: dict[str, Variable], long: list[int]
) -> tuple[Variable, int | None]:
    """The coordinates as a vector, and the dimension of `variable` that they run along, if they tell."""
    shape = coordinates.shape
    spread = [n for n, size in enumerate(shape) if size > 1]
    runs = spread[0] if len(spread) == 1 else _mesh_direction(label, coordinates, spread)

    def read(index: Index) -> object:
        return coordinates.read(tuple(index[0] if n == runs else 0 for n in range(len(shape))))

    line = Variable(coordinates.name, (shape[runs],), read, coordinates.attributes)
    own, theirs = _dimension_names(variable), _dimension_names(coordinates)
    if own and theirs:
        return line, own.index(theirs[runs])
    if len(spread) > 1:
        if [shape[n] for n in spread] != [variable.shape[n] for n in long]:
            raise InputError(f"{label} has shape {variable.shape}, but its mesh '{line.name}' has {shape}. Match them.")
        return line, long[spread.index(runs)]
    # A row and a column are an open mesh. Two rows are only how MATLAB stores vectors.
    directions = {int(np.argmax(other.shape)) for other in beside.values() if len(other.shape) == len(variable.shape)}
    return line, runs if len(directions) == len(long) and shape[runs] == variable.shape[runs] else None


def _mesh_direction(label: str, mesh: Variable, spread: list[int]) -> int:
    """The one dimension along which it changes, judged by a few lines so that it is not read whole."""
    changes = {}
    for along in spread:
        lines = (
            tuple(slice(None) if n == along else int(share * (size - 1)) for n, size in enumerate(mesh.shape))
            for share in (0, 0.382, 0.707, 1)
        )
        changes[along] = max(np.ptp(np.asarray(mesh.read(line), float)) for line in lines)
    moving = [along for along, change in changes.items() if not change <= 1e-6 * max(changes.values())]
    if len(moving) != 1:
        raise InputError(
            f"{label}: its mesh '{mesh.name}' must change along exactly one dimension. Interpolate the data to a "
            "uniform grid along the axes."
        )
    return moving[0]


def check_shape(label: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    """Refuse an array whose proportions are far nearer to the grid's in another order."""
    misfits = [np.ptp(np.log(np.divide(order, wanted))) for order in itertools.permutations(shape)]
    if min(misfits) < 0.25 * misfits[0] - 1e-12:
        raise InputError(
            f"{label} has shape {shape}, which looks transposed: arrays are indexed "
            f"[{', '.join('xyz'[: len(shape)][::-1])}], so this grid's shape is {wanted}. Transpose it (.T)."
        )
