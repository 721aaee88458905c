"""Data files that hold more than the flow, hold it in groups, or count a coordinate downward."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

import parlbm

X, Y = np.arange(24) * 2 * np.pi / 24, np.arange(20) * 2 * np.pi / 20


def flow(x=X, y=Y):
    """Free of divergence, and unlike any mirror image of itself."""
    x, y = np.meshgrid(x, y)
    return {"u1": np.sin(y + 1) + 2 * np.cos(x + 2 * y), "u2": np.cos(x + 2) - np.cos(x + 2 * y)}


def start(initial, **more):
    tables = {"grid": {"cells": [24, 20], "length": 2 * np.pi}, "model": {"viscosity": 1}, "time": {"end": 1}}
    return parlbm.load_case(tables | {"initial": initial} | more).simulation()


def assert_starts_the_flow(path, **more):
    found = start({"file": str(path)}, **more)
    wanted = start({"u1": "sin(y + 1) + 2*cos(x + 2*y)", "u2": "cos(x + 2) - cos(x + 2*y)"}, **more)
    for name in ("u1", "u2"):
        assert np.abs(found.gather(name) - wanted.gather(name)).max() < 2e-3


def element(kind, content):
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_object(name, kind, compressed):
    """As MATLAB stores a string or a table: class 17, three names, and numbers that point to the contents."""
    pointer = element(6, struct.pack("=II", 13, 0)) + element(5, struct.pack("=ii", 6, 1)) + element(1, b"")
    pointer += element(6, struct.pack("=6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    whole = element(14, element(6, struct.pack("=II", 17, 0)) + names + element(14, pointer))
    return struct.pack("=II", 15, len(packed := zlib.compress(whole))) + packed if compressed else whole


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_with_a_string_and_a_table(compressed, tmp_path):
    more = {"note": "text", "noise": np.random.default_rng(0).random(50000), "settings": {"nu": 1.0}}
    scipy.io.savemat(path := tmp_path / "flow.mat", more | flow(), do_compression=compressed)
    saved = path.read_bytes()
    first, last = matlab_object(b"title", b"string", compressed), matlab_object(b"x", b"table", compressed)
    path.write_bytes(saved[:128] + first + saved[128:] + last)
    assert_starts_the_flow(path)
    path.write_bytes(saved[:-100])
    with pytest.raises(parlbm.InputError, match="cut short"):
        start({"file": str(path)})


def test_an_object_in_a_v73_file_is_no_coordinate(tmp_path):
    with h5py.File(path := tmp_path / "flow.mat", "w") as file:
        for name, values in (flow() | {"x": np.ones((6, 1), "u4"), "#refs#/a": np.ones((4, 4))}).items():
            file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = "double"
        file["x"].attrs.update(MATLAB_class="string", MATLAB_object_decode=3)
    assert_starts_the_flow(path)


@pytest.mark.parametrize("name", ["dimensions", "variables", "mode", "data", "fp", "_attributes", "_recs"])
def test_a_netcdf3_attribute_may_have_any_name(name, tmp_path):
    stand_in = "Q" * len(name)  # SciPy could not write the real one either
    arrays = {key: (("x", "y"), values.T / 2, {stand_in: "w", "scale_factor": 2.0}) for key, values in flow().items()}
    content = bytes(xr.Dataset(arrays, {"x": X, "y": Y}, {stand_in: "w"}).to_netcdf(engine="scipy"))
    (path := tmp_path / "flow.nc").write_bytes(content.replace(stand_in.encode(), name.encode(), 3))
    assert_starts_the_flow(path)


def depths(depth, name="y"):
    arrays = {key: ((name, "x"), values) for key, values in flow(y=-depth).items()}
    return xr.Dataset(arrays, {"x": X, name: (name, depth, {"positive": "Down"})})


@pytest.mark.parametrize(("engine", "name"), [("scipy", "y"), ("h5netcdf", "depth")])
def test_a_depth_counts_downward(engine, name, tmp_path):
    depths(Y + 0.3, name).to_netcdf(path := tmp_path / "flow.nc", engine=engine)
    assert_starts_the_flow(path)


def test_a_depth_between_walls_lies_below_zero(tmp_path):
    depth = (np.arange(20) + 0.5) / 20
    data = xr.Dataset({"T": (("y", "x"), np.outer(depth, np.ones(24)))}, {"y": ("y", depth, {"positive": "down"})})
    data.to_netcdf(path := tmp_path / "sea.nc", engine="scipy")
    sea = {"boundaries": {"y": "free-slip"}, "scalars": {"T": {"diffusivity": 1}}}
    grid = {"cells": [24, 20], "length": 1}
    found = start({"file": str(path)}, grid=grid | {"origin": [0, -1]}, **sea).gather("T")
    assert np.allclose(found, depth[::-1, None])
    with pytest.raises(parlbm.InputError, match=r'positive = "down".*Set grid.origin'):
        start({"file": str(path)}, grid=grid | {"origin": [0, 0]}, **sea)


def test_a_downward_velocity_is_refused(tmp_path):
    data = depths(Y)
    data.u2.attrs["positive"] = "down"
    data.to_netcdf(path := tmp_path / "flow.nc", engine="scipy")
    with pytest.raises(parlbm.InputError, match=r"'u2'.*change the sign"):
        start({"file": str(path)})


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


SHIFTED = flow(X + 1)
MESH = np.meshgrid(X + 1, Y)


@pytest.mark.parametrize(
    "arrays",
    [
        {f"run/flow/{name}": values for name, values in flow().items()} | {"a/time": 1, "b/time": 2},
        {"fields/u1": SHIFTED["u1"], "fields/u2": SHIFTED["u2"], "grid/x": X + 1, "y": Y},
        {"a/u1": SHIFTED["u1"], "b/u2": SHIFTED["u2"], "X": MESH[0], "Y": MESH[1]},
        flow() | {"old/u1": SHIFTED["u1"], "old/x": X + 1},
    ],
)
def test_arrays_in_groups(arrays, tmp_path):
    assert_starts_the_flow(hdf5(tmp_path / "flow.h5", arrays))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({f"{step}/{name}": u for step in "01" for name, u in flow().items()}, "several groups: 0/u1, 1/u1.*h5copy"),
        ({"mask": MESH[0], "flow/u1": MESH[0]}, "It has: mask, flow/u1"),
        ({"flow/vx": MESH[0]}, "It has: vx"),
    ],
)
def test_groups_that_do_not_settle_the_flow(arrays, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=message):
        start({"file": str(hdf5(tmp_path / "flow.h5", arrays))})
