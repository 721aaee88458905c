"""Fields for output: their programs are recorded once, and follow the run."""

import numpy as np
import pytest
from combined import load
from flows import distance, eddies

import parlbm
from parlbm.diagnostics.field_names import FIELDS, added_fields
from parlbm.helmholtz.richardson import RichardsonSolver
from parlbm.kernels.loop import Loop


@pytest.mark.parametrize(
    ("name", "solver"),
    [("syrup", "multigrid"), ("rotating", "fft"), ("periodic", "fft"), ("prepared", "multigrid"), ("channel", "fft")],
)
def test_a_field_that_was_read_before_is_the_same_and_records_nothing(monkeypatch, name, solver):
    """The forces and the viscosity depend on time, and the steps differ."""

    def fields(run):
        return {name: run.local(name) for name in (*FIELDS[run.grid.dimensions], *added_fields(run.problem))}

    case = load(name, solver)
    with case.simulation() as watched, case.simulation() as plain:
        for end in (0.03, 0.1):
            fields(watched)
            watched.run(end), plain.run(end)
        expected = fields(plain)
        monkeypatch.delattr(Loop, "__init__")
        for field, values in fields(watched).items():
            assert np.array_equal(values, expected[field]), field


def test_a_field_is_the_callers_own():
    with load("periodic", "fft").simulation() as modes, load("rotating", "fft").simulation() as grid:
        for run in (modes, grid):
            first = run.local("T")
            kept = first.copy()
            run.step()
            assert not np.array_equal(run.local("T"), kept)
            assert np.array_equal(first, kept)


def test_the_pressure_starts_from_a_guess(monkeypatch):
    def counted(*arguments):
        counts.append(solve(*arguments))
        return counts[-1]

    counts, pressures, solve = [], [], RichardsonSolver.solve
    monkeypatch.setattr(RichardsonSolver, "solve", counted)
    with parlbm.Simulation(parlbm.Grid(96), parlbm.Model(viscosity=0.01), eddies) as run:
        for _ in range(6):
            run.step()
        pressures.append(run.local("pressure"))
        run.engine.flow.solves.restore({}, same_method=False)
        pressures.append(run.local("pressure"))
    *_, first_stage, _, _, _, guessed, from_zero = counts
    assert guessed <= first_stage < from_zero
    assert distance(*pressures) < 1e-7 * np.abs(pressures).max()
