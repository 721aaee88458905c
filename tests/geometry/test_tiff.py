"""TIFFs as scanners and libraries write them, whole and damaged."""

import logging
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
import tifffile
from PIL import Image

import parlbm
from parlbm.geometry.files import ShapeFile
from parlbm.geometry.scans import read_raster

SOLID = np.random.default_rng(1).random((7, 32, 48)) < 0.3
DARK = SOLID[:, ::-1]
"""As stored, with the top row first."""
pytestmark = pytest.mark.filterwarnings("error::parlbm.ParlbmWarning")


def shades(solid, fluid, kind="u1"):
    return np.where(DARK[..., None] if np.ndim(solid) else DARK, solid, fluid).astype(kind)


GREY = shades(20, 235)


def mask(path, dimensions=3):
    return ShapeFile("rock", path).read(dimensions)


def by_tifffile(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


def by_pillow(values, mode=None, **options):
    def save(path):
        first, *others = (Image.fromarray(page).convert(mode) for page in values)
        first.save(path, "TIFF", save_all=True, append_images=others, **options)

    return save


def page_by_page(path, thumbnails=False):
    with tifffile.TiffWriter(path) as file:
        for page in GREY:
            if thumbnails:
                file.write(np.zeros((8, 12, 3), "u1"), subfiletype=1)
            file.write(page)


PALETTE = np.zeros((3, 256), "u2")
PALETTE[:, 3] = 60000
COLOUR = shades([0, 0, 160], [255, 250, 120])
CLEAR = shades([0, 0, 0, 255], [0, 0, 0, 0])
STACKS = {
    "plain": by_tifffile(GREY),
    "bare": by_tifffile(GREY, metadata=None),
    "page by page": page_by_page,
    "thumbnails": lambda path: page_by_page(path, thumbnails=True),
    "ImageJ": by_tifffile(GREY, imagej=True),
    "one header": by_tifffile(GREY, truncate=True),
    "ImageJ, one header": by_tifffile(shades(900, 60000, "u2"), imagej=True, truncate=True, byteorder=">"),
    "OME": by_tifffile(GREY, ome=True, metadata={"axes": "ZYX"}),
    "volumetric": by_tifffile(GREY, volumetric=True, tile=(4, 16, 32), compression="zlib"),
    "volumetric LZW": by_tifffile(GREY, volumetric=True, tile=(4, 16, 32), compression="lzw"),
    "BigTIFF": by_tifffile(GREY, bigtiff=True, compression="zlib", rowsperstrip=5, metadata=None),
    "big-endian": by_tifffile(shades(-1000, 3000, "i2"), byteorder=">", compression="zlib", predictor=True),
    "signed bytes": by_tifffile(shades(-100, 100, "i1")),
    "64 bits": by_tifffile(shades(0, 1, "i8")),
    "half floats": by_tifffile(shades(0.1, 0.9, "f2")),
    "doubles": by_tifffile(shades(-3e5, 2e5, "f8"), compression="lzw", rowsperstrip=5),
    "Zstandard": by_tifffile(GREY, compression="zstd"),
    "white is zero": by_tifffile(shades(60000, 900, "u2"), photometric="miniswhite"),
    "booleans by tifffile": by_tifffile(DARK),
    "booleans by Pillow": by_pillow(~DARK),
    "fax": by_pillow(~DARK, compression="group4"),
    "palette": by_tifffile(shades(200, 3), photometric="palette", colormap=PALETTE),
    "colour": by_tifffile(COLOUR, compression="lzw"),
    "deep colour": by_tifffile(COLOUR.astype("u2") * 257),
    "colour planes": by_tifffile(np.moveaxis(COLOUR, -1, 1), photometric="rgb", planarconfig="separate", metadata=None),
    "clear": by_tifffile(CLEAR),
    "premultiplied": by_tifffile(CLEAR, extrasamples=["assocalpha"]),
    "clear grey": by_pillow(CLEAR, "LA"),
    "CMYK": by_pillow(GREY, "CMYK"),
    "YCbCr": by_pillow(GREY, "YCbCr", compression="tiff_lzw"),
    "JPEG": by_pillow(GREY, "RGB", compression="jpeg", quality=95),
    "LZW": by_pillow(GREY, compression="tiff_lzw"),
    "PackBits": by_pillow(GREY, compression="packbits"),
    "Deflate": by_pillow(GREY, compression="tiff_adobe_deflate"),
}


@pytest.mark.parametrize("name", STACKS)
def test_every_stack_gives_the_same_solid(name, tmp_path):
    STACKS[name](path := tmp_path / "rock.tif")
    assert np.array_equal(mask(path), SOLID)
    with pytest.raises(parlbm.InputError, match="a stack of pictures, but the box is 2D"):
        mask(path, 2)


@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
@pytest.mark.parametrize("bits", [2, 4, 12])
def test_pixels_that_are_not_whole_bytes(bits, photometric, tmp_path):
    """Black is all zeros or all ones, so the bytes are packed by hand and the header is then corrected."""
    ones = DARK[0] ^ (photometric == "minisblack")
    tifffile.imwrite(
        path := tmp_path / "rock.tif", np.packbits(ones.repeat(bits, 1), 1), photometric=photometric, metadata=None
    )
    with tifffile.TiffFile(path, mode="r+b") as file:
        file.pages[0].tags["BitsPerSample"].overwrite(bits)
        file.pages[0].tags["ImageWidth"].overwrite(ones.shape[1])
    assert np.array_equal(mask(path, 2), SOLID[0])


def test_grey_values_come_as_they_are_stored(tmp_path):
    values = np.random.default_rng(2).integers(-(2**40), 2**40, SOLID.shape)
    tifffile.imwrite(path := tmp_path / "rock.tif", values, byteorder=">", compression="lzw")
    assert np.array_equal(read_raster("rock", path, 3).values, values[:, ::-1])


# The stored picture for each value of the tag, which says on what sides its first row and column belong.
STORED = {
    1: lambda seen: seen,
    2: np.fliplr,
    3: lambda seen: np.rot90(seen, 2),
    4: np.flipud,
    5: np.transpose,
    6: np.rot90,
    7: lambda seen: np.rot90(seen, 2).T,
    8: lambda seen: np.rot90(seen, -1),
}


@pytest.mark.parametrize("tag", STORED)
@pytest.mark.parametrize("kind", ["PNG", "raw", "tiff_lzw", "group4"])
def test_a_rotation_tag_is_obeyed_once(kind, tag, tmp_path):
    image, exif = Image.fromarray(np.ascontiguousarray(STORED[tag](~DARK[0]))), Image.Exif()
    exif[274] = tag
    options = {"format": "PNG", "exif": exif} if kind == "PNG" else {"compression": kind, "tiffinfo": {274: tag}}
    image.save(path := tmp_path / "rock.tif", **options)
    assert np.array_equal(mask(path, 2), SOLID[0])


def test_a_picture_with_a_thumbnail_is_no_stack(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "rock.tif") as file:
        file.write(GREY[0])
        file.write(COLOUR[0, ::4, ::4], subfiletype=1)
    assert np.array_equal(mask(path, 2), SOLID[0])


def test_the_run_says_that_true_is_black(tmp_path, caplog):
    tifffile.imwrite(path := tmp_path / "rock.tif", DARK[0])
    with caplog.at_level(logging.INFO, "parlbm"):
        assert np.array_equal(mask(path, 2), SOLID[0])
    assert "marks 1 (True) as black" in caplog.text


def animated(path):
    first, *others = map(Image.fromarray, GREY)
    first.save(path, "PNG", save_all=True, append_images=others)


def in_a_circle(path):
    tifffile.imwrite(path, GREY, metadata=None)
    with tifffile.TiffFile(path) as file:
        at, first = file.pages.next_page_offset, file.pages[0].offset
    with path.open("r+b") as file:
        file.seek(at)
        file.write(struct.pack("=I", first))


TWO_CHANNELS = np.stack([GREY, GREY], axis=1)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (animated, "animated PNG.*TIFF stack"),
        (in_a_circle, "damaged"),
        (by_tifffile(TWO_CHANNELS, imagej=True), "hyperstack of 7 × 2"),
        (by_tifffile(TWO_CHANNELS, imagej=True, truncate=True), "hyperstack of 7 × 2"),
        (by_tifffile(TWO_CHANNELS, ome=True, metadata={"axes": "ZCYX"}), "hyperstack of 7 × 2"),
        (by_tifffile(TWO_CHANNELS), "hyperstack of 7 × 2"),
        (by_tifffile(GREY, photometric="minisblack", planarconfig="separate"), "7 × 8 bits"),
        (by_tifffile(GREY.astype("c8")), "complex64"),
        (by_tifffile(shades(np.nan, 1, "f4")), "not finite"),
        (by_pillow([GREY[0], GREY[1, :20]]), "48 × 20 and of 48 × 32"),
        (by_pillow([GREY[0], GREY[1].astype("f4")]), "differ in their bits"),
        (by_tifffile(np.zeros((4097, 2, 2), "u1"), truncate=True, photometric="minisblack"), "limit of 4096 pages"),
        (by_tifffile(None, shape=(513, 512, 512), dtype="u1", truncate=True), "limit of 134,217,728 pixels"),
    ],
)
def test_refusals(save, message, tmp_path):
    save(path := tmp_path / "rock.tif")
    with pytest.raises(parlbm.InputError, match=message):
        mask(path)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (by_tifffile(GREY[:3], photometric="rgb", planarconfig="separate"), "If its 3 colours are slices"),
        (by_pillow(GREY[:3], description="ImageJ=1.53\nimages=7\nslices=7"), "describes 7 slices, but holds 3"),
    ],
)
def test_doubts_are_voiced(save, message, tmp_path):
    save(path := tmp_path / "rock.tif")
    with pytest.warns(parlbm.ParlbmWarning, match=message):
        mask(path)


