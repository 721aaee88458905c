"""gsa54 and the prepared start: errors in time that are small for every ε."""

import logging
import re
import warnings

import numpy as np
import pytest
from flows import distance, eddies, kinetic_solution, orders, simulate, solid, velocity_of

import parlbm

OURS = {"time": "gsa54", "prepared": True}


def start(x, y):
    return np.cos(y) + 0.3 * np.sin(x + 2 * y), 0.5 * np.sin(x) - 0.15 * np.sin(x + 2 * y)


def test_only_gsa54_has_the_weak_stage_order():
    assert [name for name, tableau in parlbm.TABLEAUX.items() if tableau.has_weak_stage_order] == ["gsa54"]
    gsa54 = parlbm.TABLEAUX["gsa54"]
    assert (gsa54.type, gsa54.order, gsa54.explicit_order, len(gsa54.implicit_stages)) == ("ARS", 3, 4, 5)


@pytest.mark.parametrize(
    ("epsilon", "bounds"),
    [(0.1, (1.1e-5, 2.9e-7)), (0.01, (5.3e-7, 9.7e-8)), (0.001, (2.2e-8, 2.5e-9)), (1e-6, (8.1e-9, 3.2e-11))],
)
def test_the_errors_in_time_are_those_of_an_independent_code(epsilon, bounds):
    def run(steps):
        return simulate(24, start, until=0.5, epsilon=epsilon, tau=0.05, space="fourier", step=0.5 / steps, **OURS)

    truth = run(2048 if epsilon == 0.001 else 512)
    for steps, bound in zip((16, 64), bounds, strict=True):
        assert distance(velocity_of(ours := run(steps)), velocity_of(truth)) < 1.1 * bound
    assert distance(ours.gather("pressure"), truth.gather("pressure")) < 2.5e-6


@pytest.mark.parametrize(
    ("cells", "flow"), [((24, 20), start), pytest.param((12, 14, 12), solid, marks=pytest.mark.long)]
)
def test_a_prepared_start_follows_the_populations_with_steps_that_skip_the_sound(cells, flow):
    """The populations' own solution resolves all sound, so it shows any that the start has."""
    model, errors = {"epsilon": 0.03, "tau": 0.5}, []
    for options in (OURS, {"time": "gsa43"}):
        run = simulate(cells, flow, until=0, space="fourier", dealias=0.99, step=1 / 32, **model, **options)
        truth = kinetic_solution(run.gather("populations"), until=0.25, steps=500, **model)
        run.run(0.25)
        errors.append(distance(velocity_of(run), run.model.moments(truth)[: len(cells)]))
    assert errors[0] < min(1e-5, errors[1] / 15)


def cells_between(x, y):
    return np.sin(x) * np.cos(y) + 0.4 * np.cos(2 * x) * np.cos(y), -np.cos(x) * np.sin(y) + 0.8 * np.sin(
        2 * x
    ) * np.sin(y)


DRIVEN = {
    "a force from zero": {"velocity": eddies, "force": lambda x, y, t: (np.sin(3 * t) * np.cos(x), t * np.sin(x))},
    "buoyancy": {
        "velocity": eddies,
        "scalars": {"b": {"initial": lambda x, y: np.sin(x + y), "diffusivity": 0.02}},
        "force": lambda x, y, t, b: (0 * b, b),
    },
    "free-slip walls": {"velocity": cells_between, "boundaries": {"y": "free-slip"}},
    "no-slip walls": {
        "velocity": None,
        "boundaries": {"y": "no-slip"},
        "force": lambda x, y, t: (t * np.cos(x) * np.sin(y / 2) ** 2, 0),
    },
    "implicit viscosity": {"velocity": eddies, "viscosity": "implicit"},
    "3D": {"velocity": solid, "cells": (12, 10, 14)},
}


@pytest.mark.sampled(2)
@pytest.mark.parametrize("name", DRIVEN)
def test_a_prepared_start_launches_no_sound(name):
    """With steps that follow sound, ∇·u rings about its slow course."""
    ringing = []
    for prepared in (True, False):
        options = {"cells": (24, 20)} | DRIVEN[name]
        run = simulate(until=0, epsilon=0.004, tau=0.05, time="gsa54", step=5e-4, alpha=1, prepared=prepared, **options)
        history = []
        run.add_callback(lambda run, history=history: history.append(run.gather("divergence").ravel()))
        run.run(0.04)
        times = np.linspace(-1, 1, len(history))
        ringing.append(distance(history, np.vander(times, 3) @ np.polyfit(times, history, 2)))
    assert ringing[0] < ringing[1] / 30


