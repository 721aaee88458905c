"""Columns, probes, averages and spectra."""

import shutil

import h5py
import numpy as np
import pytest
from flows import distance, eddies, orders, solid, velocity_of
from runs import assert_same_run, contents, stop_at
from waves import SINCE, wave_case, wave_errors

import parlbm

PLANE = (24, 20)


@pytest.mark.parametrize(
    ("cells", "space", "error"),
    [((12, 10), "fourier", 1e-8), ((12, 10, 8), "fourier", 3e-8), ((48, 40), "staggered6", 3e-7)],
)
def test_a_decaying_wave_meets_its_exact_values(tmp_path, cells, space, error):
    wave_case(cells, space).run(tmp_path)
    errors = wave_errors(tmp_path)
    assert errors.pop("averages") < 1e-4  # the trapezoidal rule's, with steps of 0.03
    assert max(errors.values()) < error


def test_averages_are_of_second_order_in_the_step(tmp_path):
    errors = []
    for step in (0.025, 0.0125):
        wave_case((12, 10), "fourier", time_max_step=step).run(tmp_path, overwrite=True)
        errors.append(wave_errors(tmp_path)["averages"])
    assert orders(errors) == pytest.approx(2, abs=0.02)


def probe_error(directory, cells, places, velocity, **options):
    """At the start, against the given velocity and, if there is one, the scalar c = u1."""
    probes = {f"p{n}": at for n, at in enumerate(places)}
    with parlbm.Simulation(parlbm.Grid(cells), parlbm.Model(viscosity=0.1), velocity, project=False, **options) as flow:
        parlbm.Output(flow, directory, probes=probes, overwrite=True).close()
    row = parlbm.Results(directory).diagnostics()
    exact = {f"u{i + 1}": part for i, part in enumerate(velocity(*places.T))}
    exact |= dict.fromkeys(options.get("scalars", ()), exact["u1"])
    return max(distance([row[f"{probe}_{name}"][0] for probe in probes], exact[name]) for name in exact)


@pytest.mark.parametrize(
    ("space", "order"), {"lf1": 2, "weno3": 4, "weno5": 6, "staggered2": 2, "staggered4": 4, "staggered6": 6}.items()
)
def test_probes_have_the_order_of_the_scheme(tmp_path, space, order):
    places = np.random.default_rng(0).uniform(0, 2 * np.pi, (200, 2))
    errors = [probe_error(tmp_path, (3 * n, 4 * n), places, eddies, space=space) for n in (8, 16)]
    assert orders(errors) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(("space", "order"), {"staggered2": 2, "staggered4": 4}.items())
def test_probes_keep_their_order_up_to_a_wall(tmp_path, space, order):
    def velocity(x, y):
        return np.sin(x / 2) * np.exp(y / 6), np.sin(y / 2) * np.cos(x / 3 + 1)

    near = np.r_[0, 0.02, 0.1, 0.25, 3, 2 * np.pi - np.array([0.25, 0.1, 0.02, 0])]
    places = np.array([(x, y) for x in near for y in near])
    options = {"boundaries": {"x": "free-slip", "y": "free-slip"}, "space": space}
    options["scalars"] = {"c": {"initial": lambda x, y: velocity(x, y)[0]}}
    errors = [probe_error(tmp_path, (3 * n, 4 * n), places, velocity, **options) for n in (8, 16)]
    assert orders(errors) > order - 0.25


def test_a_probe_on_an_inflow_reads_what_flows_in(tmp_path):
    tables = {
        "grid": {"cells": [24, 16], "length": [2, 1]},
        "model": {"viscosity": 0.05},
        "boundaries": {"x_min": {"u1": "(1 + t)*4*y*(1 - y)"}, "x_max": "outflow", "y": "no-slip"},
        "time": {"end": 0.1},
        "output": {"probes": {"inlet": [0, 0.3]}},
    }
    parlbm.load_case(tables).run(tmp_path)
    rows = parlbm.Results(tmp_path).diagnostics()
    assert rows["inlet_u1"] == pytest.approx((1 + rows["time"]) * 0.84, abs=1e-12)


