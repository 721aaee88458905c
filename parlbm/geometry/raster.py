"""A picture or stack as an array of grey values, and reading one from PNG, BMP or JPEG. Nothing here is solid yet."""

from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError

MOST_PIXELS = 2**27
ORIENTATION = 274
"""The rotation tag of TIFF and Exif."""
_BAND = 2**18
"""Pixels that are converted at a time. Colour needs some twenty bytes for each."""


@dataclass(frozen=True)
class Raster:
    values: Array
    """Indexed [z, y, x] with y rising, and larger where brighter. Grey pictures keep their type of number."""
    white: float
    """255 up to 8 bits and for colour, 65535 for wider integers, and 1 for floats. Values may exceed it."""


def check_size(label: str, count: int) -> None:
    if count > MOST_PIXELS:
        raise InputError(f"{label} has more than the limit of {MOST_PIXELS:,} pixels, which is 512³. Scale it down.")


def upright(rows: Array, orientation: Any) -> Array:
    """A view of stored pages, [page, row, column], turned by their rotation tag and with the lowest row first."""
    if orientation in (5, 6, 7, 8):
        rows = rows.swapaxes(1, 2)
    return rows[:, :: 1 if orientation in (3, 4, 7, 8) else -1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def brightness(image: Any) -> Array:
    """The grey values of a Pillow image on a white ground, as [row, column]."""
    from PIL import Image

    is_deep, (width, height) = image.mode.startswith("I"), image.size
    grey, rows = np.empty((height, width), np.uint16 if is_deep else np.uint8), max(_BAND // width, 1)
    for top in range(0, height, rows):
        band = image.crop((0, top, width, min(top + rows, height)))
        if is_deep:
            values = np.asarray(band)
            grey[top : top + rows] = np.where(values == image.info.get("transparency", -1), 65535, values)
        else:
            ground = Image.new("RGBA", band.size, "white")
            grey[top : top + rows] = np.asarray(Image.alpha_composite(ground, band.convert("RGBA")).convert("L"))
    return grey


def read_picture(label: str, file: BinaryIO) -> Raster:
    from PIL import Image, UnidentifiedImageError

    try:
        with Image.open(file, formats=("PNG", "BMP", "JPEG")) as image:
            check_size(label, image.width * image.height)
            if image.format == "PNG" and image.is_animated:
                raise InputError(
                    f"{label} is an animated PNG, whose frames need not be the slices: writers merge equal ones. "
                    "Save the slices as a TIFF stack, or one of them as a plain PNG."
                )
            image.verify()  # decoding alone skips a PNG's checksums
    except Image.DecompressionBombError:
        check_size(label, MOST_PIXELS + 1)
    except UnidentifiedImageError:
        raise InputError(
            f"{label} is not a PNG, TIFF, BMP, JPEG, STL, HDF5, .mat, .npz or .npy file, or is damaged. A raw "
            "file needs its shape."
        ) from None
    file.seek(0)
    with Image.open(file) as image:
        grey = brightness(image)
        return Raster(upright(grey[None], image.getexif().get(ORIENTATION)), np.iinfo(grey.dtype).max)
