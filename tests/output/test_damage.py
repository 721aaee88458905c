"""A file that has lost a block is refused, or read as it was written. It never hangs and is never misread."""

import faulthandler
import os
import random
import shlex
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import assert_same_run, contents, small_case, stop_at

import parlbm
from parlbm.output import checkpoint, disk_image
from parlbm.reading import checksums, open_hdf5

STORED = Path(__file__).parents[1] / "stored"
RELEASED = ["format-2-obstacle", "format-1", "format-2-fourier", "format-2-staggered4", "format-2-stirred"]


@pytest.fixture(autouse=True)
def _no_hang():
    """A loop inside HDF5 never returns to Python, so only a thread outside it can end the tests."""
    faulthandler.dump_traceback_later(600, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


def damaged(path, count=None, block=512):
    """Zero each block of the file in turn, or a seeded choice of them, and then cut it short. It is left whole."""
    whole, draw = path.read_bytes(), random.Random(21)
    starts = [at for at in range(0, len(whole), block) if any(whole[at : at + block])]
    for at in draw.sample(starts, min(count or len(starts), len(starts))):
        path.write_bytes(whole[:at] + bytes(len(whole[at : at + block])) + whole[at + block :])
        yield f"zeroed at {at}"
    for size in (0, draw.randrange(len(whole)), len(whole) - 1):
        path.write_bytes(whole[:size])
        yield f"cut to {size}"
    path.write_bytes(whole)


def assert_refused_or_the_same(path, read, **choice):
    right, refused = read(), 0
    for damage in damaged(path, **choice):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*damaged")
                found = read()
        except (parlbm.InputError, parlbm.ParlbmWarning) as error:
            assert path.name in str(error), damage
            refused += 1
        else:
            np.testing.assert_equal(found, right, err_msg=damage)
    assert refused > 3


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Its scalar is uniform, and the bit patterns of many such numbers add up to 0. Its case fills several blocks."""
    directory = tmp_path_factory.mktemp("recorded")
    probes = {f"probe {n}": [n / 20, 1] for n in range(100)}
    asked = {"output_spectra": 0.1, "output_averages": {"uv": "u1*u2"}, "output_probes": probes}
    small_case(grid_cells=[32, 8], time_end=0.25, scalars_c={"initial": "2"}, **asked).run(directory)
    return directory


@pytest.fixture
def run(recorded, tmp_path):
    return Path(shutil.copytree(recorded, tmp_path / "run"))


def described(snapshot):
    return snapshot.time, snapshot.step, snapshot.case, snapshot.axes, snapshot.bounded, snapshot.since, snapshot.fields


@pytest.mark.parametrize("name", ["snapshots/000000.h5", "averages.h5"])
def test_a_snapshot_and_the_averages(name, run):
    def read():
        snapshot = parlbm.Snapshot(run / name)
        return described(snapshot), [snapshot[field] for field in snapshot.fields]

    assert_refused_or_the_same(run / name, read)


@pytest.mark.parametrize("part", [{"stride": 3}, {"at": {"x": 1.0}}, {"stride": 2, "at": {"y": 2.0}}], ids=str)
def test_a_part_of_a_field(part, run):
    path = run / "snapshots/000001.h5"
    assert_refused_or_the_same(path, lambda: parlbm.Snapshot(path).read("u1", **part))


@pytest.mark.parametrize("index", [(), (slice(None, None, 2),) * 3, (slice(None, None, 3), 4, slice(None)), (1, 2, 3)])
def test_a_checked_read_is_numpys_slice(index, tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_BAND", 200)
    values = np.random.default_rng(1).normal(size=(2, 9, 7, 5))
    with disk_image.created(tmp_path / "a.h5", {}) as file:
        disk_image.add(file, "f", values)
    with open_hdf5(tmp_path / "a.h5") as file:
        assert np.array_equal(checksums.read(file["f"], index), values[(..., *index)])


def test_the_spectra(run):
    assert_refused_or_the_same(run / "spectra.h5", parlbm.Results(run).spectra)


def test_the_diagnostics_lose_only_the_rows_that_are_hit(run):
    results = parlbm.Results(run)
    right, size = results.diagnostics(), (run / "diagnostics.csv").stat().st_size
    with (run / "diagnostics.csv").open("r+b") as table:
        table.seek(size // 2)
        table.write(bytes(4096))
    with pytest.warns(parlbm.ParlbmWarning, match="is damaged"):
        found = results.diagnostics()
    steps = found["step"].astype(int)
    assert 0 < len(steps) < len(right["step"])
    np.testing.assert_equal(found, {name: column[steps] for name, column in right.items()})


def test_a_plot_names_the_damaged_field(run):
    with h5py.File(run / "snapshots/000001.h5", "r+") as file:
        file["vorticity"][2:4] = 0
    with pytest.raises(parlbm.InputError, match=r"000001\.h5.*vorticity fails its checksum"):
        parlbm.plot(run)


@pytest.mark.sampled(5)
@pytest.mark.parametrize("name", RELEASED)
def test_all_but_the_values_of_a_released_snapshot(name, tmp_path):
    """These have no checksums. A zeroed first node, or a few bytes of one, can pass too."""

    def read():
        snapshot = parlbm.Snapshot(path)
        return snapshot.time, snapshot.step, snapshot.case, snapshot.bounded, snapshot.fields

    assert_refused_or_the_same(path := Path(shutil.copy(STORED / name / "snapshots/000001.h5", tmp_path)), read)


@pytest.mark.parametrize("count", [12, pytest.param(None, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", ["snapshots/000000.h5", "checkpoint.h5"])
def test_initial_data(name, count, run):
    def read():
        with parlbm.Simulation(parlbm.Grid((32, 8)), file=run / name, scalars={"c": {}}, step=0.1) as simulation:
            return [simulation.gather(field) for field in ("u1", "u2", "c")]

    assert_refused_or_the_same(run / name, read, count=count, block=2048)


def test_a_released_checkpoint_as_initial_data(tmp_path):
    path = shutil.copy(STORED / "format-1/checkpoint.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file["u2"][3:5] = 0
    with pytest.raises(parlbm.InputError, match="is damaged: u2 fails its checksum"):
        parlbm.Simulation(parlbm.Grid((10, 8)), file=path)


def test_an_edited_snapshot_still_seeds_a_run(run):
    with h5py.File(path := run / "snapshots/000000.h5", "r+") as file:
        file["c"][...] = 3
    with pytest.warns(parlbm.ParlbmWarning, match="edited or damaged: c fails"):
        assert parlbm.Simulation(parlbm.Grid((32, 8)), file=path, scalars={"c": {}}).gather("c") == pytest.approx(3)
    with h5py.File(path, "r+") as file:
        del file["c"].attrs["checksums"]
    assert (parlbm.Snapshot(path)["c"] == 3).all()


@pytest.mark.parametrize("name", RELEASED)
def test_the_header_of_a_released_checkpoint(name, tmp_path):
    path = Path(shutil.copy(STORED / name / "checkpoint.h5", tmp_path))
    assert_refused_or_the_same(path, lambda: checkpoint.read_header(path), block=4096)


@pytest.mark.parametrize(
    ("name", "count"),
    [("new", 8), *(pytest.param(name, None, marks=pytest.mark.long) for name in ("new", "picture", *RELEASED))],
)
def test_a_resume(name, count, run, tmp_path):
    if name == "picture":
        np.save(tmp_path / "rock.npy", np.kron(np.arange(12).reshape(3, 4) == 5, np.ones((40, 40))))
        changes = {"grid.cells": [16, 12], "time.end": 0.01, "obstacles.grains.file": str(tmp_path / "rock.npy")}
        parlbm.load_case("porous", changes).run(run := tmp_path / name)
    elif name != "new":
        run = Path(shutil.copytree(STORED / name, tmp_path / name))
    case = parlbm.load_case(run / "case.toml")
    case = case.with_overrides({"time.end": 1.2 * case.end})

    def resume():
        shutil.rmtree(copy := tmp_path / "copy", ignore_errors=True)
        before = contents(Path(shutil.copytree(run, copy)))
        try:
            case.run(copy, resume=True)
        except parlbm.InputError as error:
            assert "is damaged" in str(error) and contents(copy) == before
            raise
        last = parlbm.Results(copy).at()
        return [last[field] for field in last.fields]

    assert_refused_or_the_same(run / "checkpoint.h5", resume, count=count, block=2048)


def test_a_lost_block_of_a_uniform_field_is_noticed(tmp_path):
    small_case(time_end=0, scalars_c={"initial": "2"}).run(tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        assert (file["c"][:] == 2).all()
        file["c"][4:12] = 0
    with pytest.raises(parlbm.InputError, match="c fails its checksum"):
        small_case(scalars_c={"initial": "2"}).run(tmp_path, resume=True)


@pytest.mark.parametrize("has_links", [True, False])
def test_the_checkpoint_before_the_last_is_offered_and_leads_to_the_same_run(has_links, tmp_path, monkeypatch):
    def no_link(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    run = tmp_path / "it's $HOME"
    small_case().run(tmp_path / "whole")
    for step in (4, 9):
        small_case().run(run, resume=True, on_start=stop_at(step))
    os.truncate(run / "checkpoint.h5", 5000)
    with pytest.raises(parlbm.InputError, match="the one before it") as refusal:
        small_case().run(run, resume=True)
    assert f"t = {parlbm.Results(run).diagnostics()['time'][4]:g}," in str(refusal.value)
    command, *paths = shlex.split(str(refusal.value).partition("resume after: ")[2])
    assert command == "mv"
    os.replace(*paths)
    small_case().run(run, resume=True)
    assert_same_run(tmp_path / "whole", run)


def test_one_that_is_damaged_too_is_not_offered(run):
    for path in run.glob("checkpoint*.h5"):
        os.truncate(path, 5000)
    with pytest.raises(parlbm.InputError, match="Restore a copy"):
        parlbm.load_case(run / "case.toml").run(resume=True)
