"""Files and arrays that carry metadata give the flow that they describe, or a refusal with the place."""

import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from flows import distance, eddies, simulate, velocity_of

import parlbm
from parlbm.data import objects
from parlbm.data.placement import place
from parlbm.data.resampling import resample
from parlbm.expressions.python import components
from parlbm.grid.points import Points
from parlbm.initial.datafile import open_data

CELLS, SIDE = (24, 20), 2 * np.pi
NODES = np.arange(32) * SIDE / 32
"""The data are square, so that only their metadata can tell x from y."""
PACKED = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.25, "_FillValue": -32768}


@pytest.fixture(scope="module")
def domain():
    return simulate(CELLS, None, until=0, solver="fft").engine.domain


def dataset(x=NODES, y=NODES):
    u1, u2 = eddies(*np.meshgrid(x, y))
    return xr.Dataset({"u1": (("y", "x"), u1), "u2": (("y", "x"), u2)}, {"x": x, "y": y})


def error(domain, source):
    """Against the flow itself, at staggered points."""
    if not isinstance(source, str):
        points = domain.points((0.5, 0))
        found = [part.sample(points) for part in components("velocity", "initial.u", source, 2)]
        return distance(found, eddies(*points.coordinates))
    with open_data(domain, Path(source)) as contents:
        return error(domain, list(contents.fields.values()))


@pytest.fixture(params=["netcdf4", "netcdf3", "object", "opened", "undecoded"])
def handed(request, tmp_path):
    """A Dataset, by each of the routes on which it can arrive."""

    def hand(data, **encoding):
        if request.param == "object" and not encoding:
            return data
        path = tmp_path / "flow.nc"
        engine = "h5netcdf" if request.param == "netcdf4" else "scipy"
        data.to_netcdf(path, engine=engine, encoding={"u1": dict(encoding), "u2": dict(encoding)})
        if request.param.startswith("netcdf"):
            return str(path)
        return xr.load_dataset(path, mask_and_scale=request.param != "undecoded")

    return hand


def renamed_by_attribute():
    data = dataset().transpose().rename(x="a", y="b")
    data.a.attrs["axis"], data.b.attrs["axis"] = "X", "Y"
    return data


def with_mesh():
    x, y = np.meshgrid(NODES + 1, NODES, indexing="ij")
    u1, u2 = eddies(x, y)
    return xr.Dataset({"u1": (("a", "b"), u1), "u2": (("a", "b"), u2)}, {"X": (("a", "b"), x), "Y": (("a", "b"), y)})


DESCRIBED = {
    "x first": lambda: dataset().transpose(),
    "falling": lambda: dataset(y=NODES[::-1]),
    "one time": lambda: dataset().expand_dims(time=[np.datetime64("2020-01-01", "ns")]),
    "one level last": lambda: dataset().expand_dims("z", -1),
    "shifted": lambda: dataset(NODES - np.pi, NODES + 100.3),
    "centred": lambda: dataset(NODES + SIDE / 64, NODES + SIDE / 64),
    "end point": lambda: dataset(np.linspace(np.pi, -np.pi, 33), np.linspace(0, SIDE, 41)).transpose(),
    "rolled": lambda: dataset().roll(x=5, roll_coords=True),
    "float32": lambda: dataset(NODES - np.pi).assign_coords(x=np.float32(NODES - np.pi)),
    "capitals": lambda: dataset(NODES + 1).transpose().rename(x="X", y="Y"),
    "model names": lambda: dataset(NODES + 1).transpose().rename(x="xC", y="y_aca"),
    "one name": lambda: dataset(y=NODES + 1).transpose().rename(y="across"),
    "attributes": renamed_by_attribute,
    "no coordinates": lambda: dataset().transpose().drop_vars(["x", "y"]),
    "no names": lambda: dataset().drop_vars(["x", "y"]).rename(y="dim_0", x="dim_1"),
    "mesh": with_mesh,
    "staggered": lambda: xr.Dataset({"u1": dataset(NODES + 0.1).u1.rename(x="xu"), "u2": dataset().u2.T}),
}


@pytest.mark.parametrize("name", DESCRIBED)
def test_data_is_placed_as_it_says(name, handed, domain):
    assert error(domain, handed(DESCRIBED[name]())) < 1e-7


def test_packed_integers(handed, domain):
    data = dataset()
    data.u1.attrs["valid_range"] = np.int16([-10000, 10000])
    data.u2.attrs["valid_range"] = np.float32([-0.7, 0.7])
    assert error(domain, handed(data, **PACKED)) < 1e-4


def test_unsigned_integers(handed, domain):
    data = ((dataset() + 1) * 3e4).round().astype("uint16").astype("int16")
    for name in data:
        data[name].attrs = {"_Unsigned": "true", "scale_factor": 1 / 3e4, "add_offset": -1.0}
        data[name].attrs["valid_range"] = np.int16([0, -2])
    assert error(domain, handed(data)) < 4e-5


