"""HDF5 datasets, with what NetCDF-4 and MATLAB's v7.3 format add to them."""

import dataclasses
from collections import defaultdict
from functools import partial
from typing import Any

import h5py
import numpy as np

from parlbm.data import packing
from parlbm.data.variable import Catalogue, Variable
from parlbm.errors import InputError

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_MESHES = ("x", "y", "z", "xx", "yy", "zz")
_RENAMED = "_nc4_non_coord_"
"""NetCDF-4's prefix for a variable that has the name of a dimension and is not its coordinate."""


def catalogue(group: h5py.Group, matlab: bool = False) -> Catalogue:
    datasets = {name: item for name, item in group.items() if _has_values(item)}
    return {name.removeprefix(_RENAMED): partial(variable, item, matlab) for name, item in datasets.items()}


def whole_catalogue(label: str, file: h5py.File, matlab: bool) -> Catalogue:
    """With the arrays in groups. Those go by their own names, unless the top level has fields: then by their paths."""
    top = catalogue(file, matlab)
    nested: dict[str, h5py.Dataset] = {}

    def note(path: str, item: Any) -> None:
        if "/" in path and not path.startswith("#") and _has_values(item):  # MATLAB's own groups begin with #
            nested[path] = item

    file.visititems(note)
    if any(_is_field(name, item) for name, item in file.items() if _has_values(item)):
        return {**top, **{path: partial(variable, item, matlab) for path, item in nested.items()}}
    paths = defaultdict(list)
    for path, item in nested.items():
        paths[_name(item)].append(path)

    def only(name: str) -> Variable:
        if len(places := paths[name] + [name] * (name in top)) > 1:
            raise InputError(
                f"{label} has '{name}' in several groups: {', '.join(places):.200}. Copy the group that you want to a "
                "file of its own: h5copy -i old -o new -s GROUP -d flow."
            )
        return variable(nested[places[0]], matlab)

    return {**top, **{name: partial(only, name) for name in paths}}


def _is_field(name: str, dataset: h5py.Dataset) -> bool:
    return name.lower() not in _MESHES and sum(size > 1 for size in dataset.shape or ()) > 1


def variable(dataset: h5py.Dataset, matlab: bool = False) -> Variable:
    plain = _plain(dataset)
    if matlab or "MATLAB_class" in dataset.attrs:  # column-major: HDF5 sees its dimensions in reverse
        kind = "U" if plain.text("MATLAB_class") == "char" else None
        return Variable(
            plain.name, plain.shape[::-1], lambda index: np.asarray(dataset[index[::-1]], kind).T, matlab=True
        )
    is_scale = plain.text("CLASS") == "DIMENSION_SCALE"
    if is_scale and dataset.ndim == 1:
        return dataclasses.replace(plain, dimensions={0: plain.name})
    names, scales = {}, {}
    for n, dimension in enumerate(dataset.dims if plain.shape and not is_scale else ()):
        scale = dimension[0] if len(dimension) else None
        if name := dimension.label or (scale is not None and _name(scale)):
            names[n] = name
        if scale is not None and scale.ndim == 1 and _has_values(scale):
            scales[n] = _plain(scale)
    return dataclasses.replace(plain, dimensions=names, scales=scales)


def _plain(dataset: h5py.Dataset) -> Variable:
    attributes = {name: dataset.attrs[name] for name in dataset.attrs if not name.endswith("_LIST")}  # links
    # The NetCDF library tells HDF5 its default fill value, and writes no attribute for it.
    default = packing.default_fill(dataset.dtype)
    attributes["_DefaultFill"] = default is not None and dataset.fillvalue == default
    return Variable(_name(dataset), dataset.shape or (), dataset.__getitem__, attributes)


def _name(dataset: h5py.Dataset) -> str:
    return str(dataset.name).rpartition("/")[2].removeprefix(_RENAMED)


def _has_values(item: Any) -> bool:
    """A string or table of MATLAB's is stored as a few numbers that only point to it."""
    if not isinstance(item, h5py.Dataset) or "MATLAB_object_decode" in item.attrs:
        return False
    return _BARE_DIMENSION not in str(item.attrs.get("NAME", ""))
