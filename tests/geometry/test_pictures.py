"""Obstacles from pictures and masks, as people save them."""

import logging
import struct
import zlib

import numpy as np
import pytest
from PIL import Image
from runs import assert_same_run, stop_at

import parlbm
from parlbm import Grid, Model, Simulation

SOLID = np.zeros((16, 24), bool)
"""An L, which no turn or flip leaves as it is. The first row is the box's lowest."""
SOLID[3:13, 4:8] = SOLID[3:7, 4:15] = True
DARK = SOLID[::-1].repeat(8, axis=0).repeat(8, axis=1)
GREY = Image.fromarray(np.where(DARK, 20, 235).astype(np.uint8))


def solid_of(file, cells=(24, 16)):
    grid = Grid(cells, cells, origin=[0] * len(cells))
    sides = dict.fromkeys("xyz"[: len(cells)], "free-slip")
    return Simulation(grid, Model(viscosity=1), obstacles={"L": {"file": file}}, boundaries=sides).gather("solid")


def turned(path):
    exif = Image.Exif()
    exif[274] = 6
    GREY.transpose(Image.Transpose.ROTATE_90).save(path, exif=exif)


def coloured(solid, fluid):
    return Image.fromarray(np.where(DARK[..., None], solid, fluid).astype(np.uint8))


SAVED = {
    "grey.png": GREY.save,
    "grey.bmp": GREY.save,
    "grey.jpg": GREY.save,
    "lzw.tif": lambda path: GREY.save(path, compression="tiff_lzw"),
    "bits.png": Image.fromarray(~DARK).save,
    "bits.tif": lambda path: Image.fromarray(~DARK).save(path, compression="group4"),
    "deep.png": Image.fromarray(np.where(DARK, 900, 60000).astype(np.uint16)).save,
    "twelve-bits.tif": Image.fromarray(np.where(DARK, 100, 4000).astype(np.uint16)).save,
    "labels.png": Image.fromarray((~DARK).astype(np.uint8)).save,
    "floats.tif": Image.fromarray((~DARK).astype(np.float32)).save,
    "colour.png": coloured([0, 0, 160], [255, 250, 120]).save,
    "palette.png": coloured([90, 0, 0], [200, 255, 255]).quantize(4).save,
    "print.jpg": GREY.convert("CMYK").save,
    "clear.png": coloured([0, 0, 0, 255], [0, 0, 0, 0]).save,
    "turned.jpg": turned,
    "turned.png": turned,
    "turned.tif": turned,
    "misnamed.JPG": lambda path: GREY.save(path, "PNG"),
    "mask.npy": lambda path: np.save(path, SOLID),
    "fine.npy": lambda path: np.save(path, np.asfortranarray(DARK[::-1].astype(">i2"))),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_form_gives_the_same_solid(name, tmp_path, caplog):
    SAVED[name](tmp_path / name)
    with caplog.at_level(logging.INFO, "parlbm"):
        assert np.array_equal(solid_of(tmp_path / name), SOLID)
    assert f"{SOLID.mean():.1%} of the box is solid" in caplog.text


def test_a_coarse_picture_and_a_stack(tmp_path):
    assert np.array_equal(solid_of(SOLID, (72, 32)), SOLID.repeat(2, axis=0).repeat(3, axis=1))
    white = Image.new("L", GREY.size, 255)
    white.save(tmp_path / "stack.tif", save_all=True, append_images=[GREY.copy(), white, white])
    layers = np.array([0, 0, 1, 1, 0, 0, 0, 0], bool)[:, None, None]
    assert np.array_equal(solid_of(tmp_path / "stack.tif", (24, 16, 8)), layers & SOLID)
    with pytest.raises(parlbm.InputError, match="a stack of pictures, but the box is 2D"):
        solid_of(tmp_path / "stack.tif")


def test_a_fine_picture_of_a_disc_gives_its_drag():
    y, x = (np.mgrid[:1024, :1024] + 0.5) / 1024
    obstacles = {"disc": {"file": np.hypot(x - 0.5, y - 0.5) < np.sqrt(0.3 / np.pi)}}
    run = Simulation(Grid(32, 1), Model(viscosity=1), force=(0, 1), obstacles=obstacles, steady=1e-4, solver="fft")
    run.run(10)
    assert 1 / run.diagnostics["permeability"] == pytest.approx(102.90, rel=0.02)


def header_only(path):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = chunk(b"IHDR" + struct.pack(">IIBBBBB", 12000, 12000, 8, 0, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT"))


def cut_short(path):
    GREY.save(path, "BMP")
    path.write_bytes(path.read_bytes()[:3000])


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (header_only, "limit of 134,217,728 pixels"),
        (cut_short, "cut short"),
        (lambda path: path.write_text("x,y\n1,2"), "not a PNG"),
        (lambda path: path.write_bytes(b""), "not a PNG"),
        (lambda path: np.save(path, 0.4 * SOLID), "True or 1 for solid"),
        (lambda path: np.save(path, SOLID[0]), "has shape"),
        (lambda path: np.save(path, np.array([{}])), "obstacles.L.file"),
        (lambda path: Image.new("L", (8, 8)).save(path, "PNG"), "fill the box"),
    ],
)
def test_refusals(save, message, tmp_path):
    save(tmp_path / "file.npy")
    with pytest.raises(parlbm.InputError, match=message):
        solid_of(tmp_path / "file.npy")


def test_a_resumed_run_needs_no_file(tmp_path):
    GREY.save(picture := tmp_path / "rock.png")
    settings = {"grid.cells": [24, 16], "time.end": 0.01, "obstacles.grains.file": str(picture)}
    parlbm.load_case("porous", settings).run(tmp_path / "whole")
    assert not parlbm.load_case("porous", settings).run(tmp_path / "parts", on_start=stop_at(5))
    picture.unlink()
    parlbm.load_case("porous", settings).run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
