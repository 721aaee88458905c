"""Arrays passed from Python. xarray, netCDF4 and h5py are recognised by their objects, and need not be installed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from parlbm.data import packing
from parlbm.data.axes import meaning
from parlbm.data.variable import Catalogue, Variable, find
from parlbm.errors import InputError

_COMPONENTS = ("u1 u2 u3", "f1 f2 f3", "u v w", "x y z", "ux uy uz", "vx vy vz", "fx fy fz", "0 1 2", "1 2 3")


@dataclass(frozen=True)
class Member:
    """An array, with the others of its dataset, among which may be its coordinates."""

    variable: Variable
    others: Catalogue = field(default_factory=dict)


def is_labelled(source: Any) -> bool:
    """Whether it is an `xarray.DataArray`."""
    return hasattr(source, "dims") and hasattr(source, "variable")


def describe(key: str, source: Any) -> Member:
    if isinstance(source, Member):
        return source
    if isinstance(source, Mapping):
        only = list(source) if len(source) == 1 and hasattr(source, "data_vars") else []
        return members(key, source, only or [key.rpartition(".")[2]])[0]
    if is_labelled(source):
        return Member(_xarray(source), {str(name): partial(_xarray, source[name]) for name in source.coords})
    if type(source).__module__.startswith("h5py"):
        from parlbm.data import hdf5

        return Member(hdf5.variable(source), hdf5.catalogue(source.parent))
    if hasattr(source, "ncattrs"):
        return Member(_netcdf4(source), {name: partial(_netcdf4, v) for name, v in source.group().variables.items()})
    if hasattr(source, "dims"):
        return Member(_bare_xarray(key, source))
    return Member(Variable.of(key, np.ma.asarray(np.asarray(source) if isinstance(source, np.matrix) else source)))


def members(key: str, dataset: Mapping[Any, Any], names: list[str]) -> list[Member]:
    """The named arrays of an `xarray.Dataset`, or of any other mapping."""
    found = [name if name in dataset else find(dataset, name) for name in names]
    if None in found:
        has = ", ".join(map(str, dataset)) or "none"
        raise InputError(f"{key} needs arrays named {' and '.join(names)}. It has: {has:.200}.")
    others = {str(name): partial(_entry, dataset, name) for name in dataset}
    return [Member(own.variable, {**others, **own.others}) for own in (describe(key, dataset[name]) for name in found)]


def _entry(dataset: Mapping[Any, Any], name: Any) -> Variable:
    return describe(str(name), dataset[name]).variable


def split(key: str, source: Any, count: int) -> list[Any]:
    """The components of a `DataArray`, along the one dimension that is neither space nor time."""
    variable = _xarray(source)
    along = [name for n, name in enumerate(source.dims) if source.shape[n] == count and not meaning(variable, n)]
    if len(along) != 1:
        raise InputError(
            f"{key} has the dimensions {dict(source.sizes)}, and needs one of size {count} for its components. "
            "Give one array for each component, or a Dataset."
        )
    labels, order = [str(label).lower() for label in source[along[0]].values], list(range(count))
    for known in (family.split()[:count] for family in _COMPONENTS):
        if set(labels) == set(known):
            order = [labels.index(name) for name in known]
    return [source.isel({along[0]: n}) for n in order]


def _xarray(array: Any) -> Variable:
    scales = {n: _bare_xarray(name, array[name].variable) for n, name in enumerate(array.dims) if name in array.coords}
    return _bare_xarray(array.name, array.variable, scales, coordinates=" ".join(map(str, array.coords)))


def _bare_xarray(name: Any, array: Any, scales: Mapping[int, Variable] | None = None, **more: str) -> Variable:
    attributes = {**array.attrs, **_left_packed(array), **more}
    names = dict(enumerate(map(str, array.dims)))
    return Variable(str(name), array.shape, lambda index: array[index].values, attributes, names, scales or {})


def _left_packed(array: Any) -> dict[str, Any]:
    """xarray unpacks the values, but leaves the valid range in packed units, and a default fill value as data."""
    encoding, stored = array.encoding, np.dtype(array.encoding.get("dtype", float))
    unfilled = stored.kind in "iu" and not {"_FillValue", "_Unsigned"} & encoding.keys()
    if array.dtype.kind != "f" or not {"scale_factor", "add_offset"} & encoding.keys():
        return {"_DefaultFill": unfilled}

    def unpacked(numbers: Any) -> Any:  # in xarray's own steps and precision, so that equal numbers stay equal
        if str(encoding.get("_Unsigned")).lower() == "true" and stored.kind == "i":
            numbers = np.asarray(numbers).astype(f"u{stored.itemsize}")
        values = np.array(numbers, array.dtype, ndmin=1)
        values *= encoding.get("scale_factor", 1)
        values += encoding.get("add_offset", 0)
        return values

    limits = {name: np.ravel(array.attrs.get(name, [])) for name in ("valid_range", "valid_min", "valid_max")}
    limits = {name: limit for name, limit in limits.items() if limit.size and limit.dtype.kind in "iu" + stored.kind}
    falling = {"valid_min": "valid_max", "valid_max": "valid_min"} if encoding.get("scale_factor", 1) < 0 else {}
    changed: dict[str, Any] = dict.fromkeys(limits) | {
        falling.get(name, name): np.sort(unpacked(v)) for name, v in limits.items()
    }
    if unfilled and (default := packing.default_fill(stored)) is not None:
        changed["_FillValue"] = unpacked(default)
    return changed


def _netcdf4(stored: Any) -> Variable:
    """By default that library unpacks and masks as it reads."""
    done = ("scale_factor", "add_offset", "_Unsigned", "valid_range", "valid_min", "valid_max") if stored.scale else ()
    attributes = {name: stored.getncattr(name) for name in stored.ncattrs() if name not in done}
    axes, others = dict(enumerate(stored.dimensions)), stored.group().variables
    scales = {
        n: _netcdf4(others[axis])
        for n, axis in axes.items()
        if axis != stored.name and axis in others and others[axis].dimensions == (axis,)
    }
    return Variable.of(stored.name, stored, attributes=attributes, dimensions=axes, scales=scales)
