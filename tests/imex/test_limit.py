"""The step at ε = 0, which carries no V or q, and the automatic step that follows each axis."""

import logging

import h5py
import numpy as np
import pytest
from combined import CASES, assert_limit_agrees
from flows import distance, eddies, simulate, solid, velocity_of

import parlbm


@pytest.mark.sampled(16)
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
@pytest.mark.parametrize("name", CASES)
def test_each_feature_agrees_with_a_tiny_epsilon(name, solver):
    assert_limit_agrees(name, solver)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("space", ["staggered4", "fourier"])
@pytest.mark.parametrize("time", parlbm.TABLEAUX)
def test_each_tableau_does(time, space):
    runs = (simulate(16, until=0.1, step=0.02, epsilon=e, tau=0.1, time=time, space=space) for e in (0, 1e-12))
    assert distance(*map(velocity_of, runs)) < 1e-10


@pytest.mark.parametrize(("cells", "flow"), [((24, 20), eddies), ((10, 12, 14), solid)])
def test_the_moments_that_are_not_carried_keep_their_meaning(cells, flow):
    """A carried V is that of the last stage, which is in equilibrium up to O(Δt)."""
    limit, nearby = (simulate(cells, flow, until=2e-5, step=1e-5, epsilon=e, tau=0.2, solver="fft") for e in (0, 1e-12))
    for name in limit.engine.basis.lattice.moments:
        assert distance(limit.gather(name), nearby.gather(name)) < 1e-5, name
    assert np.abs(limit.gather(name)).max() > 1e-3


def test_a_checkpoint_holds_no_stress_and_can_seed_a_run_with_sound(tmp_path):
    changes = {"grid.cells": 16, "time.end": 0.1, "solver.method": "fft"}
    parlbm.load_case("taylor-green", changes).run(tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert set(file) == {"u1", "u2", "theta", "x", "y"}
    seeded = {"initial": {"file": str(tmp_path / "checkpoint.h5")}, "model": {"epsilon": 0.1}}
    with parlbm.load_case(seeded, changes).simulation() as run:
        assert distance(run.gather("u1"), parlbm.Results(tmp_path).at(0.1)["u1"]) < 1e-10


@pytest.mark.parametrize(("epsilon", "is_told"), [(1e-6, True), (1e-2, False), (0, False)])
def test_a_run_says_when_its_epsilon_is_too_small_to_matter(epsilon, is_told, caplog):
    with caplog.at_level(logging.INFO, "parlbm"):
        simulate(16, until=0.25, step=0.01, epsilon=epsilon, solver="fft")
    assert ("too small to matter" in caplog.text) == is_told


def test_a_flow_along_flat_cells_takes_longer_steps():
    def steps(alpha):
        grid, model = parlbm.Grid((16, 160), (1, 1)), parlbm.Model(viscosity=0)
        run = parlbm.Simulation(grid, model, lambda x, y: (1 + np.sin(2 * np.pi * y) / 2, 0 * x), alpha=alpha)
        run.run(1)
        return run.steps

    assert 5 * steps(None) < steps("top speed")


@pytest.mark.sampled(22)
@pytest.mark.parametrize(("epsilon", "tau"), [(0, 0), (0, 0.01), (0.05, 1e-3)])
@pytest.mark.parametrize("space", ["staggered2", "staggered4"])
@pytest.mark.parametrize("mean", [(1, 0.1), (1, 0.77), (0.3, -1, 0.13)])
def test_noise_does_not_grow_in_an_oblique_flow_on_flat_cells(mean, space, epsilon, tau):
    cells, length = ((24, 24), (10, 1)) if len(mean) == 2 else ((10, 10, 10), (10, 10, 1))
    noise = 1e-6 * np.random.default_rng(0).standard_normal((len(mean), *cells))
    start = [part + speed for part, speed in zip(noise, mean, strict=True)]
    run = parlbm.Simulation(parlbm.Grid(cells, length), parlbm.Model(epsilon, tau), start, space=space, solver="fft")

    def size():
        return np.linalg.norm([part - part.mean() for part in velocity_of(run)])

    before = size()
    for _ in range(5000):
        run.step()
    assert size() < before


@pytest.mark.parametrize(("first", "then"), [({"scheme.alpha": "top speed"}, {}), ({}, {"time.step": 0.01})])
def test_a_resumed_run_keeps_its_rule_for_the_dissipation(first, then, tmp_path, recwarn):
    case = parlbm.load_case("taylor-green", {"grid.cells": 16, "time.end": 0.1})
    case.with_overrides(first).run(tmp_path)
    rule = parlbm.load_case(tmp_path / "case.toml").settings["scheme"]["alpha"]
    case.with_overrides(then | {"time.end": 0.2}).run(tmp_path, resume=True)
    assert parlbm.load_case(tmp_path / "case.toml").settings["scheme"]["alpha"] == rule
    assert rule == first.get("scheme.alpha", "axes")
    assert not [warning for warning in recwarn if "alpha" in str(warning.message)]
    assert "alpha" not in parlbm.load_case(tmp_path / "case.toml", {"scheme.space": "weno3"}).settings["scheme"]


@pytest.mark.parametrize(("name", "epsilon"), [("heated-cavity", 1e-8), ("cavity", 1e-6)])
def test_a_built_in_case_resumes_a_run_from_when_it_named_epsilon(name, epsilon, tmp_path):
    changes = {"grid.cells": 16, "time.end": 1e-3}
    parlbm.load_case(name, changes | {"model.epsilon": epsilon, "scheme.alpha": "top speed"}).run(tmp_path)
    assert parlbm.load_case(name, changes | {"time.end": 2e-3}).run(tmp_path, resume=True)
    assert parlbm.load_case(tmp_path / "case.toml").model.epsilon == epsilon


@pytest.mark.parametrize("force", [lambda x, y, t, T: (0, T), lambda x, y, t: (0, 300 + 0 * x * y * t)])
def test_the_power_counts_a_low_inflow_side_and_nothing_stale(force):
    sides = {"y_min": {"u2": 1}, "y_max": "outflow", "x": "free-slip"}
    scalars = {"T": {"diffusivity": 0.01, "initial": 300}}
    model = parlbm.Model(viscosity=0.01)
    run = parlbm.Simulation(parlbm.Grid(16, 1), model, force=force, boundaries=sides, scalars=scalars, step=0.01)
    run.run(0.03)
    assert run.diagnostics["power"] == pytest.approx(300, rel=1e-6)


def test_a_column_of_theta_goes_on_as_it_began_when_a_resume_keeps_epsilon(tmp_path):
    case = parlbm.load_case("taylor-green", {"grid.cells": 16, "time.step": 0.05, "diagnostics.th": "theta^2"})
    case.with_overrides({"model.epsilon": 1e-6}).run(tmp_path / "whole")
    case.with_overrides({"model.epsilon": 1e-6, "time.end": 0.5}).run(tmp_path / "parts")
    case.run(tmp_path / "parts", resume=True)
    assert distance(*(parlbm.Results(tmp_path / run).diagnostics()["th"] for run in ("whole", "parts"))) < 1e-12
