"""The answer does not depend on the units, and neither does the number of steps."""

import numpy as np
import pytest
from flows import distance, velocity_of
from small import finish

import parlbm


def problem(seed, L, T, K, K0):
    """A random one, whose own length, time and degree are L, T and K, and whose zero of temperature is K0."""
    draw = np.random.default_rng(seed)
    a, b, c, d = draw.uniform(0.5, 1.5, 4).tolist()
    x, y, t, u1, u2, heat = "(x/L)", "(y/L)", "(t/T)", "(u1*T/L)", "(u2*T/L)", "((c - K0)/K)"
    tables = {
        "parameters": {"L": L, "T": T, "K": K, "K0": K0},
        "grid": {"cells": [28, 16], "length": ["2*L", "L"]},
        "model": {"viscosity": f"{0.02 * a}*L^2/T"},
        "solver": {"method": ["fft", "multigrid"][seed // 4 % 2], "rtol": 1e-11},
        "scalars": {
            "c": {
                "initial": f"K0 + K*{b}*sin(pi*{x})*cos(2*pi*{y})",
                "diffusivity": f"{0.01 * c}*L^2/T",
                "source": f"K/T*(sin({d}*{t})*cos(pi*{x}) - {heat}^3 - 40*max({heat} - 1, 0))",
            }
        },
        "forcing": {"f1": f"L/T^2*({c}*sin(2*pi*{y})*cos(3*{t}) - {u1}*abs({u1}))", "f2": f"L/T^2*({heat} - {u2})"},
        "time": {"end": "0.7*T"},
    }
    buoyancy = {"forcing.f2": f"L/T^2*({b}*c/K + {a}*{u1})"}  # with the weight that the offset adds
    return parlbm.load_case(tables, [
        buoyancy | {
            "boundaries.x_min": {"u1": f"L/T*{a}*min({t}/0.21, 1)"}, "boundaries.x_max": "outflow",
            "boundaries.y": "no-slip", "scalars.c.x_min": "K0", "scalars.c.rod": f"K0 + K*{t}",
            "obstacles.rod.level": f"hypot(x - {0.6 * b}*L, y - 0.47*L) - 0.23*L",
        },
        buoyancy | {
            "boundaries.y_min": "free-slip", "boundaries.y_max": {"u1": f"L/T*{d}*tanh(5*{t})"},
            "scalars.c.y_max": {"gradient": "K/L"}, "scheme.viscosity": "implicit",
        },
        {
            "forcing.random": {"wavenumber": "7/L", "width": "3/L", "power": "0.1*L^2/T^3", "seed": seed},
            "initial.random": {"wavenumber": "6/L", "energy": "0.2*L^2/T^2", "seed": seed},
            "scheme.space": "fourier", "model.epsilon": f"{0.03 * d}*T/L",
        },
        buoyancy | {
            "boundaries.x": "no-slip", "boundaries.y": "no-slip", "scalars.c.x_min": "K0 + K", "scalars.c.x_max": "K0",
            "scalars.c.source": None, "forcing.f1": None, "time.steady_change": 0.01, "time.end": "100*T",
            "model.viscosity": "0.1*L^2/T", "scalars.c.diffusivity": "0.15*L^2/T", "scheme.viscosity": "implicit",
        },
    ][seed % 4])  # fmt: skip


@pytest.mark.sampled(3)
@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 16))])
def test_a_problem_in_other_units(seed):
    def solved(L, T, K, K0):
        case = problem(seed, L, T, K, K0)
        run = case.simulation()
        run.run(case.end)
        return run.steps, velocity_of(run) * T / L, (run.gather("c") - K0) / K

    L, T, K = (10 ** np.random.default_rng(seed).uniform([-7, -7, -3], [7, 7, 3])).tolist()
    (steps, u, c), (other_steps, other_u, other_c) = solved(1.0, 1.0, 1.0, 0.0), solved(L, T, K, 3000 * K)
    assert steps == other_steps
    assert distance(u, other_u) < 1e-5 * np.abs(u).max() and distance(c, other_c) < 1e-5 * np.abs(c).max()