@pytest.mark.parametrize(
    ("value", "attributes", "encoding"),
    [
        (np.nan, {}, {}),
        (np.nan, {}, PACKED),
        (np.nan, {}, {"_FillValue": -999.0}),
        (-999.9, {"missing_value": -999.9}, {"dtype": "float32", "_FillValue": None}),
        (9.969209968386869e36, {}, {"dtype": "float32", "_FillValue": None}),
        (2.0, {"valid_range": [-1.5, 1.5]}, {}),
        (-2.0, {"valid_min": -1.5}, {}),
        (2.0, {"valid_max": np.int16(10000)}, PACKED),
    ],
)
def test_a_missing_value_is_refused_with_its_place(value, attributes, encoding, handed, domain):
    data = dataset(y=NODES[::-1]).transpose()
    data.u2[8, 15], data.u2.attrs = value, attributes
    with pytest.raises(parlbm.InputError, match=re.escape("at x = 1.5708, y = 3.14159 (index [8, 15])")):
        error(domain, handed(data, **encoding))


@pytest.mark.parametrize("route", ["netcdf3", "netcdf4", "xarray"])
def test_integers_that_were_never_written(route, domain, tmp_path):
    path, values = str(tmp_path / "flow.nc"), np.zeros((20, 24), "i2")
    values[5, 6] = -32767
    if route == "netcdf4":
        with h5py.File(path, "w") as file:
            file.create_dataset("u1", values.shape, "i2", fillvalue=-32767)[:5] = 1
            file["u2"] = values
    else:
        packed = ("y", "x"), values, {"scale_factor": 1e-4}
        xr.Dataset({"u1": packed, "u2": packed}).to_netcdf(path, engine="scipy")
    with pytest.raises(parlbm.InputError, match="_FillValue"):
        error(domain, xr.load_dataset(path) if route == "xarray" else path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: dataset(NODES / 2), r"'x' runs from 0 to 3.043418, .* side of 3.14159265.* Set grid.length"),
        (lambda: dataset(y=np.arange(32)), "'y' runs from 0 to 31"),
        (lambda: dataset(NODES + 0.01 * (np.arange(32) > 6)), "'x' is not evenly spaced.* at index 6"),
        (lambda: dataset().expand_dims(Time=[0.0, 1.0]), r"2 time levels.*isel\(Time=-1\)"),
        (lambda: dataset().expand_dims(member=3), r"\(member, y, x\), but must be a 2D array"),
        (lambda: dataset().rename(x="a", y="b"), r"dimensions \(b, a\), which do not say which is x"),
        (lambda: dataset().rename(y="z"), r"dimensions \(z, x\)"),
        (lambda: dataset().assign_coords(x=np.float32(NODES + 5e5)), "double precision"),
    ],
)
def test_coordinates_that_do_not_fit_are_refused(data, message, handed, domain):
    with pytest.raises(parlbm.InputError, match=message):
        error(domain, handed(data()))


def test_a_netcdf3_file_that_is_cut_short_is_refused(domain, tmp_path):
    (tmp_path / "flow.nc").write_bytes(bytes(dataset().to_netcdf(engine="scipy"))[:9000])
    with pytest.raises(parlbm.InputError, match="cut short"):
        error(domain, str(tmp_path / "flow.nc"))


