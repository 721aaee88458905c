"""A name means the same wherever it is typed, and a path keeps its spelling."""

import numpy as np
import pytest

import parlbm

MICRO = "5 \u00b5m"
BASE = {"grid": {"cells": [16, 12]}, "model": {"viscosity": 0.1}, "time": {"end": 0.1, "step": 0.05}}


def tables(obstacle, scalar, probe):
    return BASE | {
        "obstacles": {obstacle: {"level": "hypot(x - 3, y - 3) - 1"}},
        "scalars": {scalar: {"diffusivity": 0.1, obstacle: 1}},
        "forcing": {"f1": f"sin(y) + {scalar}"},
        "output": {"fields": ["u1", scalar], "probes": {probe: [1, 1]}, "averages": {probe: scalar}},
    }


def test_such_names_give_the_result_of_plain_ones(tmp_path):
    parlbm.load_case(tables("rod", "c", "p")).run(tmp_path / "plain")
    for end in (0.05, 0.1):
        parlbm.load_case(tables(MICRO, "CO₂", "m²"), {"time.end": end}).run(tmp_path / "odd", resume=True)
    plain, odd = parlbm.Results(tmp_path / "plain"), parlbm.Results(tmp_path / "odd")
    assert plain.at()["c"].max() > 0.9
    assert odd.at()["CO₂"] == pytest.approx(plain.at()["c"])
    assert odd.averages()["m²"] == pytest.approx(plain.averages()["p"])
    for ours, theirs in ((f"{MICRO}_force1", "rod_force1"), ("m²_CO₂", "p_c"), ("CO2_mean", "c_mean")):
        assert odd.diagnostics()[ours] == pytest.approx(plain.diagnostics()[theirs])


@pytest.mark.parametrize("spelling", [MICRO, "5 \u03bcm"])
def test_an_override_finds_a_name_in_either_spelling(spelling):
    changes = {f"scalars.c.{spelling}": 2, f"output.probes.{spelling}": None}
    settings = parlbm.load_case(tables(MICRO, "c", MICRO), changes).settings
    assert float(settings["scalars"]["c"]["5 \u03bcm"]) == 2
    assert "probes" not in settings["output"]


def test_a_script_and_its_initial_file_may_use_them(tmp_path):
    np.savez(tmp_path / "start.npz", **{"CO₂": np.full((12, 16), 0.25)})
    simulation = parlbm.Simulation(
        parlbm.Grid((16, 12)), file=tmp_path / "start.npz", scalars={"CO₂": {}}, diagnostics={"gas": "CO₂"}, step=0.1
    )
    assert simulation.diagnostics["gas"] == pytest.approx(0.25)


@pytest.mark.parametrize(("table", "value"), [("parameters", 9), ("scalars", {"initial": 9})])
def test_a_name_that_an_expression_would_read_as_a_power_is_refused_there(table, value):
    case = BASE | {"parameters": {"N": 2}, "forcing": {"f1": "N²*sin(y)"}}
    with pytest.raises(parlbm.InputError, match=r"forcing\.f1.*N² is a power.*Write N2"):
        parlbm.load_case(case, {f"{table}.N²": value})
    case[table] = case.get(table, {}) | {"N²": value}
    with pytest.raises(parlbm.InputError, match="N² is a power"):
        parlbm.load_case(case)
    assert "N2" in parlbm.load_case(case, {"forcing.f1": "N2*sin(N*y)"}).settings[table]


@pytest.mark.parametrize("name", ["2026_01", "0x10", "+5", "0.10", "1e3", "2026-01-05", "true", "007", "12"])
def test_a_bare_path_keeps_its_spelling(name, tmp_path):
    path = tmp_path / "flow.toml"
    path.write_text(
        f"grid.cells = 16\ntime = {{ end = 1 }}\nobstacles.a = {{ file = {name} }}\noutput.directory = {name}  # here\n"
        f"model.viscosity = 1\n[initial]\nFile={name}\n"
    )
    changes = [f"output.directory={name}", f"initial.file={name}", f"obstacles.a={{file={name}}}"]
    for case in (parlbm.load_case(path), parlbm.load_case(path, changes)):
        found = (case.directory, case.settings["initial"]["file"], case.settings["obstacles"]["a"]["file"])
        assert [str(one).rpartition("/")[2] for one in found] == [name] * 3