@pytest.mark.parametrize("space", ["weno5", "staggered6", "fourier"])
def test_columns_take_functions_and_any_field(space):
    given = {
        "stress": lambda x, y, t, u1, u2: u1 * u2,
        "spin": lambda x, y, t, vorticity: vorticity**2 / 2,
        "mode": lambda x, y, t, pressure: pressure * np.cos(2 * x),
        "drift": "u1",
    }

    def vortex(x, y):
        return 0.5 - np.cos(x) * np.sin(y), 0.2 + np.sin(x) * np.cos(y)

    grid, model = parlbm.Grid((48, 40)), parlbm.Model(viscosity=0.1)
    with parlbm.Simulation(grid, model, vortex, space=space, diagnostics=given, force=(0.3, 0)) as simulation:
        simulation.run(0.2)
        row, decay, drift = simulation.diagnostics, np.exp(-0.08), 0.56
    exact = {"stress": 0.2 * drift, "spin": decay / 2, "mode": -decay / 8 * np.cos(2 * 0.106), "drift": drift}
    exact |= {"dissipation": 0.1 * decay, "power": 0.3 * drift, "random_power": 0}
    assert {name: row[name] for name in exact} == pytest.approx(exact, abs=1e-4)


def test_a_column_is_a_mean_over_the_fluid():
    tables = {
        "grid": {"cells": [24, 16], "length": [3, 1]},
        "model": {"viscosity": 0.1},
        "obstacles": {"block": {"level": "abs(x - 2.5) - 0.5"}},
        "diagnostics": {"one": "1", "centre": "x"},
        "time": {"end": 1},
    }
    with parlbm.load_case(tables).simulation() as simulation:
        row, x = simulation.diagnostics, simulation.grid.x
        x = x[~simulation.gather("solid")[0].astype(bool)]
    assert (row["one"], row["centre"]) == pytest.approx((1, x.mean()))
    assert 15 <= x.size <= 17


@pytest.mark.parametrize(
    ("cells", "velocity", "space"),
    [((24, 15), eddies, "weno3"), ((25, 16), eddies, "fourier"), ((12, 15, 10), solid, "fourier")],
)
def test_a_simulation_has_the_spectrum_of_its_snapshot(tmp_path, cells, velocity, space):
    grid = parlbm.Grid(cells, (4 * np.pi, 2 * np.pi, 2 * np.pi)[: len(cells)])
    with parlbm.Simulation(grid, velocity=velocity, space=space) as simulation, parlbm.Output(simulation, tmp_path):
        simulation.run(0.5)
        k, energy = parlbm.energy_spectrum(simulation)
        assert energy.sum() * k[1] == pytest.approx(simulation.diagnostics["energy"], rel=1e-13)
    assert distance((k, energy), parlbm.energy_spectrum(parlbm.Results(tmp_path).at())) < 1e-13


@pytest.mark.parametrize(
    ("cells", "space", "error"),
    [
        ((40, 36), "fourier", 1e-6),
        ((96, 80), "weno5", 5e-3),
        ((40, 36), "staggered4", 1e-6),
        ((20, 18, 16), "fourier", 1e-6),
        ((20, 18, 16), "staggered2", 1e-6),
    ],
)
def test_the_flux_is_what_the_larger_scales_lose(tmp_path, cells, space, error):
    grid, dt = parlbm.Grid(cells, (7.0, 6.0, 5.0)[: len(cells)]), 1e-4
    options = {"space": space, "random_start": {"wavenumber": 2}} | ({} if space == "weno5" else {"dissipation": 0})
    with parlbm.Simulation(grid, parlbm.Model(0.0), **options) as flow, parlbm.Output(flow, tmp_path, spectra=dt):
        flow.run(2 * dt)
    spectra = parlbm.Results(tmp_path).spectra()
    before, _, after = spectra["energy"].cumsum(axis=1) * spectra["k"][1]
    assert distance(spectra["flux"][1], (before - after) / (2 * dt)) < error * np.abs(spectra["flux"]).max()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    wave_case(PLANE, "staggered4").run(directory := tmp_path_factory.mktemp("whole"))
    return directory


