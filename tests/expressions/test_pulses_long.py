import pytest
from pulses import PULSES, ROOT_PI, amplitude, forced

import parlbm

LOOSE = [("exp(-(t*t - 10*t + 25)/0.01)", 20, 0.1 * ROOT_PI), ("t*t - 10*t + 25 < 0.01", 20, 0.2)]
"""Their bounds are far wider than their values."""
WIDE = ("exp(-((t - 10)/2)^2)", 20, 2 * ROOT_PI)
STEEP = ("sqrt(max(0, 1 - ((t - 5)/1e-5)^2))", 100, 5e-6 * ROOT_PI**2)

pytestmark = pytest.mark.long


@pytest.mark.parametrize("time", parlbm.TABLEAUX)
@pytest.mark.parametrize(("g", "end", "right"), PULSES)
def test_every_tableau_gets_a_pulse_within_half_a_percent(g, end, right, time):
    assert amplitude(forced(f"({g})*sin(y)", scheme_time=time, time_cfl=0.5), end) == pytest.approx(right, rel=5e-3)


@pytest.mark.parametrize(("g", "end", "right"), [*PULSES, *LOOSE, WIDE, STEEP])
def test_the_automatic_step_gets_any_pulse(g, end, right):
    assert amplitude(forced(f"({g})*sin(y)"), end) == pytest.approx(right, rel=1e-3)


def test_a_run_that_exploded_resumes_to_the_right_energy(tmp_path):
    tables = {
        "grid": {"cells": [48, 32]},
        "model": {"viscosity": 0.002},
        "initial": {"u1": "cos(y) + 0.3*sin(2*y + x)", "u2": "0.2*sin(x)"},
        "forcing": {"f1": "0.3*sin(t)*sin(2*y)"},
        "time": {"end": 40},
    }
    with pytest.raises(parlbm.RunError, match="blew up"):
        parlbm.load_case(tables, {"time.step": 0.5, "output.checkpoint_minutes": 0}).run(tmp_path)
    assert parlbm.load_case(tables).run(tmp_path, resume=True)
    assert parlbm.Results(tmp_path).diagnostics()["energy"][-1] == pytest.approx(0.8566, rel=1e-3)
