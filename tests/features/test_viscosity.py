"""A viscosity that varies: the models of eddies, and the user's own law."""

import numpy as np
import pytest
from flows import distance, orders
from scipy.integrate import quad
from scipy.optimize import brentq
from small import finish, history

import parlbm

CHANNEL = {
    "grid": {"cells": [4, 32], "length": [1, 2], "origin": [0, -1]},
    "model": {"viscosity": 0.1},
    "boundaries": {"y": "no-slip"},
    "forcing": {"f1": 1},
    "scheme": {"viscosity": "implicit"},
    "time": {"end": 200, "steady_change": 1e-5},
    "solver": {"method": "fft"},
}
GRADIENT = np.array([[0.3, 1.0, -0.4], [0.2, -0.8, 0.7], [-0.6, 0.1, 0.5]])


def by_formula(model, g, widths):
    d, delta, gg = (g + g.T) / 2, np.prod(widths) ** (1 / 3), g @ g
    w, beta = (gg + gg.T) / 2 - np.trace(gg) / 3 * np.eye(3), (g * widths) @ (g * widths).T
    dd, ww = (d * d).sum(), (w * w).sum()
    return {
        "smagorinsky": (0.17 * delta) ** 2 * np.sqrt(2 * dd),
        "wale": (0.5 * delta) ** 2 * ww**1.5 / (dd**2.5 + ww**1.25),
        "vreman": 0.07 * np.sqrt((np.trace(beta) ** 2 - np.trace(beta @ beta)) / 2 / (g * g).sum()),
    }[model]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("model", ["smagorinsky", "wale", "vreman"])
@pytest.mark.parametrize("space", ["staggered2", "staggered4"])
def test_each_model_gives_its_formula_on_a_linear_flow(model, space):
    def flow(x, y, z, t=0):
        return [a * x + b * y + c * z for a, b, c in GRADIENT]

    grid = parlbm.Grid([8, 9, 10], [1, 2, 0.5], stretch={"y": 0.6})
    run = parlbm.Simulation(
        grid,
        parlbm.Model(viscosity=0.01, eddy_viscosity=model),
        flow,
        boundaries=dict.fromkeys("xyz", flow),
        space=space,
        solver="fft",
    )
    exact = [by_formula(model, GRADIENT, [1 / 8, width, 0.05]) for width in run.grid.axes[1].metric(False)]
    assert distance(run.gather("eddy_viscosity") / np.reshape(exact, (-1, 1)), 1) < 1e-9


def test_wale_falls_like_the_cube_of_the_distance_from_a_wall():
    def flow(x, y, z):
        return y * (1 - y) * (1 + np.sin(z)) + 0 * x, 0 * y, y * (1 - y) * np.sin(x)

    model = parlbm.Model(viscosity=0.01, eddy_viscosity="wale")
    run = parlbm.Simulation(
        parlbm.Grid([8, 256, 8], [2 * np.pi, 1, 2 * np.pi]), model, flow, boundaries={"y": "no-slip"}
    )
    means = run.gather("eddy_viscosity").mean(axis=(0, 2))
    assert np.polyfit(np.log(run.grid.y[1:5]), np.log(means[1:5]), 1)[0] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_the_dissipation_counts_the_eddies_and_they_mix_a_scalar(space):
    changes = {"grid.cells": [24] * 3, "model.eddy_viscosity": "vreman", "scheme.space": space, "scheme.dissipation": 0}
    changes |= {"time.end": 0.5, "time.max_step": 0.05, "scalars.c": {"initial": "sin(x + z)"}}
    rows = history("taylor-green-3d", changes)
    assert -np.diff(rows["energy"]) / rows["dt"][1:] == pytest.approx(
        (rows["dissipation"][1:] + rows["dissipation"][:-1]) / 2, rel=0.01
    )
    plain = history("taylor-green-3d", changes | {"model.eddy_viscosity": None})
    assert rows["dissipation"][-1] > 3 * plain["dissipation"][-1] and np.abs(rows["c_mean"]).max() < 1e-14
    assert 0.5 - rows["c_variance"][-1] > 1e-3 > 0.5 - plain["c_variance"][-1]


def manufactured_error(n, space, changes=()):
    """u1 = sin y (1 + t) with ν + ν′ = 0.3 + 0.1 cos x cos y. The force also balances the stress across the flow."""
    tables = {
        "grid": {"cells": n},
        "model": {"viscosity": 0.3, "extra_viscosity": "0.1*cos(x)*cos(y)"},
        "initial": {"u1": "sin(y)", "u2": 0},
        "forcing": {
            "f1": "sin(y) + (1 + t)*(0.3*sin(y) + 0.2*cos(x)*sin(y)*cos(y))",
            "f2": "0.1*(1 + t)*sin(x)*cos(y)^2",
        },
        "exact": {"u1": "sin(y)*(1 + t)", "u2": 0},
        "scheme": {"space": space},
        "time": {"end": 0.3, "max_step": 0.005},
    }
    return finish(tables, {"solver.method": "fft", **dict(changes)}).diagnostics["error_Linf"]


@pytest.mark.parametrize(("space", "order"), [("staggered2", 2), ("staggered4", 4), ("staggered6", 6)])
def test_each_scheme_keeps_its_order(space, order):
    assert orders([manufactured_error(n, space, {"scheme.dissipation": 0}) for n in (16, 32)])[0] > order - 0.2


@pytest.mark.parametrize("changes", [{}, {"scheme.viscosity": "implicit"}, {"model.epsilon": 1e-4}])
def test_fourier_modes_meet_it_exactly(changes):
    assert manufactured_error(12, "fourier", changes) < 1e-7


