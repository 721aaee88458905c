"""Reading a TIFF, be it one picture or a stack, as scanners, ImageJ and libraries write it."""

import contextlib
import json
import logging
import math
import mmap
import re
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image, UnidentifiedImageError
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from parlbm.arrays import Array
from parlbm.errors import InputError, ParlbmWarning
from parlbm.geometry import tiff_checks
from parlbm.geometry.raster import ORIENTATION, Raster, brightness, check_size, upright
from parlbm.geometry.tiff_checks import DamageError

_COLOURS = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
"""Pillow decodes the others, such as CMYK, since tifffile does not convert them."""
_LEFT_TO_PILLOW = (2, 3, 4, 6)
"""The three fax compressions and the old JPEG, which only some releases of tifffile decode."""


def read_tiff(label: str, file: BinaryIO, dimensions: int) -> Raster:
    """Sizes are checked from the headers, before any pixel is read."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data, _quiet():
        headers = tiff_checks.page_headers(label, data)
        file.seek(0)
        with tifffile.TiffFile(file, is_scanimage=False) as tiff:
            pages = [tiff.pages[n].aspage() for n in range(len(headers))]
            spare = tiff_checks.spare_bytes(data, headers, pages)
            pages = _without_thumbnails(label, pages)
            repeats = _repeats(label, tiff, pages, spare)
            depth = repeats * sum(page.imagedepth for page in pages)
            check_size(label, depth * pages[0].imagelength * pages[0].imagewidth)
            tiff_checks.check_pages(label, depth)
            if depth > 1 and dimensions == 2:
                raise InputError(f"{label} is a stack of pictures, but the box is 2D. Save one of them.")
            _explain(label, pages[0], dimensions)
            return _joined(label, _layers(label, file, data, pages, repeats), depth)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """tifffile logs what is odd in the metadata, which Python would print for want of a handler."""
    log, handler = logging.getLogger("tifffile"), logging.NullHandler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _without_thumbnails(label: str, pages: list[Any]) -> list[Any]:
    widest = max(page.imagewidth for page in pages)
    kept = [page for page in pages if page.imagewidth == widest or not page.is_reduced]
    if len(sizes := {f"{page.imagewidth} × {page.imagelength}" for page in kept}) > 1:
        raise InputError(
            f"{label} has pages of {' and of '.join(sorted(sizes)[:3])} pixels. Those of a stack must be all of one "
            "size, apart from thumbnails that are marked as such. Save it without the others."
        )
    return kept


def _described(tiff: Any, page: Any) -> list[int]:
    """The numbers of slices, channels, times and so on, if the program that wrote the file noted them."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        if notes := tiff.imagej_metadata:
            sizes = [int(notes.get(name, 1)) for name in ("slices", "channels", "frames")]
            return sizes if math.prod(sizes) > 1 else [int(notes.get("images", 1))]
        if tiff.is_stk:
            return [int(tiff.stk_metadata["NumberPlanes"])]
        if tiff.is_ome:
            found = dict(re.findall(r'\bSize([ZCT])="(\d+)"', page.description)[:3])
            return [int(found["Z"]), int(found["T"]), max(int(found["C"]) // page.samplesperpixel, 1)]
        sizes = [int(size) for size in json.loads(page.description)["shape"] if size != 1]  # tifffile's own
        own = [size for size in page.shape if size != 1]
        if sizes[len(sizes) - len(own) :] == own:
            return [*sizes[: len(sizes) - len(own)], page.imagedepth]
    return []


def _repeats(label: str, tiff: Any, pages: list[Any], spare: int) -> int:
    """How many pages each header stands for. ImageJ and others write just one header for a large stack."""
    first, found = pages[0], sum(page.imagedepth for page in pages)
    sizes = [size for size in _described(tiff, first) if size > 1]
    wanted, repeats = math.prod(sizes), 1
    if wanted > found:
        room = tiff.filehandle.size - first.dataoffsets[0]
        if found == 1 and first.is_final and room >= wanted * first.nbytes:
            found = repeats = wanted
        elif spare:
            raise DamageError(f"it does not hold all the {wanted} slices that it describes")
        else:  # as when a program copies the description along with a part of the stack
            _warn(f"{label} describes {wanted} slices, but holds {found}. Check that it is complete.")
    elif spare:
        _warn(
            f"{label} is read as {found} slice{'s' * (found > 1)}, but ends in {spare:,} bytes that belong to none. "
            "If it should have more, it is damaged: copy or save it again."
        )
    if len(sizes) > 1 and found > max(sizes):
        raise InputError(
            f"{label} is a hyperstack of {' × '.join(map(str, sizes))} pictures. Save one channel at one time."
        )
    return repeats


def _explain(label: str, page: Any, dimensions: int) -> None:
    """Two defaults of `tifffile.imwrite` make an array look unlike what its owner expects."""
    if page.bitspersample == 1 and page.photometric == PHOTOMETRIC.MINISWHITE:
        logging.getLogger("parlbm").info("%s has one bit a pixel, and marks 1 (True) as black.", label)
    if dimensions == 3 and page.is_shaped and page.photometric == PHOTOMETRIC.RGB and page.shaped[0] > 1:
        _warn(
            f"{label} is read in colour, as it is marked. If its {page.samplesperpixel} colours are slices, save it "
            'with photometric="minisblack".'
        )


def _warn(message: str) -> None:
    warnings.warn(message, ParlbmWarning, stacklevel=2)


def _layers(label: str, file: BinaryIO, data: mmap.mmap, pages: list[Any], repeats: int) -> Iterator[Array]:
    """Grey values as [z, y, x], a page at a time."""
    with contextlib.ExitStack() as opened:
        image = None
        for page in pages:
            if page.compression in _LEFT_TO_PILLOW or page.photometric not in _COLOURS:
                try:
                    image = image or opened.enter_context(Image.open(file, formats=("TIFF",)))
                except UnidentifiedImageError:
                    raise _unknown(label, page) from None
                image.seek(page.index)
                image.load()  # which obeys the rotation tag
                yield upright(brightness(image)[None], None)
                continue
            if page.dtype is None or page.dtype.kind not in "biuf" or page.samplesperpixel > 8:
                raise _unknown(label, page)
            if page.compression not in tifffile.TIFF.DECOMPRESSORS:
                raise _unknown(label, page)
            tiff_checks.check_lengths(data, page)
            for n in range(repeats):
                if n:
                    page.parent.filehandle.seek(page.dataoffsets[0] + n * page.nbytes)
                    stored = page.parent.filehandle.read_array(page.parent.byteorder + page.dtype.char, page.size)
                else:
                    stored = page.asarray(maxworkers=1)
                # A pixel's samples lie in planes of their own, or side by side.
                samples = np.moveaxis(stored.reshape(page.shaped), 0, -1).reshape(*page.shaped[1:4], -1)
                yield upright(_grey(label, page, samples), page.tags.valueof(ORIENTATION))


def _grey(label: str, page: Any, samples: Array) -> Array:
    """From [slice, row, column, sample]."""
    bits, kind, colours = page.bitspersample, samples.dtype.kind, 3 if page.photometric == PHOTOMETRIC.RGB else 1
    if page.photometric == PHOTOMETRIC.PALETTE and samples.shape[-1] == 1:
        shades = brightness(Image.fromarray((page.colormap.T[None] >> 8).astype(np.uint8)))[0]
        return shades[samples[..., 0].view(np.uint8) if kind == "b" else samples[..., 0]]
    if samples.shape[-1] == 1:
        grey = samples[..., 0].astype(np.uint8) * np.uint8(255 // (2**bits - 1)) if bits < 8 else samples[..., 0]
        if page.tags.valueof("PhotometricInterpretation", int(bits > 8)) == PHOTOMETRIC.MINISWHITE:
            return ~grey if kind == "i" else grey.dtype.type(1 if kind == "f" else 2 ** max(bits, 8) - 1) - grey
        return grey
    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    alpha = (
        "" if samples.shape[-1] == colours else {EXTRASAMPLE.ASSOCALPHA: "a", EXTRASAMPLE.UNASSALPHA: "A"}.get(extra)
    )
    if (
        kind != "u"
        or bits not in (8, 16)
        or (colours == 1 and (not alpha or page.photometric == PHOTOMETRIC.MINISWHITE))
    ):
        raise _unknown(label, page)
    if page.photometric == PHOTOMETRIC.PALETTE:
        samples, colours = np.concatenate([page.colormap.T[samples[..., 0]] >> (16 - bits), samples[..., 1:]], -1), 3
    mode, (depth, rows, columns, _) = ("RGB" if colours == 3 else "L") + (alpha or ""), samples.shape
    pixels = np.ascontiguousarray(samples[..., : len(mode)] >> 8 if bits == 16 else samples[..., : len(mode)], np.uint8)
    image = Image.frombuffer(mode, (columns, depth * rows), pixels, "raw", mode, 0, 1)
    return brightness(image.convert("LA") if mode == "La" else image).reshape(depth, rows, columns)


def _unknown(label: str, page: Any) -> InputError:
    colours, packing = (getattr(code, "name", code) for code in (page.photometric, page.compression))
    return InputError(
        f"{label} is a kind of TIFF that is not read: {page.samplesperpixel} × {page.bitspersample} bits a pixel, "
        f"{page.dtype}, photometric {colours}, compression {packing}. Save one channel as grey values, with Deflate."
    )


def _joined(label: str, layers: Iterator[Array], depth: int) -> Raster:
    def white(values: Array) -> float:
        return 1.0 if values.dtype.kind == "f" else 255.0 if values.itemsize == 1 else 65535.0

    stack, z = None, 0
    for layer in layers:
        if len(layer) == depth:
            return Raster(layer, white(layer))
        stack = np.empty((depth, *layer.shape[1:]), layer.dtype) if stack is None else stack
        if white(layer) != white(stack) or layer.shape[1:] != stack.shape[1:]:
            raise InputError(f"{label} has pages that differ in their bits or rotation tags. Save them all alike.")
        stack = stack.astype(np.result_type(stack.dtype, layer.dtype), copy=False)
        stack[z : z + len(layer)] = layer
        z += len(layer)
    assert stack is not None
    return Raster(stack, white(stack))
