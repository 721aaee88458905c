"""A scan or a picture as planes of values, from whichever file or folder holds it. Nothing here is solid yet."""

import contextlib
import itertools
import math
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.data import hdf5
from parlbm.data.formats import open_file
from parlbm.data.variable import Variable
from parlbm.errors import InputError, ParlbmWarning, cause, suggest
from parlbm.geometry.raster import Raster, read_picture
from parlbm.reading import open_hdf5

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
"""Either byte order, and BigTIFF."""
_PICTURES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg")
_RAW = (".raw", ".bin", ".dat", ".vol", ".ubc")
_LARGEST_MEMBER = 2**32
"""Bytes of an array in an .npz file, which can only be unpacked whole."""


class Scan(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[slice], Array]
    """Those entries of its first axis. Most formats read no more than that."""
    white: float | None = None
    """That of a picture. An array has none."""

    def squeezed(self) -> "Scan":
        """In two dimensions, if it is a single plane."""
        return of_array(self.read(slice(0, 1))[0], self.white) if len(self.shape) == 3 and self.shape[0] == 1 else self


def of_array(array: Any, white: float | None = None) -> Scan:
    return Scan(tuple(array.shape), lambda part: np.asarray(array[part]), white)


def open_scan(
    label: str, path: Path, files: ExitStack, dimensions: int, shape: Any = None, dtype: Any = None, dataset: Any = None
) -> Scan:
    """By the file's content, unless a `shape` makes it raw. It can be read until `files` closes."""
    if path.is_dir():
        return _folder(label, path)
    with path.open("rb") as file:
        head = file.read(128)
    holds_several = head.startswith((b"PK\3\4", b"MATLAB", b"CDF")) or h5py.is_hdf5(path)
    is_described = holds_several or head.startswith((b"\x93NUMPY", b"\x89PNG", *_TIFF))
    if not is_described and (shape is not None or path.suffix.lower() in _RAW):
        return _raw(label, path, shape, dtype)
    for name, given in {"shape": shape, "dtype": dtype, "dataset": None if holds_several else dataset}.items():
        if given is not None:
            raise InputError(f"{label} says what it holds, so it takes no {name}. Leave that out.")
    if head.startswith(b"\x93NUMPY"):
        return of_array(np.load(path, mmap_mode="r", allow_pickle=False))
    if holds_several:
        return _member(label, path, files, dataset)
    raster = read_raster(label, path, dimensions)
    return of_array(raster.values, raster.white)