def test_preparing_does_not_depend_on_the_units():
    length, speed = 1e-3, 250.0
    plain = simulate((16, 12), start, until=0, epsilon=0.02, tau=0.1, **OURS)
    scaled = simulate(
        (16, 12), lambda x, y: speed * np.array(start(x / length, y / length)),
        until=0, epsilon=0.02 / speed, tau=0.1 * length * speed, length=2 * np.pi * length, **OURS,
    )  # fmt: skip
    assert distance(velocity_of(scaled) / speed, velocity_of(plain)) < 1e-9
    assert distance(scaled.gather("theta") / speed**2, plain.gather("theta")) < 1e-7


@pytest.mark.long
def test_the_worst_error_falls_fast_as_step_and_cells_shrink_together(tmp_path):
    case = parlbm.load_case("taylor-green", {"parameters.U": 0.2, "parameters.V": 0.1, "initial.prepared": True})
    study = {"cells": [16, 32, 64], "steps": [0.1, 0.05, 0.025], "epsilons": [0.2, 0.03, 0.01, 1e-6]}
    rows = parlbm.converge(case, reference=160, output=tmp_path, **study)
    assert orders(np.reshape([row["Linf"] for row in rows], (4, 3)).max(axis=0)).min() > 2.3


def test_the_note_on_a_projected_start_tells_the_error(caplog):
    options = {"until": 0.5, "epsilon": 0.003, "tau": 0.05, "space": "fourier"}
    with caplog.at_level(logging.INFO, "parlbm"):
        simulate(24, start, prepared=True, **options)
        truth = simulate(24, start, step=4e-4, **options)
        assert "sound" not in caplog.text
        run = simulate(24, start, max_step=0.02, **options)
    told = float(re.search(r"about (\S+) in u. initial.prepared", caplog.text)[1])
    assert 0.4 < distance(velocity_of(run), velocity_of(truth)) / told < 2.5


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"epsilon": 0.01}, "gsa54"),
        ({"epsilon": 0.01, "space": "fourier"}, "gsa54"),
        ({"epsilon": 0.01, "space": "staggered2"}, "gsa54"),
        ({"epsilon": 0.15, "tau": 3}, "gsa54"),
        ({"epsilon": 5e-5, "tau": 100}, "gsa54"),
        ({"epsilon": 0.01, "velocity": None, "force": lambda x, y, t: (t * np.sin(y), 0)}, "gsa54"),
        ({"epsilon": 5e-5}, "gsa43"),
        ({"epsilon": 0}, "gsa43"),
        ({"epsilon": 0.01, "step": 0.01}, "ars443"),
        ({"epsilon": 0.01, "cfl": 0.3}, "ars443"),
    ],
)
def test_the_default_tableau(options, name):
    assert simulate((32, 24), until=0, **options).tableau.name == name


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme.space": "weno3"}, "does not offer initial.prepared"),
        ({"initial.theta": "0"}, "initial.theta"),
        ({"initial.project": False}, "initial.project"),
        ({"obstacles.rod.level": "hypot(x - 3, y - 3) - 1"}, "obstacles"),
        ({"boundaries.x_min": {"u1": 1}, "boundaries.x_max": "outflow"}, "x_min"),
        ({"forcing.random": {"wavenumber": 3, "power": 0.1}}, "random force"),
    ],
)
def test_what_cannot_be_prepared_is_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.load_case("taylor-green", {"model.epsilon": 0.01, "initial.prepared": True} | changes)


def test_an_impulsive_start_is_not_prepared():
    options = {"until": 0, "epsilon": 0.1, "tau": 0.4, "length": 1, "boundaries": {"x": "no-slip", "y": {"u1": 1}}}
    with pytest.warns(parlbm.ParlbmWarning, match="initial.prepared has no effect"):
        run = simulate(32, None, prepared=True, **options)
    assert np.array_equal(run.gather("populations"), simulate(32, None, **options).gather("populations"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("cells", "space", "flow", "sides"),
    [
        ((24, 20), "staggered4", (1, 0.6), None),
        ((24, 20), "fourier", (1, 0.6), None),
        ((24, 20), "staggered4", (1, 0), "free-slip"),
        ((24, 20), "staggered4", (1, 0), {"u1": 1}),
        ((12, 12, 12), "fourier", (1, 0.6, 0.3), None),
        ((12, 12, 12), "staggered4", (1, 0, 0), None),
        ((12, 12, 12), "staggered4", (1, 0, 0.5), "free-slip"),
    ],
)
def test_noise_does_not_grow_near_the_limit_of_the_mach_number(cells, space, flow, sides):
    noisy = [
        u / np.linalg.norm(flow) + 1e-8 * np.random.default_rng(k).normal(size=cells[::-1]) for k, u in enumerate(flow)
    ]
    options = {"boundaries": sides and {"y": sides}, "tau": 0.01 * isinstance(sides, dict), "project": False}
    run, sizes = simulate(cells, noisy, until=0, epsilon=0.24, space=space, time="gsa54", solver="fft", **options), []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(5):
            for _ in range(1000):
                run.step()
            sizes.append(sum(part.var() for part in velocity_of(run)))
    assert sizes[-1] <= min(1.01 * sizes[0], 1e-16)
