"""No PETSc option leaves a solve undone without a word."""

import types

import pytest
from poisson import solve

import parlbm
from parlbm.cli.progress import unused_options
from parlbm.parallel import environment


@pytest.mark.parametrize(
    "options",
    [
        "ksp_norm_type=none",
        "ksp_type=preonly",
        "ksp_convergence_test=skip ksp_max_it=1",
        "ksp_convergence_test=default ksp_atol=1e30",
        "pc_type=jacobi ksp_norm_type=none",
        "pc_type=jacobi ksp_norm_type=preconditioned",
        "pc_type=jacobi ksp_type=preonly",
        "pc_type=jacobi ksp_check_norm_iteration=5",
    ],
)
def test_a_solve_that_petsc_ends_too_soon_is_an_error(options):
    with pytest.raises(parlbm.RunError, match="did not converge"):
        solve((48, 32), options=options)


@pytest.mark.parametrize(
    "options", ["pc_type=lu ksp_type=preonly", "ksp_convergence_test=skip ksp_max_it=12", "ksp_rtol=1e-17"]
)
def test_one_that_is_right_stands_however_it_was_ended(options):
    assert solve((48, 32), options=options)[0] < 1e-9


def test_an_absolute_tolerance_cannot_skip_the_solve():
    assert solve((48, 32), options="ksp_atol=1e30")[0] < 1e-3


def test_only_unread_options_are_called_unused(monkeypatch):
    monkeypatch.setattr(environment, "petsc_arguments", ["-helmholtz_ksp_type", "cg", "-helmholtz_typo", "-log_view"])
    options = types.SimpleNamespace(used=lambda name: name == "helmholtz_ksp_type")  # PETSc stores no dash
    assert unused_options(options, "multigrid") == ["-helmholtz_typo"]
    assert unused_options(options, "fft") == ["-helmholtz_ksp_type", "-helmholtz_typo"]
