"""The random start and the random force."""

import numpy as np
import pytest
from flows import SPACES, distance, velocity_of
from runs import assert_same_run, stop_at

import parlbm
from parlbm.noise import uniform

PLANE, SOLID = parlbm.Grid((48, 30), (2 * np.pi, np.pi)), parlbm.Grid((20, 16, 24), (2 * np.pi, 5.0, 7.0))
BOXES = [pytest.param(PLANE, space, id=f"2D-{space}") for space in SPACES]
BOXES += [pytest.param(SOLID, space, id=f"3D-{space}") for space in ("staggered4", "fourier")]
BOXES += [pytest.param(SOLID, f"staggered{n}", id=f"3D-staggered{n}", marks=pytest.mark.long) for n in (2, 6)]
every_box = pytest.mark.parametrize(("grid", "space"), BOXES)


def amplitudes(simulation):
    """|k|, and |û|² of each mode, by NumPy's FFT."""
    grid = simulation.grid
    axes = [2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(grid.cells, grid.spacing, strict=True)]
    k = np.linalg.norm(np.meshgrid(*axes[::-1], indexing="ij"), axis=0)
    return k, sum(np.abs(np.fft.fftn(part, norm="forward")) ** 2 for part in velocity_of(simulation))


def history(simulation, until):
    rows = [simulation.diagnostics]
    simulation.add_callback(lambda simulation: rows.append(simulation.diagnostics))
    simulation.run(until)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def budget(rows):
    """The mean of random_power, and the share of its work that the change of the energy leaves unexplained."""
    dt, others = rows["dt"][1:], rows["power"] - rows["dissipation"]
    work = dt @ rows["random_power"][1:]
    change = rows["energy"][-1] - rows["energy"][0]
    return work / dt.sum(), abs(change - work - dt @ (others[1:] + others[:-1]) / 2) / work


def stirred_case(cells=(40, 24), **changes):
    d = len(cells)
    tables = {
        "grid": {"cells": list(cells), "length": [2 * np.pi, 5.0, 4.0][:d]},
        "model": {"viscosity": 0.02},
        "initial": {"random": {"wavenumber": 2, "energy": 0.2, "seed": 5}},
        "forcing": {f"f{i + 1}": f"-0.2*u{i + 1}" for i in range(d)} | {"random": {"wavenumber": 3, "power": 0.1}},
        "time": {"end": 1.0},
        "output": {"every": 0.5},
    }
    return parlbm.load_case(tables, {key.replace("_", ".", 1): value for key, value in changes.items()})


def test_the_random_numbers_are_uniform_and_unrelated():
    draws = uniform(3, np.arange(200)[:, None], np.arange(-100, 100))
    assert np.abs(np.histogram(draws, 10, (0, 1))[0] - 4000).max() < 240
    for other in (np.roll(draws, 1, 0), np.roll(draws, 1, 1), draws[:, ::-1]):
        assert abs(np.corrcoef(draws.ravel(), other.ravel())[0, 1]) < 0.025


@every_box
def test_the_start_has_its_energy_and_spectrum_and_no_divergence(grid, space):
    with parlbm.Simulation(grid, space=space, random_start={"wavenumber": 2, "energy": 0.7}) as simulation:
        (k, power), row = amplitudes(simulation), simulation.diagnostics
    assert power.sum() / 2 == pytest.approx(0.7, rel=1e-13) == row["energy"]
    assert row["max_divergence"] < 1e-12
    drawn = (k > 0) & (k < 5.99)
    shape = k[drawn] ** (5 - grid.dimensions) * np.exp(-2 * (k[drawn] / 2) ** 2)  # a shell has about k^(d − 1) modes
    assert np.ptp(ratio := power[drawn] / shape) < 1e-9 * ratio.mean()
    assert power[(k == 0) | (k > 6.01)].max() < 1e-28


def test_a_seed_is_one_flow_on_any_grid_and_another_seed_is_unrelated():
    def start(cells, seed, space="fourier"):
        grid, given = parlbm.Grid(cells, (2 * np.pi, np.pi)), {"wavenumber": 4, "seed": seed}
        with parlbm.Simulation(grid, space=space, random_start=given) as simulation:
            return velocity_of(simulation, raw=False)

    flow = start((96, 48), 1)
    assert distance(flow[:, ::2, ::2], start((48, 24), 1)) < 1e-13
    assert distance(flow, start((96, 48), 1, "staggered6")) < 1e-4
    assert abs(np.corrcoef(flow.ravel(), start((96, 48), 2).ravel())[0, 1]) < 0.4


