"""Obstacles from STL files."""

import logging

import numpy as np
import pytest
from facets import ball, binary, brick, text
from runs import assert_same_run, stop_at
from small import finish

import parlbm
from parlbm.geometry.mesh import Mesh
from parlbm.geometry.stl import read_stl
from parlbm.grid.points import Lattice

BALL, LATTICE = ball(1, 300), Lattice.along([np.linspace(-1.5, 1.5, 37)] * 3)
RANDOM = np.random.default_rng(3)
STREAM = {
    "grid": {"cells": 24, "length": 2, "origin": -1},
    "model": {"viscosity": 0.05},
    "initial": {"u1": 1, "u2": 0},
    "time": {"end": 0.3},
    "solver": {"method": "fft"},
}
IN_3D = {"grid.cells": [24] * 3, "initial.u3": 0}


def level(tmp_path, content, scale=1):
    (path := tmp_path / "shape.stl").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Mesh("it", read_stl("it", path), scale, 3).level(LATTICE)


def test_the_level_is_the_distance_near_the_surface_and_has_its_sign_everywhere(tmp_path):
    found, beyond = (
        level(tmp_path, binary(brick([-1.1, -0.4, -0.7], [1.1, 0.4, 0.7]))),
        np.abs(np.broadcast_arrays(*LATTICE.coordinates)),
    )
    beyond = beyond - np.reshape([1.1, 0.4, 0.7], (3, 1, 1, 1))
    exact = np.linalg.norm(beyond.clip(0), axis=0) + beyond.max(axis=0).clip(None, 0)
    assert np.array_equal(found < 0, exact < 0) and np.abs(found - exact)[np.abs(exact) < 0.16].max() < 1e-6


@pytest.mark.parametrize(
    "content",
    [
        binary(BALL, b"solid exported by a program"),
        binary(BALL) + bytes(7),
        binary(BALL)[:80] + bytes(4) + binary(BALL)[84:],
        text(BALL),
        text(BALL).upper().replace("\n", "\r\n").replace("  ", "\t"),
        text(BALL, "vertex 1 2 3 of a Gehäuse").replace(".", ",").encode("cp1252"),
        text(BALL).encode("utf-16"),
        text(BALL).replace("\n", " ").replace("e+", "D+").encode("utf-8-sig"),
        text(BALL[:200]) + text(BALL[200:]),
        binary(BALL[:, ::-1]),
        binary(np.where(RANDOM.random((len(BALL), 1, 1)) < 0.3, BALL[:, ::-1], BALL)),
        binary(np.concatenate([BALL, BALL[:250], BALL[:9, [0, 0, 1]]])),
        binary(np.concatenate([BALL, BALL[:, ::-1]])),
        binary(BALL + 1e-5 * RANDOM.standard_normal(BALL.shape)),
    ],
    ids=range(14),
)
def test_files_as_programs_write_them_give_one_shape(content, tmp_path):
    found, clean = level(tmp_path, content), level(tmp_path, binary(BALL))
    assert np.abs(found - clean)[np.abs(clean) > 1e-4].max() < 1e-4


def test_a_hole_does_no_harm_and_a_cavity_stays_open(tmp_path):
    radius = np.sqrt(sum(map(np.square, LATTICE.coordinates)))
    clear = (np.abs(radius - 1) > 0.05) & (np.abs(radius - 0.5) > 0.05)
    inside = level(tmp_path, binary(1000 * np.concatenate([BALL[5:], BALL[:, ::-1] / 2])), 0.001) < 0
    assert np.array_equal(inside[clear], (np.abs(radius - 0.75) < 0.25)[clear])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (binary(BALL[BALL[:, 0, 2] > 0]), "too open"),
        (binary(BALL[:1]), "too open"),
        (binary(BALL)[:-60], "cut short"),
        (text(BALL)[:-300], "cut short"),
        (text(BALL).replace("e-01", "e-O1", 1), "not a number"),
        (binary(BALL * [1, 1, np.nan]), "not finite"),
        (binary(BALL[:0]), "no facets"),
        (binary(0 * BALL), "no facet with an area"),
        ("v 1 2 3", "not an STL"),
        ("", "not an STL"),
    ],
    ids=range(10),
)
def test_bad_files_are_refused(content, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=message):
        level(tmp_path, content)


@pytest.mark.parametrize("position", [[0.03, 0.9, 0], ["0.03 - t", 0.9, 0]])
@pytest.mark.parametrize("changes", [{}, pytest.param(IN_3D, marks=pytest.mark.long)])
def test_a_file_gives_the_force_of_its_level(changes, position, tmp_path, caplog):
    (tmp_path / "ball.STL").write_bytes(binary(ball(400, 4000)))
    placed = {"position": position[: 2 + bool(changes)]}
    shapes = (
        {"file": tmp_path / "ball.STL", "scale": 1e-3},
        {"level": f"sqrt(x^2 + y^2{' + z^2' * bool(changes)}) - 0.4"},
    )
    with caplog.at_level(logging.INFO, "parlbm"):
        ours, theirs = (finish(STREAM, changes | {"obstacles.ball": shape | placed}).diagnostics for shape in shapes)
    assert ours["ball_force1"] == pytest.approx(theirs["ball_force1"], rel=0.01)
    assert ("a volume of 0.267" if changes else "an area of 0.50") in caplog.text


def test_a_plane_takes_the_cut_of_a_shape_that_stands_on_it(tmp_path):
    (path := tmp_path / "bar.stl").write_text(text(brick([-0.52, -0.2, 0], [0.52, 0.2, 0.01])))
    run = finish(STREAM, {"obstacles.bar": {"file": path, "angle": "pi/2"}, "time.end": 0})
    assert np.array_equal(run.gather("solid"), np.outer(np.abs(run.grid.y) < 0.52, np.abs(run.grid.x) < 0.2))
    path.write_text(text(brick([-0.5, -0.2, 1], [0.5, 0.2, 2])))
    with pytest.raises(parlbm.InputError, match="from z = 1 to 2"):
        finish(STREAM, {"obstacles.bar.file": path})


def test_a_resumed_run_does_not_need_the_file(tmp_path):
    (path := tmp_path / "ball.stl").write_text(text(BALL))
    case = parlbm.load_case(
        STREAM, {"obstacles.ball": {"file": path, "scale": 0.4, "density": 2, "position": [0.1, 0]}}
    )
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(2))
    path.write_text(text(1.1 * BALL))
    with pytest.raises(parlbm.InputError, match="not the shape that the run began with"):
        case.run(tmp_path / "parts", resume=True)
    path.unlink()
    with pytest.warns(parlbm.ParlbmWarning, match="from its checkpoint"):
        case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.long
def test_the_wide_cells_of_a_stretched_grid_do_not_make_a_shape_look_thin(tmp_path):
    (tmp_path / "brick.stl").write_bytes(binary(brick([-0.4] * 3, [0.4] * 3)))
    changes = {"obstacles.sphere.file": str(tmp_path / "brick.stl"), "time.end": 0}
    assert finish("sphere", changes).local("solid").any()
