"""HDF5 datasets, with what NetCDF-4 and MATLAB's v7.3 format add to them."""

import dataclasses
from functools import partial

import h5py
import numpy as np

from parlbm.data import packing
from parlbm.data.variable import Catalogue, Variable

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_RENAMED = "_nc4_non_coord_"
"""NetCDF-4's prefix for a variable that has the name of a dimension and is not its coordinate."""


def catalogue(group: h5py.Group, matlab: bool = False) -> Catalogue:
    datasets = {name: item for name, item in group.items() if isinstance(item, h5py.Dataset) and _has_values(item)}
    return {name.removeprefix(_RENAMED): partial(variable, item, matlab) for name, item in datasets.items()}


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


def _has_values(dataset: h5py.Dataset) -> bool:
    return _BARE_DIMENSION not in str(dataset.attrs.get("NAME", ""))
