"""Loops that cross a patch together give what they give one after the other."""

import numpy as np
import pytest
from combined import CASES, assert_sweeps_change_nothing, load

import parlbm
from parlbm.grid import sweeps

SIDES = {
    "periodic": {},
    "walls across x": {"x": "no-slip"},
    "mirrors": {"x": "free-slip", "y": "free-slip", "z": "free-slip"},
    "duct": {"x_min": {"u1": "1 + t*y"}, "x_max": "outflow", "y": "no-slip", "z_min": "no-slip", "z_max": "open"},
}


@pytest.mark.sampled(13)
@pytest.mark.parametrize("name", [name for name in CASES if name != "periodic"])
def test_each_feature(name, monkeypatch):
    assert assert_sweeps_change_nothing(load(name, "fft"), monkeypatch)


@pytest.mark.sampled(11)
@pytest.mark.parametrize("epsilon", [0, 0.1])
@pytest.mark.parametrize("space", ["staggered2", "staggered4", "staggered6"])
@pytest.mark.parametrize("sides", SIDES)
def test_each_scheme_and_side_in_3d(sides, space, epsilon, monkeypatch):
    changes = {"grid.cells": [19, 17, 15], "time.end": 0.2, "model.epsilon": epsilon, "scheme.space": space}
    changes |= {"initial.u3": "noise()", "solver.method": "fft"}
    changes |= {f"boundaries.{side}": kind for side, kind in SIDES[sides].items()}
    rings = assert_sweeps_change_nothing(parlbm.load_case("taylor-green-3d", changes), monkeypatch)
    assert epsilon or any(len(ring) > 1 for ring in rings)


@pytest.mark.parametrize(
    "variant", [{}, {"boundaries.y": "no-slip"}, {"scheme.space": "staggered2", "scheme.dissipation": 0}]
)
def test_the_limit_step_and_the_pressure_touch_no_flux_whole(variant, monkeypatch):
    """Then the step needs four vectors, of which one is the state's."""
    monkeypatch.setattr(sweeps, "SMALLEST_PATCH", 0)
    changes = {"grid.cells": [30, 30, 30], "solver.method": "fft"} | variant
    with parlbm.load_case("taylor-green-3d", changes).simulation() as run:
        for action, most in ((run.step, 9), (lambda: run.local("pressure"), 5)):
            centres = [part[(slice(len(part) // 2, len(part) // 2 + 1),) * 3] for part in components_of(run)]
            for centre in centres:
                centre.fill(0)
            action()
            assert 3 <= np.count_nonzero(centres) <= most


def components_of(run):
    return [part for array in run.engine.basis.scratch.arrays for part in array]


@pytest.mark.long
@pytest.mark.parametrize("cells", [[4, 9, 4], [9, 4, 8]])
def test_a_period_shorter_than_the_stencils(cells, monkeypatch):
    changes = {"grid.cells": cells, "time.end": 0.5, "scheme.space": "staggered6"} | {
        f"initial.u{i}": f"noise({i})" for i in "123"
    }
    assert assert_sweeps_change_nothing(parlbm.load_case("taylor-green-3d", changes), monkeypatch)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("space", ["weno5", "lf1"])
@pytest.mark.parametrize("time", ["gsa43", "euler"])
def test_the_schemes_of_the_paper(space, time, monkeypatch):
    changes = {"grid.cells": [24, 22], "time.end": 0.1, "scheme.space": space, "scheme.time": time}
    assert assert_sweeps_change_nothing(parlbm.load_case("thick-shear-layer", changes), monkeypatch)


@pytest.mark.long
@pytest.mark.parametrize("name", ["taylor-green-3d", "turbulent-channel"])
def test_a_patch_that_is_large_enough_by_itself(name, monkeypatch):
    """Its loops have their strides built in, and prefetch."""

    def velocity():
        with parlbm.load_case(name, {"grid.cells": [150, 70, 20], "initial.u3": "noise()"}).simulation() as run:
            run.step()
            return sweeps.pays(run.engine.domain), run.local("u3", raw=True)

    is_swept, swept = velocity()
    monkeypatch.setattr(sweeps, "SMALLEST_PATCH", 10**9)
    is_also_swept, plain = velocity()
    assert is_swept and not is_also_swept and np.array_equal(swept, plain)
