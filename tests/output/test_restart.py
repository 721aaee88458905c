import json
import math
import os
import shutil
import threading
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from flows import distance, eddies, simulate
from runs import assert_same_run, contents, small_case, stop_at

import parlbm
from parlbm.features.obstacles import projection
from parlbm.output import lock, stopping
from parlbm.output.rows import read_columns

METHODS = [
    {},
    {"scheme_space": "fourier", "model_epsilon": 0.1, "forcing_f1": "sin(9*t)*cos(2*y)"},
    {"solver_method": "fft", "scheme_time": "bpr353", "model_epsilon": 0.1},
    {"scheme_space": "weno3", "scheme_time": "dp1a242", "model_epsilon": 0.1},
    {"forcing_f1": "sin(9*t)*cos(2*y)"},
    {"forcing_f1": "(0.05 < t < 0.3)*cos(2*y)", "forcing_f2": "exp(-((t - 0.2)/0.1)^2)*sin(x)"},
]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_stopped_run_resumes_bit_for_bit(method, tmp_path):
    case = small_case(**method)
    assert case.run(tmp_path / "whole")
    for step in (2, 4, 7):
        assert not case.run(tmp_path / "parts", resume=True, on_start=stop_at(step))
    assert case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_work_after_the_checkpoint_is_replaced_not_doubled(tmp_path):
    small_case().run(tmp_path / "a", on_start=stop_at(4))
    early = (tmp_path / "a/checkpoint.h5").read_bytes()
    small_case().run(tmp_path / "a", resume=True)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b/checkpoint.h5").write_bytes(early)
    with (tmp_path / "b/diagnostics.csv").open("a") as table:
        table.write("17,0.9\0\0\0")
    small_case().run(tmp_path / "b", resume=True)
    assert_same_run(tmp_path / "a", tmp_path / "b")


def test_a_later_end_extends_a_finished_run(tmp_path):
    small_case().run(tmp_path / "whole")
    for end in (0.5, 0.5, 1.0):
        assert small_case(time_end=end).run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def test_a_resumed_run_may_change_its_method_and_needs_no_initial_file(tmp_path):
    small_case(time_end=0).run(tmp_path / "seed")
    seed = {"initial_file": str(tmp_path / "seed/snapshots/000000.h5")}
    small_case(time_end=0.5, **seed).run(tmp_path / "run")
    shutil.rmtree(tmp_path / "seed")
    with pytest.warns(parlbm.ParlbmWarning, match="scheme.time was gsa43 and is now bpr353"):
        small_case(scheme_time="bpr353", solver_method="fft", **seed).run(tmp_path / "run", resume=True)
    assert parlbm.Results(tmp_path / "run").diagnostics()["error_Linf"][-1] < 2e-3


def test_a_script_resumes(tmp_path):
    for end in (0.4, 0.8):
        parts = simulate((24, 16), until=0)
        with parlbm.Output(parts, tmp_path, resume=True) as output:
            assert (output.resumed, parts.time) == (end == 0.8, end - 0.4)
            parts.run(end)
    whole = simulate((24, 16), until=0.4)
    whole.run(0.8)
    assert np.array_equal(whole.gather("u1"), parts.gather("u1"))


def test_a_script_is_told_that_its_edited_initial_flow_is_ignored(tmp_path):
    def resume(velocity, **options):
        run = simulate((24, 16), velocity, until=0, **options)
        with parlbm.Output(run, tmp_path, resume=True), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            run.run(run.time + 0.1)
        return run.time

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The initial flow")
        for velocity in (eddies, None, (0, 0)):
            resume(velocity)
        resume(eddies, solver="fft")
    with pytest.warns(parlbm.ParlbmWarning, match="initial flow is not the one"):
        assert resume(lambda x, y: eddies(x + 1e-4, y)) == pytest.approx(0.5)


def unstable_case(**time):
    flow = {"u1": "cos(y) + 0.3*sin(2*y + x)", "u2": "0.2*sin(x)"}
    tables = {"grid": {"cells": [48, 32]}, "model": {"viscosity": 0.002}, "initial": flow, "time": time}
    output = {"checkpoint_minutes": 0, "every": 1}
    return parlbm.load_case(tables | {"forcing": {"f1": "0.3*sin(t)*sin(2*y)"}, "output": output})