def channel_profile(whole, places):
    """For the whole viscosity as a function of the strain. The stress is |y|."""

    def rate(stress):
        return brentq(lambda s: s * whole(s) - stress, 0, 100)

    return np.array([quad(rate, abs(y), 1)[0] for y in places])


@pytest.mark.sampled(2)
@pytest.mark.parametrize("changes", [{}, {"scheme.space": "staggered2", "grid.stretch.y": 0.7, "model.epsilon": 1e-3}])
@pytest.mark.parametrize(
    ("law", "whole"),
    [
        ("0.5*sqrt(strain)", lambda s: 0.1 + 0.5 * s**0.5),
        ("0.4*max(strain, 1e-3)^(-0.4) - 0.1", lambda s: 0.4 * max(s, 1e-3) ** -0.4),
        ("0.9*(1 + (2*strain)^2)^(-0.3)", lambda s: 0.1 + 0.9 * (1 + 4 * s**2) ** -0.3),
    ],
    ids=["thickening", "power law", "Carreau"],
)
def test_a_channel_meets_its_exact_profile(law, whole, changes):
    run = finish(CHANNEL, changes | {"model.extra_viscosity": law})
    exact = channel_profile(whole, run.grid.y)
    assert distance(run.gather("u1")[:, 0], exact) < 0.006 * exact.max()
    row = run.diagnostics
    assert (row["y_min_stress1"], row["dissipation"]) == pytest.approx((1, row["power"]), rel=0.005)


@pytest.mark.parametrize(
    ("sharpness", "cells", "tolerance"), [(10, 16, 0.005), pytest.param(200, 24, 0.002, marks=pytest.mark.long)]
)
def test_a_bingham_fluid_has_a_plug_and_no_staircase(sharpness, cells, tolerance):
    law = f"0.4*(1 - exp(-{sharpness}*max(strain, 1e-9)))/max(strain, 1e-9)"
    run = finish(CHANNEL, {"model.extra_viscosity": law, "grid.cells": [4, cells], "time.steady_change": 1e-4})
    exact = channel_profile(lambda s: 0.1 + 0.4 * -np.expm1(-sharpness * s) / max(s, 1e-300), run.grid.y)
    assert distance(run.gather("u1")[:, 0], exact) < tolerance * 1.8 and exact.max() == pytest.approx(1.8, abs=0.04)


@pytest.mark.parametrize(("space", "order"), [("staggered2", 1.9), ("staggered4", 3.5)])
def test_a_thinning_fluid_keeps_the_schemes_order(space, order):
    def error(n):
        changes = {"model.extra_viscosity": "0.4/sqrt(1 + strain^2)", "scheme.space": space, "grid.cells": [4, n]}
        run = finish(CHANNEL, changes | {"time.steady_change": 1e-8})
        return distance(run.gather("u1")[:, 0], channel_profile(lambda s: 0.1 + 0.4 / np.hypot(1, s), run.grid.y))

    assert np.log2(error(32) / error(64)) > order


def test_implicit_viscosity_takes_long_steps_at_a_contrast_of_1000():
    warm = {
        "scalars.T": {"initial": "(1 + y)/2"},
        "model.extra_viscosity": "0.1*(1000^T - 1)",
        "time.steady_change": None,
    }
    slow, fast = (
        history(CHANNEL, warm | {"scheme.viscosity": kind, "time.end": end})
        for kind, end in (("explicit", 0.01), ("implicit", 0.3))
    )
    assert fast["dt"][-1] > 20 * slow["dt"][-1]
    assert finish(CHANNEL, warm | {"time.end": 0.01}).diagnostics["energy"] == pytest.approx(
        slow["energy"][-1], rel=0.05
    )


def test_the_step_follows_a_viscosity_that_sets_in():
    changes = {
        "model.extra_viscosity": "5*(t > 0.5)",
        "scheme.viscosity": "explicit",
        "time.end": 0.6,
        "grid.cells": [4, 16],
    }
    rows = history(CHANNEL, changes | {"time.steady_change": None})
    assert rows["dt"][-1] < rows["dt"].max() / 30 and (np.diff(rows["energy"][rows["time"] > 0.5]) < 0).all()


def test_a_function_takes_the_strain_and_a_scalar():
    def run(law):
        model = parlbm.Model(viscosity=0.01, extra_viscosity=law)
        made = parlbm.Simulation(
            parlbm.Grid(16), model, lambda x, y: (np.sin(y), 0 * x), scalars={"T": {"initial": 2}}, step=0.01
        )
        made.run(0.2)
        return made.gather("u1")

    assert (
        distance(
            run(lambda x, y, t, T, strain: 0.05 * T + 0 * strain),
            np.exp(-0.022) * np.sin(np.pi / 8 * np.arange(16))[:, None],
        )
        < 1e-4
    )


@pytest.mark.parametrize(
    ("law", "message"), [("-t*(y > 0.9)", r"t = 0.1.* is -.* at x = .*y = 0.9"), ("sqrt(0.9 - y)", "t = 0 .* nan at")]
)
def test_a_viscosity_that_turns_negative_or_is_not_finite_ends_the_run(law, message):
    with pytest.raises(parlbm.RunError, match=message):
        finish(CHANNEL, {"model.extra_viscosity": law, "time.max_step": 0.02})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.eddy_viscosity": "smagorinski"}, "Did you mean 'smagorinsky'"),
        ({"model.eddy_viscosity": {"constant": 0.1}}, "model is missing"),
        ({"model.extra_viscosity": "u1"}, "not known"),
        ({"model.extra_viscosity": "x", "model.epsilon": 0.5}, "mean free path"),
        ({"model.eddy_viscosity": "wale", "boundaries.y": None, "scheme.space": "weno3"}, "does not offer"),
    ],
)
def test_bad_viscosities_are_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.load_case(CHANNEL, changes)
