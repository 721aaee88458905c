"""Masks of obstacles, from pictures and arrays. A mask is True where it is solid, and indexed like a field."""

import logging
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, cause
from parlbm.reading import open_hdf5

MOST_PIXELS, MOST_PAGES = 2**27, 4096
_FORMATS = ("PNG", "TIFF", "BMP", "JPEG")


def read_mask(label: str, path: Path, name: str, dimensions: int) -> Array:
    """By the file's content. A checkpoint holds the masks of its run under the obstacles' names."""
    with path.open("rb") as file:
        is_array = file.read(6) == b"\x93NUMPY"
    if is_array:
        return checked_mask(label, np.load(path, mmap_mode="r", allow_pickle=False), dimensions)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            if f"masks/{name}" not in file:
                raise InputError(f"{label} is no checkpoint with a mask for '{name}'.")
            return checked_mask(label, file["masks"][name], dimensions)
    return checked_mask(label, _picture(label, path, dimensions), dimensions)


def _check_size(label: str, count: int) -> None:
    if count > MOST_PIXELS:
        raise InputError(f"{label} has more than the limit of {MOST_PIXELS:,} pixels, which is 512³. Scale it down.")


def checked_mask(label: str, array: Any, dimensions: int) -> Array:
    """In 3D, a plane is the same for every z."""
    _check_size(label, array.size)
    shape = tuple(array.shape[array.ndim == 3 and dimensions == 2 and len(array) == 1 :])
    if not 2 <= len(shape) <= dimensions or not array.size:
        wanted = "(ny, nx)" if dimensions == 2 else "(nz, ny, nx)"
        raise InputError(f"{label} has shape {array.shape}, but a mask for this box has {wanted}.")
    array = np.asarray(array)
    if array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
        raise InputError(f"{label} must hold True or 1 for solid, and False or 0. Save a comparison, such as a > 0.5.")
    return array.astype(bool).reshape((1, *shape)[-dimensions:])


def _picture(label: str, path: Path, dimensions: int) -> Array:
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's own, of a large size or odd metadata
            # Given a path, Pillow maps a plain TIFF into memory, and scrambles one with a rotation tag.
            with path.open("rb") as file, Image.open(file, formats=_FORMATS) as image:
                count = _pages(label, image, dimensions)
                pages = [_brightness(label, image, page) for page in range(count)]
    except Image.DecompressionBombError:
        _check_size(label, MOST_PIXELS + 1)
    except UnidentifiedImageError:
        raise InputError(f"{label} is not a PNG, TIFF, BMP, JPEG or .npy file, or is damaged.") from None
    except (OSError, SyntaxError, EOFError) as error:
        raise InputError(f"{label} is damaged or cut short: {cause(error)}.") from None
    low, high = min(float(page.min()) for page, _ in pages), max(float(page.max()) for page, _ in pages)
    middle = pages[0][1] / 2
    if low < high < middle or high > pages[0][1]:  # labels such as 0 and 1, or 12 bits in 16
        middle = (low + high) / 2
        logging.getLogger("parlbm").info("%s runs from %g to %g, so below %g is solid.", label, low, high, middle)
    return np.array([page[::-1] < middle for page, _ in pages])


def _pages(label: str, image: Any, dimensions: int) -> int:
    """Their number, from the headers alone."""
    size, count = image.size, 0
    while count == 0 or image.format == "TIFF":
        try:
            image.seek(count)
        except EOFError:
            break
        _check_size(label, (count := count + 1) * size[0] * size[1])
        if count > 1 and dimensions == 2:
            raise InputError(f"{label} is a stack of pictures, but the box is 2D. Save one of them.")
        if image.size != size or count > MOST_PAGES:
            raise InputError(f"{label}: a stack has up to {MOST_PAGES} pages, all of one size.")
    return count


def _brightness(label: str, image: Any, page: int) -> tuple[Array, float]:
    """Upright, and on a white ground; with the value of white."""
    from PIL import Image, ImageOps

    image.seek(page)
    image.load()
    is_inverted = image.format == "TIFF" and image.tag_v2.get(262) == 0  # Pillow undoes that up to 8 bits only
    upright = ImageOps.exif_transpose(image)
    if not upright.mode.startswith(("I", "F")):
        ground = Image.new("RGBA", upright.size, "white")
        return np.asarray(Image.alpha_composite(ground, upright.convert("RGBA")).convert("L")), 255.0
    values, white = np.asarray(upright), 1.0 if upright.mode == "F" else 65535.0
    if not np.isfinite(values).all():
        raise InputError(f"{label} has pixels that are not finite.")
    values = np.where(values == image.info.get("transparency"), white, white - values if is_inverted else values)
    return values.astype(np.float32), white