def save_v73(path, arrays):
    """MATLAB's layout: a header before the HDF5 data, and every array at least 2D and column-major."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.atleast_2d(array).T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.fixture(params=["v5", "v7.3", "npz", "hdf5"])
def saved(request, tmp_path):
    def save(**arrays):
        path = str(tmp_path / ("flow.npz" if request.param == "npz" else "flow.mat"))
        writers = {"v5": scipy.io.savemat, "v7.3": save_v73, "npz": lambda p, a: np.savez(p, **a), "hdf5": save_hdf5}
        writers[request.param](path, arrays)
        return path

    return save


def flow_on(x, y, **options):
    mesh = np.meshgrid(x, y, **options)
    return dict(zip(("X", "Y", "u1", "u2"), (*mesh, *eddies(*mesh)), strict=True))


def test_arrays_saved_with_their_coordinates(saved, domain):
    def velocity(*axes, **options):
        return {name: array for name, array in flow_on(*axes, **options).items() if name[0] == "u"}

    x, y = NODES - np.pi, np.linspace(SIDE, 0, 41)
    assert error(domain, saved(**velocity(NODES, NODES))) < 1e-7
    assert error(domain, saved(**velocity(x, NODES), x=x, y=NODES)) < 1e-7
    for indexing in ("xy", "ij"):
        assert error(domain, saved(**flow_on(x, NODES, indexing=indexing), x=x, y=NODES)) < 1e-7
        assert error(domain, saved(**velocity(x, y, indexing=indexing), x=x, y=y)) < 1e-7
        assert error(domain, saved(**flow_on(x, NODES, indexing=indexing, sparse=True))) < 1e-7


def test_coordinates_beside_the_arrays_must_fit(saved, domain):
    flow = flow_on(NODES, NODES)
    with pytest.raises(parlbm.InputError, match="'X' must change along exactly one dimension"):
        error(domain, saved(**flow | {"X": flow["X"] + 0.1 * np.sin(flow["X"]) * np.sin(flow["Y"])}))
    with pytest.raises(parlbm.InputError, match="'x' has 33 values"):
        error(domain, saved(u1=flow["u1"], u2=flow["u2"], x=np.linspace(0, SIDE, 33)))
    with pytest.raises(parlbm.InputError, match="real numbers"):
        error(domain, saved(**flow | {"u1": flow["u1"] + 0j}))


def test_vectors_from_python(domain, tmp_path):
    data = dataset(NODES + 1).transpose()
    assert error(domain, (data.u1, data.u2)) < 1e-7
    assert error(domain, data[["u2", "u1"]].to_array().transpose("x", "y", "variable")) < 1e-7
    assert error(domain, lambda x, y: data) < 1e-7
    assert error(domain, lambda x, y: dataset(x[0], y[:, 0]).transpose().to_array()) < 1e-14
    assert error(domain, np.ma.masked_invalid(dataset().to_array().values)) < 1e-7
    data.to_netcdf(tmp_path / "flow.nc", engine="h5netcdf", encoding={"u1": PACKED})
    with h5py.File(tmp_path / "flow.nc") as file:
        assert error(domain, (file["u1"], file["u2"])) < 1e-4
    with pytest.raises(parlbm.InputError, match="one of size 2 for its components"):
        error(domain, data.u1.expand_dims(time=2))


@pytest.mark.parametrize("name", ["velocity", "vorticity", "theta", "force", "exact"])
def test_every_argument_takes_labelled_and_masked_arrays(name):
    def run(pair):
        given = pair[0] if name in ("vorticity", "theta") else pair
        simulation = simulate(CELLS, **{"velocity": None, name: given}, until=0.01, epsilon=0.1, solver="fft")
        return [*velocity_of(simulation).ravel(), simulation.diagnostics.get("error_L1", 0)]

    plain, data = dataset().to_array().values, dataset(NODES - np.pi, NODES[::-1]).transpose()
    assert distance(run((data.u1, data.u2)), run(plain)) < 1e-12
    masked = np.ma.array(plain)
    masked[0, 16, 8] = np.ma.masked
    with pytest.raises(parlbm.InputError, match=r"is masked at x = 1\.5708, y = 3\.14159"):
        run(masked)


def test_a_function_that_returns_masked_values_is_refused(domain):
    with pytest.raises(parlbm.InputError, match=r"is masked at x = 0\.1309, y = 0"):
        error(domain, lambda x, y: (np.ma.sqrt(x - 1), 0))


def test_end_points_that_differ_are_pointed_out():
    data = dataset(np.linspace(0, SIDE, 33))
    with pytest.warns(parlbm.ParlbmWarning, match="initial.u1 is not periodic.*two ends of x"):
        simulate(CELLS, (data.u1 + data.x, data.u2), until=0, solver="fft")


def test_three_axes_and_a_patch_reads_only_its_window():
    def wave(x, y, z):
        return np.sin(x + 1) * np.cos(y) + np.sin(x - z)

    grid = parlbm.Grid((20, 24, 28), SIDE, (-1.0, 0.0, 2.0))
    axes = {"x": NODES[::-1], "y": np.linspace(-np.pi, np.pi, 41), "z": NODES + 0.3}
    data = wave(*(xr.DataArray(points, {name: points}) for name, points in axes.items())).transpose("y", "x", "z")
    variable, sizes = objects.describe("c", data).variable, []
    counted = type(variable)(**vars(variable) | {"read": lambda at: sizes.append(data[at].size) or variable.read(at)})
    found = resample(
        place("c", counted, {}, grid), Points.of(grid, (slice(0, 4), slice(5, 8), slice(18, 20)), (0.5, 0, 0))
    )
    z, y, x = np.ogrid[0:4, 5:8, 18:20]
    assert distance(found, wave(-1 + (x + 0.5) * SIDE / 20, y * SIDE / 24, 2 + z * SIDE / 28)) < 1e-9
    assert sum(sizes) < data.size / 10


def test_reading_needs_no_xarray():
    script = "import sys, parlbm.data.formats, parlbm.data.objects; assert not {'xarray', 'netCDF4'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
