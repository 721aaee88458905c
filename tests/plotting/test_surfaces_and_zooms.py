"""Isosurfaces, zooms, weak eddies and the colours' range, on fields whose pictures are known."""

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import parlbm
from parlbm import cli
from parlbm.plotting import histories
from parlbm.plotting.isosurface import Volume
from parlbm.plotting.streamlines import draw_streamlines
from parlbm.plotting.view import View


def stored(folder, rows, fields, times=(0,)):
    (folder / "snapshots").mkdir()
    for n, time in enumerate(times):
        with h5py.File(folder / f"snapshots/{n:06d}.h5", "w") as file:
            file.attrs.update(format_version=3, time=time, step=n, case="", bounded=[1] * len(rows))
            file.update(dict(zip("xyz", rows, strict=False)) | fields(*np.meshgrid(*rows[::-1], indexing="ij")[::-1]))
    return parlbm.Results(folder).at()


def vortex(x, y, z):
    """Its Q is (1 − 2r²)·exp(−2r²), around the line x = z = 0. A ball lies beside it."""
    swirl = np.exp(-(x**2) - z**2)
    return {"u1": -z * swirl, "u2": 0 * y, "u3": x * swirl, "solid": 1.0 * ((x - 1.3) ** 2 + y**2 + z**2 < 0.2)}


ROWS = [np.linspace(-2, 2, 60), np.linspace(-1, 1, 21), np.sinh(np.linspace(-1.4, 1.4, 50))]


def test_q_comes_from_the_velocity_and_its_surface_lies_where_it_should(tmp_path):
    volume = Volume(stored(tmp_path, ROWS, vortex), None)
    tube, _ = volume.surface("q_criterion", 0.5 * np.exp(-0.5))
    x, y, z = tube.places.T
    assert np.hypot(x, z) == pytest.approx(0.5, rel=0.015) and np.ptp(y) == pytest.approx(2)
    assert np.abs(tube.normals[:, 0]) == pytest.approx(np.abs(x) / 0.5, abs=0.03)
    assert np.linalg.norm(volume.bodies().places - [1.3, 0, 0], axis=1) == pytest.approx(0.2**0.5, abs=0.06)


def test_the_picture_and_the_movie_show_the_vortex_and_the_body(tmp_path):
    stored(tmp_path, ROWS, vortex, times=(0, 1.5))
    assert cli.main(["plot", str(tmp_path), "--surface", "Q_criterion=0.3", "--field", "u1", "--movie"]) == 0
    assert Image.open(tmp_path / "plots/q_criterion_surface.gif").n_frames == 2
    pixels = np.asarray(Image.open(tmp_path / "plots/q_criterion_surface_t1.5.png").convert("RGB"), int)[100:, :500]
    is_coloured, is_grey = np.ptp(pixels, axis=2) > 40, (np.ptp(pixels, axis=2) < 9) & (pixels[..., 0] < 215)
    assert is_coloured.mean() > 0.03 and is_grey.mean() > 0.004
    with pytest.warns(parlbm.ParlbmWarning, match="nowhere 9"):
        parlbm.plot(tmp_path, surface="q_criterion=9", zoom="-1:1 : 0:")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surface": "q"}, "q_criterion"),
        ({"surface": "speed=high"}, "--surface"),
        ({"surface": "speed", "slice": "x"}, "no --slice"),
        ({"zoom": "0:1"}, "a range for each of x, y"),
        ({"zoom": ["1:0", "0:1"]}, "lower end first"),
        ({"zoom": [(5, 6), (0, 1)]}, "outside the box"),
    ],
)
def test_bad_requests_are_refused(options, message, tmp_path):
    stored(tmp_path, ROWS, vortex)
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.plot(tmp_path, **options)


PLANE = [(np.arange(200) + 0.5) / 20, (np.arange(60) + 0.5) / 60]


def test_a_zoom_has_its_own_range_and_so_has_a_field_of_one_sign(tmp_path):
    snapshot = stored(tmp_path, PLANE, lambda x, y: {"pressure": 1e5 + x, "u1": x + 3 * y - 4})
    assert View(snapshot, "pressure").range == pytest.approx((1e5, 1e5 + 10), abs=0.5)
    assert View(snapshot, "u1").kind == "signed"
    near = View(snapshot, "u1", zoom={"x": (4, 5), "y": (0.5, np.inf)})
    assert np.ravel(near.ends) == pytest.approx([4, 5, 0.5, 1])
    assert near.range == pytest.approx((1.5, 4), abs=0.06)


def test_the_near_field_of_a_small_body_is_not_all_saturated(tmp_path):
    def wake(x, y):
        r = np.hypot(x - 2, y - 0.5)
        return {"vorticity": (y - 0.5) / r**3, "solid": 1.0 * (r < 0.12)}

    view = View(stored(tmp_path, [np.linspace(0, 12, 720), PLANE[1]], wake), "vorticity")
    is_near = ~view.solid & (np.hypot(view.x - 2, view.y[:, None] - 0.5) < 0.24)
    assert 0 < (np.abs(view.values[is_near]) > view.range[1]).mean() < 0.2


@pytest.mark.parametrize("strength", [2.5, 4])
def test_streamlines_find_a_weak_bubble_and_no_other(strength, tmp_path):
    def fields(x, y):
        """From ψ = 3y² − 2y³ + bump·y²(1 − y)², which turns back at the upper wall where the bump is above 3."""
        bump, product = strength * np.exp(-((x - 6) ** 2) / 9), y * (1 - y)
        return {"u1": product * (6 + 2 * bump * (1 - 2 * y)), "u2": product**2 * bump * 2 * (x - 6) / 9}

    drawn = []
    axes = type("Axes", (), {"contour": lambda _, x, y, *rest, linestyles, **style: drawn.append((linestyles, x, y))})
    draw_streamlines([axes()], View(stored(tmp_path, PLANE, fields), "u1"))
    bubbles = [(x.mean(), y.mean()) for style, x, y in drawn if style == "dashed"]
    assert len(bubbles) == (strength > 3)
    assert all(abs(x - 6) < 0.2 and y > 0.8 for x, y in bubbles)


def test_a_spike_is_labelled_with_its_peak():
    time, axes = np.linspace(0, 1, 200), Figure().add_subplot()
    histories._draw(axes, {"time": time, "drag": np.r_[0, 150, np.full(198, 100.0)]}, ("force", {"drag": ""}))
    assert axes.get_title("right").endswith(": 150")