def test_results_give_all_to_xarray(whole):
    pytest.importorskip("xarray")
    results = parlbm.Results(whole)
    means, spectra, rows = (results.to_xarray(what) for what in ("averages", "spectra", "diagnostics"))
    assert (means.uv.dims, means.since, means.until) == (("y", "x"), SINCE, 1)
    assert abs(means.clock - means.x - 0.65).max() < 1e-13
    assert spectra.energy.sel(time=0, k=2) == pytest.approx(0.2)
    assert rows.low_c.sel(time=0) == pytest.approx(3)
    assert results.to_xarray().c.dims == ("time", "y", "x")
    with pytest.raises(parlbm.InputError, match="spectra"):
        results.to_xarray("spectrum")


def test_xarray_opens_the_files_themselves(whole):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    for what in ("averages", "spectra"):
        with xarray.open_dataset(whole / f"{what}.h5", engine="h5netcdf") as file:
            assert file.equals(parlbm.Results(whole).to_xarray(what))


def test_measuring_leaves_the_flow_alone(tmp_path):
    flows = []
    for measured in (False, True):
        columns = {"p": "pressure", "psi": "stream"} if measured else {}
        asked = {"probes": {"a": (1, 2)}, "averages": columns, "spectra": 0.1} if measured else {"every": 0.1}
        with (
            parlbm.Simulation(parlbm.Grid(PLANE), velocity=eddies, diagnostics=columns) as simulation,
            parlbm.Output(simulation, tmp_path, overwrite=True, **asked),
        ):
            simulation.run(0.5)
            flows.append(velocity_of(simulation))
    assert np.array_equal(*flows)


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_stops_change_nothing(tmp_path, space):
    """Before the averages begin, as they do, and later."""
    case = wave_case(PLANE, space, output_averages={"uv": "u1*u2*t", "p": "pressure^2", "c": "exp(c)"})
    case.run(tmp_path / "whole")
    first = parlbm.Results(tmp_path / "whole").diagnostics()["time"].tolist().index(SINCE)
    for step in (4, first, first + 8):
        assert not case.run(tmp_path / "parts", resume=True, on_start=stop_at(step))
    assert case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


WALLED = {
    "grid": {"cells": 16},
    "model": {"viscosity": 0.1},
    "boundaries": {"y": "no-slip"},
    "time": {"end": 2},
    "output": {"averages": {"p": "pressure"}, "probes": {"m": [1, 2]}},
}
STIRRED = {"initial.u1": "cos(y) + 0.3*noise(1)", "initial.u2": "0.5*sin(x)", "solver.method": "fft"}
NEARLY_HYDROSTATIC = {"initial.u1": "0.01*noise()", "initial.u2": 0, "forcing.f2": -9.81, "time.max_step": 0.2}


@pytest.mark.parametrize("changes", [STIRRED, NEARLY_HYDROSTATIC])
def test_the_pressure_depends_on_neither_a_stop_nor_who_asks_first(tmp_path, changes):
    """It depends on the dissipation's speed and on the solver's tolerance, which both follow the flow."""
    parlbm.load_case(WALLED, changes).run(tmp_path / "plain")
    case = parlbm.load_case(WALLED, changes | {"diagnostics.pu": "pressure*u1"})
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(4))
    assert case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    assert np.array_equal(*(parlbm.Results(tmp_path / name).diagnostics()["m_pressure"] for name in ("plain", "whole")))


@pytest.fixture
def stopped(tmp_path):
    """After the averages began."""
    assert not wave_case(PLANE, "staggered4").run(tmp_path / "run", on_start=stop_at(15))
    return tmp_path / "run"


