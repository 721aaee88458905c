from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import xarray
from flows import distance, simulate, taylor_green
from PIL import Image
from runs import assert_same_run, contents, small_case

import parlbm
from parlbm.diagnostics.field_names import FIELDS


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("run") / "a <b> & é"
    assert small_case(output_fields=list(FIELDS[2])).run(directory)
    return directory


def test_the_directory_and_a_snapshot(run):
    snapshots = {f"snapshots/00000{i}.h5" for i in range(5)}
    checkpoints = {"checkpoint.h5", "checkpoint-previous.h5"}
    assert set(contents(run)) == {"case.toml", *checkpoints, "diagnostics.csv", "fields.xdmf", *snapshots}
    with h5py.File(run / "snapshots/000002.h5") as file:
        assert (file.attrs["format_version"], file.attrs["time"]) == (4, 0.5)
        assert file.attrs["case"] == (run / "case.toml").read_text()
        assert file["populations"].shape == (6, 24, 40)
        assert [dimension[0].name for dimension in file["u1"].dims] == ["/y", "/x"]
        assert file["u1"].dtype == np.float64
        x, y = np.meshgrid(np.arange(40) * 2 * np.pi / 40, np.arange(24) * 2 * np.pi / 24)
        assert distance(file["x"], x[0]) < 1e-15
        velocity, pressure = taylor_green(0.01)
        assert distance([file["u1"], file["u2"]], velocity(x, y, 0.5)) < 1e-3
        assert distance(file["pressure"], pressure(x, y, 0.5)) < 1e-3
        assert distance(file["vorticity"], 2 * np.exp(-0.01) * np.cos(x - 0.5) * np.cos(y - 0.25)) < 1e-3
        assert abs(file["pressure"][:].mean()) < 1e-15


def test_diagnostics_have_a_row_per_step_at_full_precision(run):
    header = (run / "diagnostics.csv").read_text().partition("\n")[0]
    assert header.startswith("step,time,dt,energy,enstrophy,max_vorticity,max_divergence,iterations,wall_seconds")
    columns = parlbm.Results(run).diagnostics()
    with h5py.File(run / "checkpoint.h5") as file:
        assert list(columns["step"]) == list(range(file.attrs["step"] + 1))
        assert columns["energy"][-1] == pytest.approx(np.mean(file["u1"][:] ** 2 + file["u2"][:] ** 2) / 2, rel=1e-14)
    assert np.diff(columns["time"]) == pytest.approx(columns["dt"][1:])
    assert 0 < columns["error_L2"][-1] < 0.01


def test_case_toml_repeats_the_run(run, tmp_path):
    parlbm.load_case(run / "case.toml").run(tmp_path)
    assert_same_run(run, tmp_path)


def test_xdmf_points_at_every_field_of_every_snapshot(run):
    meshes = ElementTree.parse(run / "fields.xdmf").findall("Domain/Grid/Grid")
    assert [float(mesh.find("Time").get("Value")) for mesh in meshes] == [0, 0.25, 0.5, 0.75, 1]
    assert meshes[0].find("Topology").get("Dimensions") == "1 24 40"
    items = meshes[3].findall(".//DataItem[@Format='HDF']")
    assert {item.text for item in items} == {f"snapshots/000003.h5:/{name}" for name in FIELDS[2]}


def test_xarray_opens_a_snapshot_and_a_run(run):
    with xarray.open_dataset(run / "snapshots/000001.h5", engine="h5netcdf") as snapshot:
        assert snapshot["populations"].dims == ("direction", "y", "x")
        whole = parlbm.Results(run).to_xarray()
        assert whole["u1"].dims == ("time", "y", "x")
        assert whole["u1"].sel(time=0.25, drop=True).equals(snapshot["u1"])


def test_plots_of_a_run_in_progress(run, tmp_path):
    with (run / "diagnostics.csv").open("r+") as table:
        size = len(table.read())
        table.write("99,1.5,0.0")
        table.flush()
        written = parlbm.plot(run, "pressure", time=0.5, movie=True, output=tmp_path)
        table.truncate(size)
    assert [path.name for path in written] == ["pressure_t0.5.png", "spectrum_t0.5.png", "history.png", "pressure.gif"]
    assert Image.open(written[-1]).n_frames == 5
    with pytest.raises(parlbm.InputError, match="Did you mean 'vorticity'"):
        parlbm.plot(run, "vorticty", output=tmp_path)


@pytest.mark.parametrize("fields", ["u1 u2", "vorticity"])
def test_the_spectrum_puts_each_waves_energy_in_its_shell(fields, tmp_path):
    simulation = simulate(
        (96, 64), lambda x, y: (2 * np.sin(3 * y), np.cos(x / 2)), until=0, length=(4 * np.pi, 2 * np.pi)
    )
    parlbm.Output(simulation, tmp_path, fields=fields).close()
    k, energy = parlbm.energy_spectrum(parlbm.Results(tmp_path).at())
    assert energy * 0.5 == pytest.approx(1.0 * np.isclose(k, 3) + 0.25 * np.isclose(k, 0.5), abs=1e-4)


def test_a_run_is_never_replaced_unasked_and_overwrite_spares_other_files(tmp_path):
    small_case().run(tmp_path)
    for name in ("notes.txt", "snapshots/mine.h5"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(parlbm.InputError, match="already holds a run"):
        small_case().run(tmp_path)
    with pytest.raises(parlbm.InputError, match="must be finite"):
        small_case(initial_u1="log(x - 1)").run(tmp_path, overwrite=True)
    with pytest.raises(parlbm.InputError, match="would be removed"):
        small_case(initial_file=str(tmp_path / "snapshots/000004.h5")).run(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    small_case(time_end=0.25).run(tmp_path, overwrite=True)
    assert sorted(path.name for path in (tmp_path / "snapshots").iterdir()) == ["000000.h5", "000001.h5", "mine.h5"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_users_own_case_toml_is_not_replaced(tmp_path):
    (tmp_path / "case.toml").write_text("# mine")
    with pytest.raises(parlbm.InputError, match="not written by parlbm"):
        small_case().run(tmp_path, overwrite=True)
    assert contents(tmp_path) == {"case.toml": b"# mine"}
