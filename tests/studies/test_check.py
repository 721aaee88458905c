"""`parlbm check`. Its figures for memory and time are compared with real runs by benchmarks/estimates.py."""

import importlib
import warnings

import numpy as np
import pytest
from facets import binary, brick
from mixed import Mixture

import parlbm
from parlbm import cli


@pytest.fixture(autouse=True)
def small_samples(monkeypatch, tmp_path):
    module = importlib.import_module("parlbm.studies.check")
    monkeypatch.setattr(module, "SAMPLE", 4000)
    monkeypatch.setattr(module, "_PREVIEW", {2: 600, 3: 600})
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("taylor-green", {"grid.cells": [128, 96], "time.end": 1, "output.every": 0.25}),
        ("cavity", {"grid.cells": [80, 72], "grid.stretch.y": 0.8, "time.end": 1, "output.every": 0.5}),
    ],
)
def test_a_coarse_sample_foretells_the_steps_and_the_files(name, changes, tmp_path):
    report = parlbm.check(name, changes)
    assert np.prod(report.sample) <= 4000
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["setup.png"]
    assert parlbm.load_case(name, changes).run()
    history = parlbm.Results(report.picture.parent).diagnostics()
    assert report.first_step == pytest.approx(history["dt"][1], rel=0.15)
    assert report.steps == pytest.approx(history["step"][-1], rel=0.15)
    written = sum(path.stat().st_size for path in tmp_path.rglob("*.h5"))
    assert written < report.disk_bytes < 2 * written  # it has room for a third checkpoint


def test_a_job_far_too_large_for_this_machine_is_described(tmp_path, capsys):
    (tmp_path / "brick.stl").write_bytes(binary(brick([2, -1, -2], [5, 1, 2])))
    changes = ["grid.cells=[20000, 7000, 14000]", "grid.stretch={}", "obstacles.brick.file=brick.stl", "time.end=0.1"]
    assert cli.main(["check", "sphere", "--ranks", "65536", *(f"--set={change}" for change in changes)]) == 0
    said = capsys.readouterr().out
    assert "Cells across brick: 3000 × 1000 × 4000" in said and "Cells across sphere: 1000 × 500 × 1000" in said
    assert "leaves unchecked" in said and "TB in all" in said


def test_what_only_the_sample_finds_is_no_warning_and_no_refusal():
    changes = {"grid.cells": [4400, 820], "time.end": 0.01}
    with warnings.catch_warnings():
        warnings.simplefilter("error", parlbm.ParlbmWarning)
        fin = parlbm.check(
            "cylinder", changes | {"obstacles.cylinder.level": "max(abs(x - 0.3) - 0.1, abs(y - 0.2013) - 0.002)"}
        )
        pin = parlbm.check("cylinder", changes | {"obstacles.cylinder.level": "hypot(x - 0.3, y - 0.2013) - 0.002"})
        slit = parlbm.check(
            "cylinder", changes | {"obstacles.cylinder.level": "max(abs(x - 0.3) - 0.1, 0.002 - abs(y - 0.2013))"}
        )
    assert fin.cells_across["cylinder"] == pytest.approx([400, 8], rel=0.01) and not fin.doubts
    assert "obstacle 'cylinder'" in pin.doubts[0]
    assert "block the way" in slit.doubts[-1] and np.isnan(slit.seconds)


def test_a_map_that_folds_only_the_sample_is_no_refusal():
    changes = {"grid.cells": 2000, "time.end": 0.01}
    report = parlbm.check("cavity", changes | {"grid.stretch.y": "0.997*s^2 + 0.003*s"})
    assert "change their width too fast" in report.doubts[0]
    with pytest.raises(parlbm.InputError, match="change their width too fast"):
        parlbm.check("cavity", changes | {"grid.stretch.y": "(1 - cos(pi*s))/2"})


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.cells": 1024, "time.step": 0.02}, "past the stable one"),
        ({"grid.cells": 1021, "solver.method": "fft"}, "prime factor"),
        ({"grid.cells": 1024, "initial.u1": "y"}, "not periodic"),
    ],
)
def test_the_warnings_are_those_of_the_jobs_own_grid(changes, message):
    with pytest.warns(parlbm.ParlbmWarning, match=message):
        parlbm.check("taylor-green", changes | {"time.end": 0.1})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["taylor-green", "--ranks", "4099"], "cannot be split"),
        (["taylor-green", "--set", "initial.u1=log(x - 1)"], "must be finite"),
        (["cavity", "--set", "grid.cells=2000", "--set", "boundaries.x_min={ u1 = 1 }"], "more fluid enters"),
    ],
)
def test_the_refusals_are_those_of_the_start(words, message, capsys):
    assert cli.main(["check", *words]) == 2
    assert message in capsys.readouterr().err


def steps_foretold_and_taken(tables, changes=None):
    case = parlbm.load_case(tables, changes or {})
    with case.simulation() as run:
        run.run(case.end)
        return parlbm.check(case).steps, run.steps


@pytest.mark.parametrize(
    "changes",
    [
        {"boundaries.y_max": {"u1": "tanh(4*t)"}},
        {"scalars.c.source": "1 - c"},
        {"model.extra_viscosity": "0.01*strain"},
    ],
)
def test_the_short_steps_of_a_start_count_only_once(changes):
    shear = {"grid": {"cells": 16, "length": 1}, "model": {"viscosity": 0.01}, "time": {"end": 1}}
    shear |= {"initial": {"u1": "sin(2*pi*y)", "u2": 0}, "boundaries": {"y": "no-slip"}}
    foretold, taken = steps_foretold_and_taken(shear, changes)
    assert foretold == pytest.approx(taken, rel=0.3)


@pytest.mark.long
def test_nine_in_ten_generated_cases_are_foretold_within_a_factor_of_3():
    ratios = []
    for mixture in [mixture for mixture in map(Mixture, range(30)) if mixture.dimensions == 2]:
        mixture.cells = [4 * n for n in mixture.cells]  # finer than the preview
        ratios.append(np.divide(*steps_foretold_and_taken(mixture.tables(), {"time.step": None, "time.end": 0.25})))
    assert np.mean(np.abs(np.log(ratios)) < np.log(3)) >= 0.9, ratios