def test_files_that_are_ahead_of_the_checkpoint_are_made_again(whole, stopped):
    """As after a kill between writing those and it."""
    for name in ("spectra.h5", "averages.h5", "diagnostics.csv"):
        shutil.copy(whole / name, stopped)
    wave_case(PLANE, "staggered4").run(stopped, resume=True)
    assert_same_run(whole, stopped)


def test_a_resume_may_add_and_remove_probes_and_columns(whole, stopped):
    probes = {"seam": [5.25, 0.51], "new": [1.234, 2.1]}
    case = wave_case(PLANE, "staggered4", output_probes=probes, diagnostics_more="u1*u2")
    with pytest.warns(parlbm.ParlbmWarning, match="changed settings"):
        case.run(stopped, resume=True)
    ours, theirs = parlbm.Results(stopped).diagnostics(), parlbm.Results(whole).diagnostics()
    assert np.isnan([ours["new_c"][:16], ours["more"][:16]]).all()
    assert np.isnan(ours["inside_c"][16:]).all()
    assert np.array_equal(np.r_[ours["inside_c"][:16], ours["new_c"][16:]], theirs["inside_c"])
    assert np.array_equal(ours["more"][16:], theirs["uv"][16:])
    assert all(np.array_equal(ours[name], theirs[name]) for name in ("energy", "seam_u2", "late"))
    assert np.array_equal(parlbm.Results(stopped).averages()["uv"], parlbm.Results(whole).averages()["uv"])


def test_the_other_averages_go_on_when_one_is_removed(whole, stopped):
    with pytest.warns(parlbm.ParlbmWarning, match="those that are left go on"):
        wave_case(PLANE, "staggered4", output_averages={"uv": "u1*u2"}).run(stopped, resume=True)
    means = parlbm.Results(stopped).averages()
    assert (means.fields, means.since) == (("uv",), SINCE)
    assert np.array_equal(means["uv"], parlbm.Results(whole).averages()["uv"])
    assert "clock" in parlbm.Snapshot(stopped / "averages-earlier-1.h5").fields


@pytest.mark.parametrize(
    ("changes", "since"),
    [({"output_averages": {"clock": "t + x", "new": "u2"}}, None), ({"output_average_from": 0.75}, 0.75)],
    ids=["added", "later"],
)
def test_changed_averages_start_again_and_the_earlier_are_kept(whole, stopped, changes, since):
    earlier, now = (stopped / "averages.h5").read_bytes(), parlbm.Results(stopped).averages().time
    with pytest.warns(parlbm.ParlbmWarning, match="start again"):
        wave_case(PLANE, "staggered4", **changes).run(stopped, resume=True)
    means = parlbm.Results(stopped).averages()
    assert means.since == (since or now)
    assert distance(means["clock"], means.x + (means.since + 1) / 2) < 1e-13
    assert (stopped / "averages-earlier-1.h5").read_bytes() == earlier
    assert np.array_equal(parlbm.Results(stopped).at()["u1"], parlbm.Results(whole).at()["u1"])


def test_averages_and_spectra_may_come_and_go_with_a_resume(tmp_path):
    def run(until, **asked):
        with (
            parlbm.Simulation(parlbm.Grid(PLANE), velocity=eddies) as simulation,
            parlbm.Output(simulation, tmp_path, resume=True, **asked),
        ):
            simulation.run(until)
        return parlbm.Results(tmp_path)

    asked = {"averages": {"clock": lambda x, y, t: t}, "spectra": 0.1}
    for read in (run(0.2).averages, run(0.2).spectra):
        with pytest.raises(parlbm.InputError, match="A run with output"):
            read()
    assert distance(run(0.4, **asked).averages()["clock"], 0.3) < 1e-14
    assert run(0.6).averages().time == 0.4
    assert distance(run(0.8, **asked).averages()["clock"], 0.7) < 1e-14
    assert run(0.8).spectra()["time"].tolist() == [0.3, 0.4, 0.7, 0.8]


def test_damage_to_the_sums_is_noticed(stopped):
    with h5py.File(stopped / "checkpoint.h5", "r+") as file:
        file["averages/uv"][3, 4] += 1e-9
    with pytest.raises(parlbm.InputError, match="averages/uv fails its checksum"):
        wave_case(PLANE, "staggered4").run(stopped, resume=True)


