"""A refusal leaves the directory as it was, and a resume keeps whatever was done to the files that it rewrites."""

import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import contents, small_case

import parlbm

TINY = {"grid_cells": [12, 8], "time_step": 0.1, "output_spectra": 0.2, "output_averages": {"uv": "u1*u2"}}


def case(**changes):
    return small_case(**TINY | {"output_probes": {"Süd, 1": [1, 2]}} | changes)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    case(time_end=0.5).run(folder / "half")
    case().run(folder / "whole")
    return folder


@pytest.fixture
def run(runs, tmp_path):
    return Path(shutil.copytree(runs / "half", tmp_path / "run"))


@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_an_average_that_is_not_finite_is_refused_first(flag, run):
    before = contents(run)
    with pytest.raises(parlbm.InputError, match=r"averages\.r is not finite"):
        case(output_averages={"r": "1/(0*u1)"}).run(run, **{flag: True})
    assert contents(run) == before


@pytest.mark.parametrize("name", ["snapshots", "fields.xdmf", "spectra.h5"])
def test_something_else_in_the_place_of_a_file_is_refused_first(name, run):
    (run / name).rename(run / "moved")
    (run / name).touch() if name == "snapshots" else (run / name).mkdir()
    before = contents(run)
    with pytest.raises(parlbm.InputError, match=f"{name}' is"):
        case().run(run, overwrite=True)
    assert contents(run) == before


def test_bad_input_that_shows_only_later_does_not_have_status_2(run):
    with pytest.raises(parlbm.InputError, match="every") as error:
        case().run(run, overwrite=True, on_start=lambda simulation, _: simulation.add_callback(print, every=-1))
    assert (error.value.status, parlbm.InputError.status) == (3, 2)


def test_a_run_with_one_snapshot_is_kept_when_its_checkpoint_is_gone(run):
    for path in (*run.glob("checkpoint*"), *sorted(run.glob("snapshots/*"))[1:]):
        path.unlink()
    before = contents(run)
    with pytest.warns(parlbm.ParlbmWarning, match="starts again"):
        case().run(run, resume=True)
    assert contents(run / "earlier-1") == before


def by_rows(change):
    return lambda text: "".join(f"{change(n, line)}\n" for n, line in enumerate(text.splitlines()))


def with_commas(delimiter):
    return by_rows(lambda n, line: line.replace(",", delimiter).replace(f"{delimiter} ", ", ").replace(".", ","))


SAVED = {
    "semicolons": with_commas(";"),
    "unicode text": lambda text: with_commas("\t")(text).replace("\n", "\r\n").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "mark and sep": lambda text: f"\ufeffsep=,\n{text}",
    "quoted": by_rows(lambda n, line: '"' + line.replace(",", '","').replace(".", ",") + '"' if n else line),
    "padded": by_rows(lambda n, line: f"{line},,\n,,,"),
    "steps with decimals": by_rows(lambda n, line: line.replace(",", ".00,", 1) if n else line),
    "no last line end": str.rstrip,
}
ADDED = {
    "title": lambda text: f"My run\n{text}",
    "total": lambda text: f"{text}Total,1",
    "note": by_rows(lambda n, line: line + {0: ",note", 2: ",look here"}.get(n, ",")),
    "index": by_rows(lambda n, line: f"{n or ''},{line}"),
}
SPOILT = {
    "workbook": lambda text: b"PK\x03\x04" + bytes(range(256)),
    "sorted": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1], ""]),
    "commas for both": lambda text: text.replace(".", ","),
    "thousands": lambda text: with_commas(";")(text).replace("\n3;", "\n3.000;"),
    "both marks": lambda text: with_commas(";")(text).replace(";0,25;", ";1.250;"),
}


def save(path, change):
    saved = change(path.read_text("utf-8"))
    path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    return path.read_bytes()


def resume_in_silence(run):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(is kept as|lacks the rows)")
        case().run(run, resume=True)
    assert not list(run.glob("*earlier*"))


def assert_same_columns(run, other):
    ours, theirs = (parlbm.Results(path).diagnostics() for path in (run, other))
    for name in theirs.keys() - {"wall_seconds"}:
        assert np.array_equal(ours[name], theirs[name]), name


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_read_as_it_was_saved(way, run, runs):
    save(run / "diagnostics.csv", SAVED[way])
    assert_same_columns(run, runs / "half")
    resume_in_silence(run)
    assert_same_columns(run, runs / "whole")