def outcome(path, content):
    """The mask, or None if the user is told that something is wrong."""
    path.write_bytes(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parlbm.ParlbmWarning)
            return mask(path)
    except (parlbm.InputError, parlbm.ParlbmWarning):
        return None


CHECKED = ["volumetric", "BigTIFF", "big-endian", "doubles", "LZW", "PackBits", "Deflate", "PNG"]
UNCHECKED = ["bare", "page by page", "ImageJ", "one header", "ImageJ, one header", "OME"]


@pytest.mark.parametrize("name", CHECKED + UNCHECKED)
def test_no_cut_or_zeroed_block_is_misread(name, tmp_path):
    """Zeroed pixels that are not compressed are just black, so there only the other bytes must be noticed."""
    path, random = tmp_path / "rock", np.random.default_rng(3)
    STACKS.get(name, lambda path: Image.fromarray(GREY[0]).save(path, "PNG"))(path)
    whole, right, starts, refused = path.read_bytes(), SOLID[:1] if name == "PNG" else SOLID, [], 0
    if name != "PNG":
        with tifffile.TiffFile(path) as file:  # the pointers from page to page, which chance would seldom hit
            starts = [page.offset + 2 + 12 * len(page.tags) for page in file.pages]
    for start in [*starts, *random.integers(len(whole), size=40)]:
        cut = outcome(path, whole[:start])
        assert cut is None or np.array_equal(cut, right), start
        stop = min(start + random.choice([32, 512, 4096]), len(whole))
        zeroed = outcome(path, whole[:start] + bytes(stop - start) + whole[stop:])
        if zeroed is not None and name in UNCHECKED:
            assert zeroed.shape == right.shape and (zeroed >= right).all(), (start, stop)
            assert (zeroed != right).sum() <= stop - start
        else:
            assert zeroed is None or np.array_equal(zeroed, right), (start, stop)
        refused += cut is None
    assert refused > 30


def test_a_large_picture_takes_a_few_bytes_a_pixel(tmp_path):
    dark = np.tile(DARK[0], (100, 60))
    Image.fromarray(~dark).save(path := tmp_path / "rock.png")
    tracemalloc.start()
    try:
        found, (_, peak) = mask(path, 2), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.array_equal(found, dark[::-1]) and peak < 2.5 * dark.size