def test_a_mended_step_resumes_from_before_the_growth(tmp_path):
    with pytest.warns(parlbm.ParlbmWarning, match="past the stable one"):
        unstable_case(end=2, step=0.5).run(tmp_path / "run")
    with pytest.warns(parlbm.ParlbmWarning, match="may be spoilt"):
        unstable_case(end=3, step=0.5).run(tmp_path / "run", resume=True)
    with pytest.warns(parlbm.ParlbmWarning, match="goes back to t = 0,"):
        unstable_case(end=1).run(tmp_path / "run", resume=True)
    aside = (tmp_path / "run/earlier-1").rename(tmp_path / "aside")
    assert parlbm.Results(aside).times == [1, 2, 3]
    as_it_began = {"scheme.time": "ars443", "scheme.alpha": "top speed"}
    unstable_case(end=1).with_overrides(as_it_began).run(tmp_path / "fresh")
    assert_same_run(tmp_path / "fresh", tmp_path / "run", tolerance=1e-7)


@pytest.fixture
def finished(tmp_path):
    small_case(time_end=0.5).run(tmp_path)
    return tmp_path


def assert_refused(directory, message, **changes):
    before = contents(directory)
    with pytest.raises(parlbm.InputError, match=message):
        small_case(**changes).run(directory, resume=True)
    assert contents(directory) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid_cells": 32}, r"grid.cells was \[40, 24\] and is now \[32, 32\]"),
        ({"model_tau": 0.1}, "model.tau was 0.04 and is now 0.1"),
        ({"scheme_space": "weno3"}, "scheme.space was staggered4"),
        ({"parameters_U": 2}, "parameters.U was 1.0"),
        ({"time_end": 0.25}, "already reached t = 0.5"),
    ],
)
def test_another_problem_is_refused(change, message, finished):
    assert_refused(finished, message, **change)


