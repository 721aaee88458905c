"""Walls, open sides, obstacles and scalars on several ranks, against one."""

import numpy as np
import pytest
from flows import distance

import parlbm
from parlbm.parallel.runtime import MPI

from runs import assert_same_run, stop_at  # isort: skip  (h5py must come after MPI)

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
BALL = {
    "grid": {"cells": [12, 11, 22], "length": [2, 2, 4]},
    "model": {"viscosity": 0.05},
    "boundaries": {"x": "no-slip", "z_min": {"u3": "1 + t*x"}, "z_max": "outflow"},
    "obstacles": {"ball": {"level": "sqrt((x - 1)^2 + y^2 + (z - 1.4)^2) - 0.5"}},
    "scalars": {
        "c": {
            "initial": "noise()",
            "diffusivity": 0.05,
            "z_min": "x*sin(9*t)",
            "x_min": "t > 0.1",
            "x_max": "t^3",
            "ball": 1,
        }
    },
}
WARM = {"parameters.Ra": 1e4, "time.end": 0.6, "scalars.dye": {"initial": "noise(3)", "source": "-dye*T"}}
CASES = {
    "cavity": ("cavity", {"grid.cells": [37, 29], "time.end": 0.1, "model.epsilon": 0.05}),
    "tall cavity": ("cavity", {"grid.cells": [8, 45], "time.end": 0.05, "scheme.viscosity": "implicit"}),
    "wide cavity": ("cavity", {"grid.cells": [300, 11], "grid.length": [20, 1], "time.end": 0.1}),
    "convection": ("rayleigh-benard", WARM | {"grid.cells": [30, 26], "scheme.viscosity": "implicit"}),
    "tall convection": ("rayleigh-benard", WARM | {"grid.cells": [9, 50], "scheme.space": "staggered6"}),
    "periodic": (
        "rayleigh-benard",
        WARM | {"grid.cells": [20, 18], "boundaries.y": None, "scalars.T": {"initial": "noise()"}}
        | {"scheme.space": "fourier"},
    ),
    "cylinder": ("cylinder", {"grid.cells": [88, 18], "time.end": 0.1}),
    "porous": ("porous", {"grid.cells": [60, 48], "time.end": 0.001}),
    "two streams": (
        "cylinder",
        {"grid.cells": [66, 24], "time.end": 0.05, "boundaries.x_min": {"u1": "20*t*(1 + y)"}, "initial.u1": 0}
        | {"obstacles.cylinder.level": "abs(y - 0.2 - 0.05*sin(9*x)) - 0.04", "boundaries.y_max": {"u1": 1}},
    ),
    "rotating": (
        "rayleigh-benard",
        WARM | {"grid.cells": [26, 25], "boundaries.y": "free-slip", "boundaries.x": "free-slip"}
        | {"forcing.f1": "3*u2 + y*cos(t)", "forcing.f2": "exp(T) - 3*u1"}
        | {"scalars.dye.source": "9 - 99*max(dye - 2, 0)"},
    ),
    "long closed": ("cavity", {"grid.cells": [901, 8], "grid.length": [100, 1], "time.end": 0.1}),
    "ball": (BALL, {"time.end": 0.3}),
}  # fmt: skip


def load(name, solver):
    source, changes = CASES[name]
    return parlbm.load_case(source, changes | {"solver.method": solver, "solver.rtol": 1e-12, "output.fields": None})


@pytest.mark.sampled(5)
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


@pytest.mark.sampled(4)
@pytest.mark.parametrize("name", ["cavity", "convection", "periodic", "porous", "ball"])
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