def read_raster(label: str, path: Path, dimensions: int) -> Raster:
    """The grey values of a PNG, TIFF, BMP or JPEG file."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL|tifffile")  # of a large size or odd metadata
        is_tiff = file.read(4) in _TIFF
        try:
            if is_tiff:
                from parlbm.geometry.tiff import read_tiff  # spares other runs the import of tifffile

                return read_tiff(label, file, dimensions)
            return read_picture(label, file)
        except (InputError, MemoryError, ImportError, Warning):
            raise
        except Exception as error:  # each decoder has errors of its own
            raise InputError(f"{label} is damaged or cut short: {cause(error).rstrip('.')}. Copy it again.") from None


def _folder(label: str, path: Path) -> Scan:
    """Its pictures in natural order. Hidden files, and those of other kinds, are passed over."""
    names = [name for name in os.listdir(path) if name.lower().endswith(_PICTURES) and not name.startswith(".")]
    if not names:
        raise InputError(
            f"{label} is a folder without pictures. It needs a PNG, TIFF, BMP or JPEG file for each slice."
        )
    numbers = {name: [int(digits) for digits in re.findall(r"\d+", name)] for name in names}
    names.sort(key=lambda name: (numbers[name], name))
    if len(series := {re.sub(r"\d+", "#", name.lower()): name for name in names}) > 1:
        one, other, *_ = series.values()
        raise InputError(f"{label} holds '{one}' and '{other}', which are not of one series. Move the others away.")
    if len(steps := {tuple(np.subtract(numbers[b], numbers[a])) for a, b in itertools.pairwise(names)}) > 1 or (
        steps and not any(*steps)
    ):
        message = f"The slices of {label} are not numbered evenly. Check that none is missing, or there twice."
        warnings.warn(message, ParlbmWarning, stacklevel=2)
    first = read_raster(f"'{path / names[0]}'", path / names[0], 2)

    def plane(name: str) -> Array:
        raster = read_raster(f"'{path / name}'", path / name, 2)
        if (raster.values.shape, raster.white) != (first.values.shape, first.white):
            raise InputError(
                f"{label}: '{name}' differs from '{names[0]}' in its size or its bits. Save them all alike."
            )
        return np.asarray(raster.values[0])

    return Scan((len(names), *first.values.shape[1:]), lambda part: np.array([*map(plane, names[part])]), first.white)


def _raw(label: str, path: Path, shape: Any, dtype: Any) -> Scan:
    try:
        kind = np.dtype(str(dtype or "uint8").strip().lower())
    except (TypeError, ValueError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "biuf":
        raise InputError(
            f"The dtype {dtype!r:.40} is not known. Give one such as uint8, uint16, float32, or '>u2' for big-endian."
        )
    if shape is not None and (np.ndim(shape) != 1 or len(shape) not in (2, 3)):
        raise InputError(f"The shape of {label} must be two or three numbers of voxels, x first.")
    size, sizes = path.stat().st_size, [checks.whole("shape", n, 1) for n in (() if shape is None else shape)]
    if sizes and math.prod(sizes) * kind.itemsize == size:
        return of_array(np.memmap(path, kind, "r", shape=tuple(sizes[::-1])))
    problem = f"{_times(sizes)} voxels of {kind} take {math.prod(sizes) * kind.itemsize:,}" if sizes else "no shape"
    fitting = _fitting(size, sizes, [int(n) for n in re.findall(r"\d+", path.stem)])
    raise InputError(
        f"{label} is raw, with {size:,} bytes, but {problem}. "
        + (
            f"These would fit: {'; '.join(fitting)}."
            if fitting
            else "Give its shape, x first; it may also be cut short."
        )
    )


def _fitting(size: int, given: list[int], in_name: list[int]) -> list[str]:
    """Shapes and types for a raw file: the given one, one from its name, a cube, or the given with a size changed."""
    found = []
    for width, types in {1: "uint8", 2: "uint16 or int16", 4: "float32 or int32", 8: "float64 or int64"}.items():
        count, rest = divmod(size, width)
        shapes = [given, *(in_name[n : n + 3] for n in range(len(in_name) - 2)), [round(count ** (1 / 3))] * 3]
        for k in reversed(range(len(given) + (len(given) == 2))):
            others = given[:k] + given[k + 1 :]
            shapes.append([*others[:k], count // math.prod(others), *others[k:]])
        found += [
            (n, f"{_times(s)} of {types}")
            for n, s in enumerate(shapes)
            if s and count and not rest and math.prod(s) == count
        ]
    return list(dict.fromkeys(text for _, text in sorted(found, key=lambda pair: pair[0])))[:5]


def _times(sizes: Sequence[int]) -> str:
    return " × ".join(map(str, sizes))


def _member(label: str, path: Path, files: ExitStack, dataset: Any) -> Scan:
    """The array of that name, or else the only one that could be a scan."""
    if zipfile.is_zipfile(path) and any(
        one.file_size > _LARGEST_MEMBER for one in files.enter_context(zipfile.ZipFile(path)).filelist
    ):
        raise InputError(f"{label} holds more than the limit of 4 GiB in one array. Save it as .npy or HDF5.")
    catalogue, _ = open_file(label, path, 3, files)
    if dataset is not None:
        wanted = str(dataset).strip().strip("/")
        if (
            h5py.is_hdf5(path)
            and wanted not in catalogue
            and isinstance(found := files.enter_context(open_hdf5(path)).get(wanted), h5py.Dataset)
        ):
            catalogue = {wanted: lambda: hdf5.variable(found)}
        if wanted not in catalogue:
            raise InputError(f"{label} has no dataset '{wanted:.60}'. {suggest(wanted, catalogue)}")
        catalogue = {wanted: catalogue[wanted]}
    arrays = {}
    for name, opened in catalogue.items():
        with contextlib.suppress(*([] if dataset is not None else [_Pickled])):
            variable = _opened(label, opened)
            if sum(n > 1 for n in variable.shape) > 1 or dataset is not None:
                arrays[name] = variable
    if len(arrays) != 1:
        listed = ", ".join(f"'{name}' {one.shape}" for name, one in arrays.items())
        held = f"{listed:.300}. Name one as the dataset" if arrays else "no array of 2 or 3 dimensions"
        raise InputError(f"{label} holds {held}.")
    (chosen,) = arrays.values()
    return Scan(chosen.shape, lambda part: np.asarray(chosen.read((part, *[slice(None)] * (len(chosen.shape) - 1)))))


class _Pickled(InputError):
    """An array of Python's objects, which is never loaded."""


def _opened(label: str, opened: Callable[[], Variable]) -> Variable:
    try:
        return opened()
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise _Pickled(f"{label} holds Python objects there, and no numbers.") from None
        raise