@pytest.mark.parametrize("way", ADDED | SPOILT)
def test_a_table_that_cannot_be_carried_on_whole_is_kept(way, run, runs):
    saved = save(run / "diagnostics.csv", (ADDED | SPOILT)[way])
    with warnings.catch_warnings(), pytest.raises((parlbm.InputError, parlbm.ParlbmWarning), match=r"line \d"):
        warnings.simplefilter("error")
        parlbm.Results(run).diagnostics()
    with pytest.warns(parlbm.ParlbmWarning, match=r"line \d.* kept as 'diagnostics-earlier-1\.csv'"):
        case().run(run, resume=True)
    assert (run / "diagnostics-earlier-1.csv").read_bytes() == saved
    if way in ADDED:
        assert_same_columns(run, runs / "whole")


def test_a_header_in_capitals_gets_its_names_back(run, runs):
    save(run / "diagnostics.csv", str.upper)
    resume_in_silence(run)
    assert_same_columns(run, runs / "whole")


def test_missing_rows_are_named(run):
    save(run / "diagnostics.csv", lambda text: "".join(text.splitlines(keepends=True)[:4]))
    with pytest.warns(parlbm.ParlbmWarning, match="lacks the rows of steps 3 to"):
        case().run(run, resume=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_that_an_editor_only_saved_again_are_replaced(encoding, run):
    for name in ("case.toml", "fields.xdmf"):
        save(run / name, lambda text: text.replace("\n", "\r\n").encode(encoding))
    (run / "snapshots/000001.h5").unlink()
    resume_in_silence(run)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("case.toml", "[time]", "[time]  # as in my thesis"),
        ("case.toml", "end = 0.5", "end = 7"),
        ("case.toml", "end = 0.5", "end ="),
        ("fields.xdmf", 'Name="u1"', 'Name="axial"'),
        ("fields.xdmf", "<Domain>", "<Domain><!-- mine -->"),
    ],
)
def test_edited_text_is_kept(name, old, new, run):
    saved = save(run / name, lambda text: text.replace(old, new))
    with pytest.warns(parlbm.ParlbmWarning, match=f"{name}.* is kept as"):
        case().run(run, resume=True)
    assert (run / name.replace(".", "-earlier-1.")).read_bytes() == saved


@pytest.mark.parametrize("name", ["averages.h5", "spectra.h5"])
@pytest.mark.parametrize("fate", ["added to", "cut"])
def test_changed_averages_and_spectra_are_kept(name, fate, run, runs):
    if fate == "cut":
        (run / name).write_bytes((run / name).read_bytes()[:3000])
    else:
        with h5py.File(run / name, "r+") as file:
            file["mine"] = 1
    saved = (run / name).read_bytes()
    with pytest.warns(parlbm.ParlbmWarning, match=f"{name}.* is kept as"):
        case().run(run, resume=True)
    assert (run / name.replace(".", "-earlier-1.")).read_bytes() == saved
    ours, theirs = parlbm.Results(run), parlbm.Results(runs / "whole")
    assert np.array_equal(ours.spectra()["energy"][-1], theirs.spectra()["energy"][-1])
    assert np.array_equal(ours.averages()["uv"], theirs.averages()["uv"])


def test_a_damaged_snapshot_is_named_and_kept(run):
    (run / "snapshots/000001.h5").write_bytes(b"?")
    with pytest.warns(parlbm.ParlbmWarning, match=r"leaves out 1 of the snapshots.*000001\.h5"):
        case().run(run, resume=True)
    assert (run / "snapshots/000001.h5").read_bytes() == b"?"


def rock(path, width):
    mask = np.zeros((12, 16), bool)
    mask[4:8, 4 : 4 + width] = True
    np.save(path, mask)
    return path


def porous(picture, end):
    return parlbm.load_case("porous", {"grid.cells": [16, 12], "time.end": end, "obstacles.grains.file": str(picture)})


@pytest.mark.parametrize("fate", ["swapped", "edited", "spoilt"])
def test_another_picture_is_refused(fate, tmp_path):
    porous(rock(tmp_path / "a.npy", 4), 0.005).run(run := tmp_path / "run")
    picture, before = rock(tmp_path / ("b.npy" if fate == "swapped" else "a.npy"), 8), contents(run)
    if fate == "spoilt":
        picture.write_bytes(picture.read_bytes()[:150])
    with pytest.raises(parlbm.InputError, match=rf"Cannot resume.*grains\.file.*{picture.name}.*move this file away"):
        porous(picture, 0.01).run(run, resume=True)
    assert contents(run) == before


def test_a_picture_may_move_and_its_absence_is_told(tmp_path):
    picture, run = rock(tmp_path / "a.npy", 4), tmp_path / "run"
    porous(picture, 0.005).run(run)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*obstacles.grains.file")
        porous(picture.rename(tmp_path / "b.npy"), 0.01).run(run, resume=True)
    with pytest.warns(parlbm.ParlbmWarning, match=r"c\.npy' is not there"):
        porous(tmp_path / "c.npy", 0.015).run(run, resume=True)
    first, *_, last = parlbm.Results(run).snapshots
    assert last.time == 0.015 and np.array_equal(first["solid"], last["solid"])