@pytest.mark.parametrize("damage", ["empty", "cut", "bit", "newer"])
def test_a_damaged_or_newer_checkpoint_is_refused(damage, finished):
    path = finished / "checkpoint.h5"
    if damage in ("empty", "cut"):
        os.truncate(path, 0 if damage == "empty" else path.stat().st_size // 2)
    else:
        with h5py.File(path, "r+") as file:
            if damage == "bit":
                file["u2"][3, 5] = np.nextafter(file["u2"][3, 5], 9)
            else:
                file.attrs["format_version"] = 99
    assert_refused(finished, "format version 99.*Upgrade" if damage == "newer" else "is damaged")


def test_a_blow_up_leaves_the_last_checkpoint(finished):
    before = (finished / "checkpoint.h5").read_bytes()
    with pytest.warns(parlbm.ParlbmWarning), pytest.raises(parlbm.RunError, match="blew up"):
        small_case(time_step=1, time_end=99, output_every=None).run(finished, resume=True)
    assert (finished / "checkpoint.h5").read_bytes() == before
    assert all(np.isfinite(column).all() for column in parlbm.Results(finished).diagnostics().values())


STORED = Path(__file__).parents[1] / "stored"
CORRECTED = "format-3-exits"
"""Its outflows now hold a pressure, so a fresh run is another flow."""
WITH_FREE_BODIES = "format-3-bodies"
"""Their added mass lagged, so a fresh run is only near it."""


@pytest.mark.parametrize("name", sorted({path.name for path in STORED.iterdir()} - {CORRECTED, WITH_FREE_BODIES}))
def test_a_stored_run_opens_and_resumes(name, tmp_path, monkeypatch):
    """Each was written by the first release of its format, and must never be written again."""
    if name.startswith("format-2"):  # whose obstacles had one projection a stage
        monkeypatch.setattr(projection, "SLIP", math.inf)
    directory = Path(shutil.copytree(STORED / name, tmp_path / "run"))
    assert parlbm.Results(directory).times == [0, 0.25]
    assert parlbm.load_case(directory / "case.toml", {"time.end": 0.5}).run(directory, resume=True)
    assert not list(directory.glob("*earlier*"))
    parlbm.load_case(directory / "case.toml").run(tmp_path / "fresh")
    resumed, fresh = (parlbm.Results(path) for path in (directory, tmp_path / "fresh"))
    assert distance(resumed.at(0.5)["u1"], fresh.at(0.5)["u1"]) < 1e-7
    for scalar in {"T", "dye"} & set(fresh.at(0.5).fields):
        assert distance(resumed.at(0.5)[scalar], fresh.at(0.5)[scalar]) < 1e-7
    for mean in fresh.averages().fields if (directory / "averages.h5").exists() else ():
        assert distance(resumed.averages()[mean], fresh.averages()[mean]) < 1e-7
    for path in (*directory.glob("*/*.csv"), *directory.glob("profiles.csv")):
        table = read_columns(tmp_path / "fresh" / path.relative_to(directory))
        assert all(distance(values, table[column]) < 1e-7 for column, values in read_columns(path).items())
    if (directory / "spectra.h5").exists():
        assert distance(resumed.spectra()["energy"], fresh.spectra()["energy"]) < 1e-7


@pytest.mark.filterwarnings("ignore::parlbm.ParlbmWarning")
def test_stored_free_bodies_go_on_from_where_they_were(tmp_path):
    directory = Path(shutil.copytree(STORED / WITH_FREE_BODIES, tmp_path / "run"))
    stored = parlbm.Results(directory).diagnostics()
    case = parlbm.load_case(directory / "case.toml", {"time.end": 0.5})
    assert case.run(directory, resume=True) and case.run(tmp_path / "fresh") and not list(directory.glob("*earlier*"))
    resumed, fresh = (parlbm.Results(path) for path in (directory, tmp_path / "fresh"))
    rows, last = resumed.diagnostics(), stored["time"].size - 1
    for place, velocity in [
        ("egg_x", "egg_u1"),
        ("egg_y", "egg_u2"),
        ("bubble_x", "bubble_u1"),
        ("bubble_y", "bubble_u2"),
    ]:
        assert rows[place][last] == stored[place][last]
        mean_velocity = np.diff(rows[place])[last] / rows["dt"][last + 1]
        assert mean_velocity == pytest.approx(rows[velocity][last : last + 2].mean(), abs=0.1)
        assert rows[place][-1] == pytest.approx(fresh.diagnostics()[place][-1], abs=0.05)
    assert distance(rows["paddle_x"], 3.71 + 2 * rows["time"]) < 1e-12
    assert resumed.averages().since == 0 and resumed.surfaces("egg")["area"].size and resumed.lines("through")["c"].size


@pytest.mark.filterwarnings("error::parlbm.ParlbmWarning", "ignore:The start launches sound")
def test_stored_outflows_hold_a_pressure_once_resumed(tmp_path):
    directory = Path(shutil.copytree(STORED / CORRECTED, tmp_path / "run"))
    case = parlbm.load_case(directory / "case.toml", {"time.end": 6})
    assert case.run(directory, resume=True) and case.run(tmp_path / "fresh")
    resumed, fresh = (parlbm.Results(path).diagnostics()["x_max_flow"] for path in (directory, tmp_path / "fresh"))
    assert resumed[16] > 0.45 and resumed[-1] == pytest.approx(fresh[-1], abs=1e-3) and fresh[-1] < 0.36


@pytest.mark.filterwarnings("error::parlbm.ParlbmWarning", "ignore::parlbm.errors.GridWarning")
@pytest.mark.parametrize("by_script", [False, True])
def test_a_run_keeps_the_defaults_that_it_began_with_when_its_own_case_resumes_it(by_script, tmp_path):
    record, directory = (Path(shutil.copytree(STORED / "format-3-defaults", tmp_path / name)) for name in "ab")
    parlbm.load_case(record / "case.toml", {"time.end": 0.75}).run(record, resume=True)
    tables = {
        "grid": {"cells": [24, 12], "length": [2, 1]},
        "model": {"viscosity": 0.02},
        "solver": {"method": "fft"},
        "boundaries": {"x_min": {"u1": "4*y*(1 - y)"}, "x_max": "outflow", "y": "no-slip"},
        "obstacles": {"rod": {"level": "hypot(x - 0.7, y - 0.45) - 0.2"}},
        "scalars": {"T": {"initial": "tanh(3*(x - 0.6))", "diffusivity": 0.002}},
        "output": {"every": 0.25, "fields": ["u1", "u2", "T"]},
    }
    for end in (0.5, 0.75):
        case = parlbm.load_case(tables, {"time.end": end, "time.step": 1 / 64})
        if by_script:
            with case.simulation() as run, parlbm.Output(run, directory, **tables["output"], resume=True):
                run.run(end)
        else:
            case.run(directory, resume=True)
    case.run(tmp_path / "new")
    kept, recorded, new = (parlbm.Results(path).at(0.75)["T"] for path in (directory, record, tmp_path / "new"))
    assert distance(kept, recorded) < 1e-12 and distance(kept, new) > 0.1
    assert not list(directory.glob("*earlier*"))


def test_a_stored_obstacle_that_leaked_is_tight_once_resumed(tmp_path):
    directory = Path(shutil.copytree(STORED / "format-2-obstacle", tmp_path / "run"))
    case = parlbm.load_case(directory / "case.toml", {"time.end": 0.5})
    assert case.run(directory, resume=True)
    assert case.run(tmp_path / "fresh")
    assert distance(*(parlbm.Results(path).at(0.5)["u1"] for path in (directory, tmp_path / "fresh"))) < 1e-2


@pytest.mark.parametrize("alive", [True, False])
def test_a_lock_from_another_machine_counts_while_it_is_touched(alive, finished, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 1.0)
    path, done = finished / ".lock", threading.Event()
    path.write_text(json.dumps({"host": "node7", "machine": "elsewhere", "pid": 1, "started": 0}))

    def beat():
        while alive and not done.wait(0.05):
            os.utime(path)

    threading.Thread(target=beat).start()
    try:
        if alive:
            assert_refused(finished, "in use by another parlbm job .process 1 on node7")
        else:
            assert small_case().run(finished, resume=True)
    finally:
        done.set()


def test_a_job_that_lost_its_lock_writes_nothing_more(tmp_path):
    with pytest.raises(parlbm.RunError, match="taken over"):
        small_case().run(tmp_path, on_start=lambda *_: (tmp_path / ".lock").write_text("another"))
    assert parlbm.Results(tmp_path).times == [0]


def test_nor_does_one_whose_successor_has_already_finished(tmp_path):
    with pytest.raises(parlbm.RunError, match="taken over"):
        small_case().run(tmp_path / "a", on_start=lambda *_: small_case().run(tmp_path / "a", resume=True))
    small_case().run(tmp_path / "b", on_start=lambda *_: (tmp_path / "b/.lock").unlink())  # which alone is harmless
    assert_same_run(tmp_path / "a", tmp_path / "b")


def test_results_are_kept_when_their_checkpoint_is_gone(finished):
    (finished / "checkpoint.h5").unlink()
    before = contents(finished)
    with pytest.warns(parlbm.ParlbmWarning, match="starts again"):
        assert small_case().run(finished, resume=True)
    assert contents(finished / "earlier-1") == before


def test_the_case_of_a_copied_run_continues_the_copy(finished, tmp_path_factory):
    copy = shutil.copytree(finished, tmp_path_factory.mktemp("copies") / "copy")
    parlbm.load_case(copy / "case.toml", {"time.end": 0.75}).run(resume=True)
    assert (parlbm.Results(finished).times[-1], parlbm.Results(copy).times[-1]) == (0.5, 0.75)


@pytest.mark.parametrize(("reply", "seconds"), [("1-02:03:04", 93784), ("5:07", 307), ("UNLIMITED", np.inf), ("", 100)])
def test_slurms_time_limit(reply, seconds, tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\necho {reply}\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "12")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 100))
    assert stopping.slurm_seconds_left() == pytest.approx(seconds, rel=0.2 if not reply else 0)


@pytest.mark.parametrize("began", ["gsa43", "ars443"])
def test_a_resumed_run_keeps_the_default_tableau_that_it_began_with(began, tmp_path):
    """Also where it would now choose the other: an older release began it, or its step was fixed meanwhile."""
    small_case(scheme_time=began).run(tmp_path / "whole")
    small_case(scheme_time=began, time_end=0.5).run(tmp_path / "parts")
    shutil.copytree(tmp_path / "parts", tmp_path / "fixed")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        small_case().run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    small_case(time_step=0.05).run(tmp_path / "fixed", resume=True)
    assert parlbm.load_case(tmp_path / "fixed/case.toml").settings["scheme"]["time"] == began


def test_a_scripts_case_toml_does_not_start_from_rest(tmp_path):
    parlbm.Output(simulate(16, until=0), tmp_path).close()
    with pytest.raises(parlbm.InputError, match="a script made"):
        parlbm.load_case(tmp_path / "case.toml", {"time.end": 1})
