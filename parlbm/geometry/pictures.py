"""Masks of obstacles, from pictures and arrays. A mask is True where it is solid, and indexed like a field."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, cause
from parlbm.geometry.raster import Raster, check_size, read_picture

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
"""Either byte order, and BigTIFF."""


def read_mask(label: str, path: Path, dimensions: int) -> Array:
    """By the file's content."""
    with path.open("rb") as file:
        is_array = file.read(6) == b"\x93NUMPY"
    if is_array:
        return checked_mask(label, np.load(path, mmap_mode="r", allow_pickle=False), dimensions)
    return checked_mask(label, _dark(label, read_raster(label, path, dimensions)), dimensions)


def checked_mask(label: str, array: Any, dimensions: int) -> Array:
    """In 3D, a plane is the same for every z."""
    check_size(label, array.size)
    shape = tuple(array.shape[array.ndim == 3 and dimensions == 2 and len(array) == 1 :])
    if not 2 <= len(shape) <= dimensions or not array.size:
        wanted = "(ny, nx)" if dimensions == 2 else "(nz, ny, nx)"
        raise InputError(f"{label} has shape {array.shape}, but a mask for this box has {wanted}.")
    array = np.asarray(array)
    if array.dtype != bool and (array.dtype.kind not in "iuf" or not ((array == 0) | (array == 1)).all()):
        raise InputError(f"{label} must hold True or 1 for solid, and False or 0. Save a comparison, such as a > 0.5.")
    return array.astype(bool, order="C").reshape((1, *shape)[-dimensions:])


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


def _dark(label: str, raster: Raster) -> Array:
    low, high, middle = float(raster.values.min()), float(raster.values.max()), raster.white / 2
    if not np.isfinite([low, high]).all():
        raise InputError(f"{label} has pixels that are not finite.")
    if low < high < middle or high > raster.white:  # labels such as 0 and 1, or 12 bits in 16
        middle = (low + high) / 2
        logging.getLogger("parlbm").info("%s runs from %g to %g, so below %g is solid.", label, low, high, middle)
    return raster.values < middle