def test_a_checkpoint_with_averages_seeds_a_run(whole):
    grid = wave_case(PLANE, "staggered4").grid
    with parlbm.Simulation(grid, file=whole / "checkpoint.h5") as simulation:
        assert distance(simulation.gather("u1"), parlbm.Results(whole).at()["u1"]) < 1e-7


def test_averages_that_never_begin_are_reported(tmp_path):
    with pytest.warns(parlbm.ParlbmWarning, match="before its averages began"):
        wave_case(PLANE, "staggered4", time_end=0.1).run(tmp_path)


def test_an_average_that_stops_being_finite_is_named(tmp_path):
    with pytest.raises(parlbm.RunError, match=r"output\.averages\.root is not finite"):
        wave_case(PLANE, "staggered4", output_averages={"root": "sqrt(0.5 - t)"}).run(tmp_path)


REFUSED = {
    "output.probes.a has y = 0.4, outside the box": {"output_probes": {"a": [0, 0.4]}},
    "output.probes.a must be a point": {"output_probes": {"a": [0, 1, 2]}},
    "output.probes must be a table": {"output_probes": [0, 1]},
    "cannot be a name": {"output_averages": {"a/b": "u1"}},
    "output.averages.x: choose another name": {"output_averages": {"x": "u1"}},
    "output.averages.w.*u3": {"output_averages": {"w": "u3"}},
    "output.average_from": {"output_average_from": -1},
    "output.spectra needs a periodic box": {"boundaries_y": "free-slip"},
    "output.spectra": {"output_spectra": 0},
    "would be called 'energy'": {"diagnostics_energy": "u1"},
    "would be called 'c_mean'": {"diagnostics_c_mean": "c"},
    "would be called 'low_u1'": {"diagnostics_low_u1": "u1"},
    "would be called 'wall_seconds'": {"diagnostics_wall_seconds": "u1"},
    "column 'a_b_c'": {"output_probes": {"a": [0, 1], "a_b": [1, 1]}, "scalars_b_c": {"initial": "1"}},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_refused_before_anything_is_overwritten(whole, cause):
    before = contents(whole)
    with pytest.raises(parlbm.InputError, match=cause):
        wave_case(PLANE, "staggered4", **REFUSED[cause]).run(whole, overwrite=True)
    assert contents(whole) == before


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("u1*u2", "must be a field's name, or a function"),
        (lambda x, y, t, speed: speed, "'speed', which is not a field"),
        (lambda u1, u2: u1, "must take x, y, t first"),
        (lambda x, y, t, u1: u1[:3], "returned shape"),
        (lambda x, y, t, u1: u1.nothing, "AttributeError"),
        (None, "bad"),
    ],
)
def test_a_bad_function_is_refused_before_anything_is_overwritten(whole, source, cause):
    before, grid = contents(whole), parlbm.Grid(PLANE)
    with pytest.raises(parlbm.InputError, match=cause):
        parlbm.Simulation(grid, diagnostics={"bad": source})
    with parlbm.Simulation(grid) as simulation, pytest.raises(parlbm.InputError, match=cause):
        parlbm.Output(simulation, whole, averages={"bad": source}, overwrite=True)
    assert contents(whole) == before


def test_what_has_no_spectrum_or_no_finite_average_is_refused(whole, tmp_path):
    with pytest.raises(parlbm.InputError, match="takes a Simulation"):
        parlbm.energy_spectrum(parlbm.Results(whole))
    with parlbm.Simulation(parlbm.Grid(PLANE), boundaries={"y": "free-slip"}) as simulation:
        with pytest.raises(parlbm.InputError, match="has walls"):
            parlbm.energy_spectrum(simulation)
        with pytest.raises(parlbm.InputError, match=r"output\.averages\.slow is not finite"):
            parlbm.Output(simulation, tmp_path, averages={"slow": lambda x, y, t, u1: 1 / u1})
