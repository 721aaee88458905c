"""Walls, open sides, obstacles and scalars on several ranks, against one."""

import warnings

import numpy as np
import pytest
from combined import CASES, assert_limit_agrees, assert_sweeps_change_nothing, load
from flows import distance
from mixed import Mixture, seeds

import parlbm
from parlbm.parallel.runtime import MPI

from runs import assert_same_run, stop_at  # isort: skip  (h5py must come after MPI)

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


@pytest.mark.sampled(9)
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
@pytest.mark.parametrize("name", CASES)
def test_several_ranks_agree_with_one(name, solver):
    case = load(name, solver)
    with case.simulation() as shared, case.simulation(MPI.COMM_SELF) as alone:
        shared.run(case.end), alone.run(case.end)
        ignored = {"iterations": 0}
        assert shared.diagnostics | ignored == pytest.approx(alone.diagnostics | ignored, rel=1e-8, abs=1e-8)
        for field in (*case.settings["output"]["fields"], "populations", *["stream"] * (case.grid.dimensions == 2)):
            whole = alone.gather(field)
            assert distance(shared.local(field), whole[(..., *shared.patch)]) < 1e-8 * (1 + np.abs(whole).max()), field


@pytest.mark.parametrize("seed", seeds(quick=3, long=20))
def test_a_generated_case_is_the_same_on_one_rank(seed):
    mixture = Mixture(seed)
    mixture.cells[seed % mixture.dimensions] = 25  # room for four patches
    case = mixture.load(changes={"time.step": 0.001, "time.end": 0.004})
    with case.simulation() as shared, case.simulation(MPI.COMM_SELF) as alone:
        shared.run(case.end), alone.run(case.end)
        assert shared.diagnostics == pytest.approx(alone.diagnostics, rel=1e-8, abs=1e-9)
        for field in case.settings["output"]["fields"]:
            assert distance(shared.local(field), alone.gather(field)[shared.patch]) < 1e-9, field


@pytest.mark.sampled(9)
@pytest.mark.parametrize(
    "name",
    [
        "cavity",
        "convection",
        "periodic",
        "porous",
        "ball",
        "channel",
        "stretched",
        "plume",
        "pores",
        "stirred",
        "tumbling",
        "eddies",
    ],
)
def test_restarts_on_the_same_and_on_other_ranks(name, folder):
    case = load(name, "multigrid")
    case.run(folder / "whole")
    for part in ("same", "other"):
        assert not case.run(folder / part, on_start=stop_at(2))
    case.run(folder / "same", resume=True)
    if WORLD.rank == 0:
        case.run(folder / "other", resume=True, comm=MPI.COMM_SELF)
        assert_same_run(folder / "whole", folder / "same")
        assert_same_run(folder / "whole", folder / "other", tolerance=1e-7)


def test_a_blockage_that_no_rank_sees_whole_is_refused():
    changes = {"grid.cells": [88, 18], "obstacles.cylinder.level": "abs(0.2*x - y) - 0.04"}
    with pytest.raises(parlbm.InputError, match="block the way"):
        parlbm.load_case("cylinder", changes).simulation()


@pytest.mark.sampled(12)
@pytest.mark.parametrize("name", CASES)
def test_the_limit_step_is_that_of_a_tiny_epsilon(name):
    assert_limit_agrees(name, "fft")


@pytest.mark.sampled(3)
@pytest.mark.parametrize("name", ["convection", "wide cavity", "tall convection", "channel", "pores", "eddies"])
def test_loops_that_cross_a_patch_together_change_nothing(name, monkeypatch):
    assert assert_sweeps_change_nothing(load(name, "fft"), monkeypatch)


@pytest.mark.long
def test_a_sweep_goes_on_after_a_run_that_fails(folder):
    case = parlbm.load_case("taylor-green", {"grid.cells": [24, 20], "time.end": 0.3})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parlbm.ParlbmWarning)
        rows = parlbm.sweep(case, {"forcing.f1": ["1/(t - 0.1)", "0"]}, ["error_Linf"], output=folder)
    assert np.isnan(rows[0]["error_Linf"]) and rows[1]["error_Linf"] < 1e-3