@every_box
def test_one_step_from_rest_gains_the_power_in_the_shell_alone(grid, space):
    force, dt = {"wavenumber": 4, "width": 1.5, "power": 0.3}, 1e-6
    with parlbm.Simulation(grid, parlbm.Model(0.0), space=space, random_force=force, step=dt) as simulation:
        simulation.step()
        (k, power), row = amplitudes(simulation), simulation.diagnostics
    assert (row["random_power"], row["energy"] / dt, row["power"]) == pytest.approx((0.3, 0.3, 0), rel=1e-6)
    shell = np.abs(k - 4) <= 0.75
    assert power[shell] == pytest.approx(2 * 0.3 * dt / shell.sum(), rel=1e-6, abs=0)
    assert power[~shell].sum() < 1e-12 * power.sum()


def test_the_force_is_white_in_time_and_favours_no_direction():
    grid, kicks = parlbm.Grid((16, 16, 16)), []
    with parlbm.Simulation(grid, space="fourier", random_force={"wavenumber": 3, "power": 1}, step=1e-6) as simulation:
        for _ in range(13):
            kicks.append(velocity_of(simulation))
            simulation.step()
    kicks = np.diff(kicks, axis=0)
    assert np.abs(np.corrcoef(kicks.reshape(12, -1)) - np.eye(12)).max() < 0.2
    stress = np.einsum("nizyx,njzyx->ij", kicks, kicks)
    assert distance(stress / np.trace(stress), np.eye(3) / 3) < 0.03


@pytest.mark.parametrize(
    ("cells", "space"),
    [
        ((64, 48), "fourier"),
        ((64, 48), "staggered4"),
        ((28, 24, 20), "fourier"),
        pytest.param((28, 24, 20), "staggered4", marks=pytest.mark.long),
    ],
)
def test_the_energy_budget_closes(cells, space):
    with stirred_case(cells, scheme_space=space, time_max_step=0.05).simulation() as simulation:
        rows = history(simulation, 1.5)
    assert rows["power"] == pytest.approx(-0.4 * rows["energy"], rel=1e-12)
    assert budget(rows)[1] < 0.02


@pytest.mark.parametrize("dt", [0.1, 0.025])
def test_the_budget_misses_by_half_of_what_a_step_damps(dt):
    """The columns are sampled between the steps, within each of which the kick's energy grows like t²."""
    options = {"random_force": {"wavenumber": 6, "width": 6, "power": 1e-8}, "space": "fourier", "step": dt}
    grid, model = parlbm.Grid((40, 32)), parlbm.Model(0.0)
    with parlbm.Simulation(grid, model, force=lambda x, y, t, u1, u2: (-u1 / 2, -u2 / 2), **options) as simulation:
        assert budget(history(simulation, 4.0))[1] == pytest.approx(dt / 4, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("cells", "wavenumber", "width", "until"), [((96, 80), 14, 10, 60), ((28, 24, 24), 5, 3, 60)])
def test_the_mean_power_is_the_one_asked_for(cells, wavenumber, width, until):
    """The shell is wide, since the mean's scatter falls with the number of modes. It is below 1% here."""
    force, model = {"wavenumber": wavenumber, "width": width, "power": 0.1}, parlbm.Model(viscosity=0.4 / wavenumber**2)
    with parlbm.Simulation(parlbm.Grid(cells), model, space="fourier", random_force=force, max_step=0.03) as simulation:
        power, unexplained = budget(history(simulation, until))
    assert power == pytest.approx(0.1, rel=0.02)
    assert unexplained < 0.02


@pytest.mark.parametrize("space", [pytest.param("weno3", marks=pytest.mark.long), "staggered4", "fourier"])
def test_the_force_leaves_the_step_its_length(space):
    steps = []
    for force in (None, {"wavenumber": 4, "power": 0.1}):
        options = {"space": space, "random_start": {"wavenumber": 3}, "random_force": force}
        with parlbm.Simulation(PLANE, parlbm.Model(viscosity=1e-3), **options) as simulation:
            rows = history(simulation, 2.0)
        steps.append(np.median(rows["dt"][1:] * rows["max_speed"][:-1]))
    assert steps[1] == pytest.approx(steps[0], rel=0.05)


