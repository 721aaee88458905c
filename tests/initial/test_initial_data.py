import logging

import h5py
import numpy as np
import pytest
from flows import distance, eddies, simulate, velocity_of

import parlbm


def on_nodes(cells):
    grid = parlbm.Grid(cells)
    return np.array(eddies(*np.meshgrid(grid.x, grid.y)))


def vorticity(x, y):
    return 0.3 * np.cos(x + 1) + 0.5 * np.sin(y) - np.cos(x + 2 * y)


def start(cells=(64, 48), **options):
    return velocity_of(simulate(cells, options.pop("velocity", None), until=0, **options), raw=False)


@pytest.mark.parametrize("space", ["weno3", "staggered4"])
def test_from_vorticity(space):
    mean = np.array([0.2, -0.1])[:, None, None]
    assert distance(start(vorticity=lambda x, y: 3 + vorticity(x, y), space=space) + mean, on_nodes((64, 48))) < 1e-4


@pytest.mark.parametrize("given", [(32, 24), (64, 48), (100, 75), (37, 29)])
@pytest.mark.parametrize("space", ["weno3", "staggered4"])
def test_arrays_are_resampled_at_high_order(given, space):
    assert distance(start(velocity=on_nodes(given), project=False, space=space), on_nodes((64, 48))) < 1e-7


@pytest.mark.parametrize("kind", ["npy", "npz", "h5", "float32"])
def test_from_a_file(kind, tmp_path):
    u, path = on_nodes((32, 24)), tmp_path / f"départ 1.{kind}"
    with path.open("wb") as file:
        if kind == "npy":
            np.save(file, np.asfortranarray(u))
        elif kind == "npz":
            np.savez_compressed(file, u1=u[0], U2=u[1])
    if kind in ("h5", "float32"):
        with h5py.File(path, "w") as file:
            file["u1"], file["u2"] = u.astype(">f8" if kind == "h5" else kind)
    assert distance(start(file=path, project=False), on_nodes((64, 48))) < 2e-7


@pytest.mark.parametrize(
    ("name", "fields"), [("snapshots/000001.h5", "u1 u2"), ("snapshots/000001.h5", "vorticity"), ("checkpoint.h5", "q")]
)
def test_a_coarse_run_seeds_a_fine_one(name, fields, tmp_path):
    def centred(x, y):
        return eddies(x, y)[0] - 0.2, eddies(x, y)[1] + 0.1

    coarse = simulate((48, 64), centred, until=0)
    with parlbm.Output(coarse, tmp_path, fields=fields):
        coarse.run(0.25)
    continued = simulate((96, 128), None, file=tmp_path / name, start=0.25, until=0.5)
    assert distance(velocity_of(continued), velocity_of(simulate((96, 128), centred, until=0.5))) < 1e-4
    with pytest.raises(parlbm.InputError, match=r"Set grid\.length to match"):
        start(file=tmp_path / name, length=1.0)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"u1": np.ones((64, 48)), "u2": np.ones((64, 48))}, "looks transposed"),
        ({"vorticity": np.ones((32, 24))}, "looks transposed"),
        ({"u": np.ones((48, 64))}, "needs arrays named u1 and u2, or vorticity. It has: u"),
        ({"vorticity": np.ones(48)}, "must be a 2D array"),
        ({"vorticity": np.full((48, 64), np.nan)}, "must be finite"),
        ({"vorticity": np.ones((48, 64), complex)}, "real numbers"),
        ({"vorticity": np.array([[print, print]] * 2)}, "allow_pickle"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arrays, message, tmp_path):
    np.savez(tmp_path / "data.npz", **arrays)
    with pytest.raises(parlbm.InputError, match=message):
        start(file=tmp_path / "data.npz")


def test_a_missing_or_foreign_file_is_refused(tmp_path):
    with pytest.raises(parlbm.InputError, match="No such file"):
        start(file=tmp_path / "none.h5")
    (tmp_path / "text.h5").write_text("1,2,3")
    with pytest.raises(parlbm.InputError, match="not an HDF5"):
        start(file=tmp_path / "text.h5")


@pytest.mark.parametrize("points", [33, 32, 50])
def test_a_repeated_end_point_is_dropped(points, tmp_path):
    x, y = np.meshgrid(*[np.linspace(0, 2 * np.pi, points)] * 2)
    np.save(tmp_path / "u.npy", velocity := [np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
    for given in ({"file": tmp_path / "u.npy"}, *[{"velocity": velocity}] * (points == 33)):
        run = parlbm.Simulation(parlbm.Grid(32), **given)
        x, y = run.coordinates("u1")
        assert distance(run.gather("u1", raw=True), np.sin(x) * np.cos(y)) < 1e-9


def test_a_symmetric_array_that_may_repeat_its_end_point_is_refused(tmp_path):
    _, y = np.meshgrid(*[(np.arange(32) + 0.5) * np.pi / 16] * 2)
    np.save(tmp_path / "u.npy", [np.cos(y), 0 * y])
    with pytest.raises(parlbm.InputError, match=r"periodic end points.*cells' centres"):
        start(32, file=tmp_path / "u.npy")


def test_the_projection_says_what_it_removed(caplog):
    with caplog.at_level(logging.INFO, "parlbm"):
        u = start(velocity=lambda x, y: (np.cos(y) + 0.5 * np.sin(x), 0))
    assert "from 0.5 to" in caplog.text
    assert distance(u[0], np.cos(parlbm.Grid((64, 48)).y)[:, None]) < 1e-10


def test_data_that_is_not_periodic_warns():
    with pytest.warns(parlbm.ParlbmWarning, match="initial.u2 is not periodic.*between x = 0"):
        start(velocity=lambda x, y: (np.cos(y), np.sin(x / 4)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": lambda x, y: (1 / np.sin(y), 0)}, r"initial.u1 is inf at x = .*, y = 0"),
        ({"velocity": lambda x, y: np.sin(x)}, "two components"),
        ({"velocity": eddies, "vorticity": vorticity}, "both velocity and vorticity"),
        ({"force": lambda x, y: (x, y)}, "forcing.f1.*positional argument"),
    ],
)
def test_bad_functions_are_refused(options, message):
    with pytest.raises(parlbm.InputError, match=message):
        start(**options)
