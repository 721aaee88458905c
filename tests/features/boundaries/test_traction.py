"""A stress on a side is a flux of momentum, whatever the viscosity."""

import pytest
from flows import distance
from small import finish

WATER = {
    "grid": {"cells": [4, 16], "length": 10},
    "model": {"viscosity": 1e-6},
    "boundaries": {"y_min": "free-slip", "y_max": {"traction1": 1e-4}},
    "time": {"end": 200},
}


@pytest.mark.parametrize("eddies", ["none", "smagorinsky"])
def test_wind_on_water_in_si_units(eddies):
    cells = {"initial.u1": "0.01*sin(0.2*pi*x)*cos(0.1*pi*y)", "initial.u2": "-0.02*cos(0.2*pi*x)*sin(0.1*pi*y)"}
    row = finish(WATER, cells | {"grid.cells": 16, "model.eddy_viscosity": eddies, "diagnostics.u": "u1"}).diagnostics
    assert row["max_speed"] == pytest.approx(0.04, abs=0.005) and row["u"] == pytest.approx(1e-4 * 200 / 10)


def test_a_traction_acts_through_the_whole_viscosity():
    """Under a constant stress s the speed is 2s√(t/ν)·ierfc(depth/2√(νt))."""
    row = finish(WATER, {"model.viscosity": 1e-4, "model.extra_viscosity": 0.0099}).diagnostics
    assert row["max_speed"] == pytest.approx(0.01303, rel=0.01)
    assert row["dissipation"] == pytest.approx(9.35e-8, rel=0.03) and row["y_max_stress1"] == pytest.approx(-1e-4)


@pytest.mark.parametrize("space", ["staggered2", "staggered4"])
def test_couettes_flow_has_its_vorticity_and_strain_up_to_a_traction(space):
    couette = {"grid.length": 1, "model.viscosity": 0.5, "boundaries.y_min": "no-slip", "initial.u1": "y"}
    couette |= {"boundaries.y_max.traction1": 0.5, "initial.u2": 0, "time.end": 0.1, "scheme.space": space}
    run = finish(WATER, couette | {"diagnostics.misfit": "abs(strain - 1)"})
    assert run.diagnostics["misfit"] < 1e-9 and distance(run.gather("vorticity")[4:], -1) < 1e-9