def test_a_thick_fluid_creeps():
    channel = {
        "grid": {"cells": [8, 16], "length": 1},
        "model": {"viscosity": 1e6},
        "boundaries": {"y": "no-slip"},
        "forcing": {"f1": "12*nu"},
        "diagnostics": {"bulk": "u1"},
        "scheme": {"viscosity": "implicit"},
        "time": {"end": 1e-5},
    }
    run = finish(channel)
    assert run.diagnostics["bulk"] == pytest.approx(1, rel=1e-3)
    assert (run.settings["model"]["epsilon"], run.model.epsilon) == (0, 1e-6)
    finish(channel, {"output.fields": "populations", "time.end": 0}, warns="keeps 1e-06.*mean free path is 64 cells")


@pytest.mark.parametrize(
    ("length", "viscosity", "force", "key"),
    [(32e-6, 1, 1, "steady"), (32, 0.1, 1e-6, "steady"), (32, 0.1, 1e-6, "steady_change")],
)
def test_a_permeability_in_metres_and_in_lattice_units(length, viscosity, force, key):
    """Sangani and Acrivos, of which this grid is 0.8% off."""
    tables = {
        "grid": {"cells": 32, "length": length},
        "model": {"viscosity": viscosity},
        "obstacles": {"disc": {"level": "hypot(x - Lx/2, y - Ly/2) - Lx*sqrt(0.3/pi)"}},
        "forcing": {"f1": force},
        "solver": {"method": "fft"},
        "time": {"end": 1e5, key: 1e-5},
    }
    run = finish(tables)
    assert run.is_steady and run.diagnostics["permeability"] == pytest.approx(length**2 / 102.1001, rel=1e-3)


def test_convection_in_kelvin_takes_no_more_steps_and_gives_the_same_heat_flux():
    rolls = {
        "grid": {"cells": 24, "length": [0.02, 0.01]},
        "parameters": {"H": 0.01, "dT": 0.01, "kappa": 1.4e-7, "gb": "1e4*kappa^2/(dT*H^3)"},
        "model": {"viscosity": "kappa"},
        "boundaries": {"y": "no-slip"},
        "scalars": {
            "T": {
                "initial": "300 + dT*(1 - y/H + 0.1*sin(pi*y/H)*cos(pi*x/H))",
                "diffusivity": "kappa",
                "y_min": "300 + dT",
                "y_max": 300,
            }
        },
        "diagnostics": {"nusselt": "1 + u2*T*H/(kappa*dT)"},
        "time": {"end": "10*sqrt(H/(gb*dT))"},
    }
    kelvin, relative = (finish(rolls, {"forcing.f2": f"gb*(T - {zero})"}).diagnostics for zero in (0, 300))
    assert kelvin["step"] == relative["step"] and relative["nusselt"] > 2
    assert kelvin["nusselt"] == pytest.approx(relative["nusselt"], rel=1e-4)


def test_the_default_epsilon_of_a_resumed_run_is_the_one_that_it_began_with(tmp_path):
    tables = {"grid": {"cells": 12}, "initial": {"u1": "sin(y)", "u2": "cos(x)"}, "time": {"end": 0.2}}
    for began in (0, 1e-6):
        parlbm.load_case(tables, {"model.epsilon": began}).run(directory := tmp_path / str(began))
        parlbm.load_case(tables, {"time.end": 0.4}).run(directory, resume=True)
        with parlbm.Simulation(parlbm.Grid(12)) as run, parlbm.Output(run, directory, resume=True):
            run.run(0.6)
        assert parlbm.load_case(directory / "case.toml", {"initial.vorticity": 0, "time.end": 1}).model.epsilon == began
    parlbm.load_case(tables, {"model.epsilon": 0.1}).run(tmp_path / "named")
    with pytest.raises(parlbm.InputError, match=r"model\.epsilon was 0\.1"):
        parlbm.load_case(tables).run(tmp_path / "named", resume=True)
    assert parlbm.load_case(tables, {"initial.u1": "1e5*epsilon"}).settings["model"]["epsilon"] == 1e-6


def test_the_populations_of_an_incompressible_run_give_back_its_moments():
    run = parlbm.Simulation(parlbm.Grid(12), parlbm.Model(viscosity=0.1), lambda x, y: (np.sin(y), np.cos(x)))
    run.run(0.2)
    assert distance(run.model.moments(run.gather("populations"))[4], run.gather("v2")) < 1e-8
