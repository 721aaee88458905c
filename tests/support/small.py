"""Running a small case from its tables, with its warnings."""

import warnings

import numpy as np
import pytest

import parlbm


def finish(tables, changes=(), warns=None):
    """The simulation at its end. It must give a warning that matches `warns`, or with none of those, no warning."""
    with pytest.warns(parlbm.ParlbmWarning, match=warns) if warns else warnings.catch_warnings():
        if not warns:
            warnings.simplefilter("error", parlbm.ParlbmWarning)
        warnings.simplefilter("ignore", parlbm.errors.ResolutionWarning)
        warnings.filterwarnings("ignore", "Viscosity limits")
        case = parlbm.load_case(tables, changes)
        run = case.simulation()
        run.run(case.end)
    return run


def history(tables, changes=()):
    """The rows of the diagnostics after each step, as columns."""
    case, rows = parlbm.load_case(tables, changes), []
    run = case.simulation()
    run.add_callback(lambda run: rows.append(run.diagnostics))
    run.run(case.end)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
