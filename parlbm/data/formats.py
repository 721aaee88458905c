"""Opening a data file, which is recognised by its content and not by its name."""

import io
import struct
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm.data import hdf5
from parlbm.data.variable import Catalogue, Variable
from parlbm.errors import InputError
from parlbm.reading import open_hdf5

_MATLAB_OPENING = 2**17
"""Bytes of a variable in which its name and shape lie, compressed or not."""


def open_file(label: str, path: Path, dimensions: int, files: ExitStack) -> tuple[Catalogue, Mapping[str, Any]]:
    """The arrays, and the attributes of an HDF5 file. They can be read until `files` closes."""
    with path.open("rb") as file:
        header = file.read(128)
    if header.startswith(b"PK"):
        archive = files.enter_context(np.load(path, allow_pickle=False))
        return {name: partial(_member, archive, name) for name in archive}, {}
    if header.startswith(b"\x93NUMPY"):
        return _npy(label, path, dimensions), {}
    if header.startswith((b"CDF\x01", b"CDF\x02")):
        return _netcdf3(label, path, files), {}
    if header.startswith(b"CDF\x05"):
        raise InputError(f"{label} is NetCDF's CDF-5 variant, which is not read. Convert it: nccopy -k nc4 old new.")
    if h5py.is_hdf5(path):
        file = files.enter_context(open_hdf5(path))
        return hdf5.whole_catalogue(label, file, matlab=header.startswith(b"MATLAB")), file.attrs
    if header[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return _matlab5(label, path), {}
    raise InputError(
        f"{label} is not an HDF5, NetCDF, .mat, .npz or .npy file, or is damaged. In MATLAB or Octave, save with -v7."
    )


def _member(archive: Mapping[str, Any], name: str) -> Variable:
    return Variable.of(name, np.asarray(archive[name]))


def _npy(label: str, path: Path, dimensions: int) -> Catalogue:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    names = [f"u{n + 1}" for n in range(dimensions)]
    if array.ndim != dimensions + 1 or len(array) != dimensions:
        sizes = ", ".join(f"n{axis}" for axis in "xyz"[:dimensions][::-1])
        raise InputError(
            f"{label} has shape {array.shape}. An .npy file holds {' and '.join(names)} as ({dimensions}, {sizes}); "
            "save a vorticity by name, with numpy.savez(file, vorticity=…)."
        )
    return {name: partial(Variable.of, name, part) for name, part in zip(names, array, strict=True)}


def _netcdf3(label: str, path: Path, files: ExitStack) -> Catalogue:
    from scipy.io import netcdf_file

    class Reader(netcdf_file):
        def _read_att_array(self) -> dict[str, Any]:
            """SciPy stores attributes among its own, where one named `mode` or `data` would replace them."""
            return {f"@{name}": value for name, value in super()._read_att_array().items()}

    try:
        file = files.enter_context(Reader(path, mmap=True))
    except (ValueError, IndexError, KeyError, TypeError) as error:
        with warnings.catch_warnings():  # SciPy warns when its half-read file is released
            warnings.simplefilter("ignore", RuntimeWarning)
            traceback.clear_frames(error.__traceback__)
        raise InputError(f"{label} is a NetCDF-3 file that is cut short or damaged. Copy or write it again.") from None

    def variable(name: str) -> Variable:
        stored = file.variables[name]
        axes = dict(enumerate(stored.dimensions))
        return Variable(
            name,
            stored.shape,
            lambda index: np.array(file.variables[name].data[index]),  # a view would keep the file from closing
            {"_DefaultFill": True, **{key.removeprefix("@"): value for key, value in stored._attributes.items()}},
            axes,
            {n: variable(axis) for n, axis in axes.items() if axis != name and is_scale(axis)},
        )

    def is_scale(name: str) -> bool:
        return name in file.variables and file.variables[name].dimensions == (name,)

    return {name: partial(variable, name) for name in file.variables}


def _matlab5(label: str, path: Path) -> Catalogue:
    from scipy.io import loadmat

    def variable(name: str) -> Variable:
        array = loadmat(str(path), appendmat=False, variable_names=[name])[name]
        return Variable.of(name, array.toarray() if hasattr(array, "toarray") else array, matlab=True)

    return {name: partial(variable, name) for name in _matlab5_names(label, path)}


def _matlab5_names(label: str, path: Path) -> Iterator[str]:
    """SciPy cannot list a file that holds an object, such as a string or a table. So it gets one variable at a time."""
    from scipy.io import whosmat

    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(128)
        tag, start = struct.Struct("<4xI" if header.endswith(b"IM") else ">4xI"), len(header)
        while start < size:
            file.seek(start)
            opening = file.read(_MATLAB_OPENING)
            if len(opening) < tag.size or (length := tag.size + tag.unpack_from(opening)[0]) > size - start:
                raise InputError(f"{label} is a .mat file that is cut short or damaged. Copy or save it again.")
            try:
                ((name, shape, _),) = whosmat(io.BytesIO(header + opening[:length]))
            except TypeError as error:
                if "NoneType" not in str(error):  # an object has no shape
                    raise
            else:
                if shape and name != "__function_workspace__":  # where the objects' contents are
                    yield name
            start += length
