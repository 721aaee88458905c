"""A shape that the grid cannot hold is pointed out, and one that it can is not."""

import numpy as np
import pytest
from small import finish

import parlbm

BOX = {"grid": {"cells": 32, "length": 1}, "model": {"viscosity": 1}, "time": {"end": 0}, "solver": {"method": "fft"}}
HUB = "hypot(x - 0.5, y - 0.5) - 0.2"
SOLID = {"grid.cells": [24, 20, 28]}


def start(level, changes=(), warns=None):
    return finish(BOX | {"obstacles": {"valve": {"level": level}}}, changes, warns)


@pytest.mark.parametrize(
    ("fin", "changes"),
    [
        ("abs(x - 0.5) - 0.008", {}),
        ("max(abs(y - 0.517) - 0.0001, abs(x - 0.5) - 0.35)", {}),
        ("max(abs(x - y)/sqrt(2) - 0.005, hypot(x - 0.5, y - 0.5) - 0.4)", {}),
        ("max(abs(z - 0.51) - 0.004, hypot(x - 0.5, y - 0.5) - 0.42)", SOLID),
    ],
)
def test_a_fin_thinner_than_a_cell_is_widened(fin, changes, caplog):
    with caplog.at_level("INFO", "parlbm"):
        with_fin = start(f"min({fin}, {HUB})", changes).gather("solid")
    assert "'valve' that are thinner than a cell count as a cell thick" in caplog.text
    assert with_fin.sum() > start(HUB, changes).gather("solid").sum() + 8


@pytest.mark.parametrize(
    ("level", "changes"),
    [
        (f"min(abs(x - 0.51) - 0.02, {HUB})", {}),
        (f"min(max(abs(y - 0.517) - 0.004, abs(x - 0.5) - 0.24), {HUB})", {}),  # a stub
        ("max(abs(x + y - 1), abs(x - y)) - 0.3", {}),
        ("hypot(x - 0.51, y - 0.48) - 0.1 + 0.003*noise()", {}),
        ("where(hypot(x - 0.5, y - 0.5) < 0.3, -1, 1)", {}),
        ("min(hypot(x - 0.3, y - 0.5), hypot(x - 0.7, y - 0.5)) - 0.2", {}),
        ("max(abs(x + y - 1), abs(x - y)) - 0.35", SOLID),
        ("hypot(x - 0.5, hypot(y - 0.5, z - 0.5)) - 0.3", SOLID),
    ],
)
def test_a_shape_that_the_grid_holds(level, changes):
    assert 0 < start(level, changes).gather("solid").mean() < 1


def test_a_shape_with_another_volume_on_the_grid():
    level = "0.8 + cos(2*pi*29*x)*cos(2*pi*30*y) - 0.9*cos(2*pi*32*x)*cos(2*pi*32*y)"
    start(f"max({level}, {HUB})", warns="obstacle 'valve'")
    start("1 - 1.2*exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.04^2)", warns=r"'valve' fills 0.00\d+ on this grid, but 0.0009")


def masked(mask, cells, warns=None, force=(1, 0)):
    with pytest.warns(parlbm.ParlbmWarning, match=warns) if warns else np.testing.assert_no_warnings():
        grid, obstacles = parlbm.Grid(cells, cells), {"rock": {"file": mask}}
        parlbm.Simulation(grid, parlbm.Model(viscosity=1), force=force, obstacles=obstacles)


def test_a_throat_of_one_pixel_closes():
    mask = np.ones((32, 32), bool)
    mask[8:24, 8:24] = mask[15] = False
    masked(mask, (32, 32), "closes a narrow gap in the obstacle 'rock'")
    masked(mask, (32, 32), "No pore leads through the box along x")
    masked(mask, (128, 128))
    masked(mask, (128, 128), "No pore leads through the box along y", force=(0, 1))


def test_a_pore_that_winds_twice_leads_through_and_one_that_only_crosses_the_edge_does_not():
    y, x = np.mgrid[:48, :48]
    masked((2 * y - x) % 48 > 14, (48, 48))
    masked(np.hypot((x + 24) % 48 - 24, y - 24) > 10, (48, 48), "No pore leads through")


def test_a_mask_with_its_axes_in_the_wrong_order():
    x, y = np.mgrid[:64, :32]
    disc = np.hypot(x - 32, y - 16) < 10
    with pytest.raises(parlbm.InputError, match=r"shape \(64, 32\), but the grid's is \(32, 64\)"):
        masked(disc, (64, 32))
    masked(disc, (32, 16), "transpose would fit")
    masked(disc.T, (64, 32))