def test_a_run_in_other_units_is_the_same_flow():
    def flow(length, speed):
        grid, model = parlbm.Grid((32, 24), 2 * np.pi * length), parlbm.Model(0.0, viscosity=0.01 * length * speed)
        force = {"wavenumber": 3 / length, "power": 0.1 * speed**3 / length}
        with parlbm.Simulation(grid, model, space="fourier", random_force=force) as simulation:
            simulation.run(2 * length / speed)
            return velocity_of(simulation) / speed

    assert distance(flow(1, 1), flow(1e-3, 70)) < 1e-9


@pytest.mark.parametrize(
    ("cells", "changes"),
    [
        ((40, 24), {"scheme_space": "weno3"}),
        ((40, 24), {"scheme_viscosity": "implicit"}),
        ((16, 14, 12), {"scheme_space": "fourier"}),
    ],
    ids=["weno3", "implicit", "fourier"],
)
def test_a_stirred_run_resumes_bit_for_bit(tmp_path, cells, changes):
    case = stirred_case(cells, **changes)
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(3))
    assert parlbm.load_case(tmp_path / "parts/case.toml").run(resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


def mean_flux(case, directory, since):
    case.run(directory)
    spectra = parlbm.Results(directory).spectra()
    return spectra["flux"][spectra["time"] >= since].mean(axis=0)


@pytest.mark.long
def test_in_2d_energy_flows_to_large_scales(tmp_path):
    changes = {"grid.cells": 128, "model.viscosity": 1.5e-3, "time.end": 20, "output.every": 20}
    flux = mean_flux(parlbm.load_case("turbulence", changes), tmp_path, 8) / 0.1
    assert flux[2:11].max() < 0
    assert flux[10] < -0.4
    assert flux[14:].max() < 0.5 * -flux[10]
    assert budget(parlbm.Results(tmp_path).diagnostics())[1] < 0.02


@pytest.mark.long
def test_in_3d_energy_flows_to_small_scales(tmp_path):
    tables = {
        "grid": {"cells": [40, 40, 40]},
        "model": {"viscosity": 0.015},
        "scheme": {"space": "fourier"},
        "forcing": {"random": {"wavenumber": 2, "width": 1, "power": 0.1}},
        "time": {"end": 25},
        "output": {"spectra": 0.5},
    }
    flux = mean_flux(parlbm.load_case(tables), tmp_path, 10) / 0.1
    assert flux[2:12].min() > 0
    assert flux[2] > 0.5
    assert budget(parlbm.Results(tmp_path).diagnostics())[1] < 0.02


REFUSED = {
    "holds no wave": {"forcing_random": {"wavenumber": 0.5, "width": 0.2, "power": 1}},
    "holds no wave of this grid, whose wavenumbers run from 1 to": {"forcing_random": {"wavenumber": 90, "power": 1}},
    "reaches the wavenumber 16, but the grid ends at 15.08": {"forcing_random": {"wavenumber": 15, "power": 1}},
    "the grid ends at 10.05": {"forcing_random": {"wavenumber": 10, "power": 1}, "scheme_space": "fourier"},
    "initial.random holds no wave": {"initial_random": {"wavenumber": 0.1}},
    "forcing.random.power is missing": {"forcing_random": {"wavenumber": 3}},
    "forcing.random.power": {"forcing_random": {"wavenumber": 3, "power": -1}},
    "forcing.random.seed": {"forcing_random": {"wavenumber": 3, "power": 1, "seed": 0.5}},
    "initial.random must be a table": {"initial_random": 3},
    "needs a periodic box": {"boundaries_y": "no-slip"},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_refused(tmp_path, cause):
    with pytest.raises(parlbm.InputError, match=cause):
        stirred_case(**REFUSED[cause]).run(tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_start_that_is_cut_short_or_given_twice_is_reported():
    with pytest.warns(parlbm.ParlbmWarning, match="cut short"):
        parlbm.Simulation(PLANE, random_start={"wavenumber": 20}).close()
    with pytest.raises(parlbm.InputError, match="both velocity and random"):
        parlbm.Simulation(PLANE, velocity=(1, 0), random_start={"wavenumber": 2})
