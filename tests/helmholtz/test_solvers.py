import numpy as np
import pytest
from flows import STENCILS, simulate
from poisson import BOXES, assert_chunks_meet_multigrid, solve

import parlbm
from parlbm.helmholtz.multigrid import Multigrid


@pytest.mark.parametrize("sigma", [0, 1e-8, 1e-3, 30, 1e4, 1e9])
def test_iterations_grow_with_neither_the_grid_nor_sigma(sigma):
    for cells in (32, 128, 250, 257, 512):
        error, iterations = solve(cells, sigma, rtol=1e-8)
        assert error < 1e-7
        assert iterations <= 6


@pytest.mark.parametrize("space", STENCILS)
@pytest.mark.parametrize("method", ["multigrid", "fft"])
def test_any_grid_and_any_box(space, method):
    draw = np.random.default_rng(STENCILS.index(space))
    grids = [((4, 4), (1, 1)), ((5, 2000), (1, 400)), ((300, 7), (1, 1)), ((128, 128), (50, 1))]
    grids += [(tuple(draw.integers(4, 200, 2)), tuple(10 ** draw.uniform(-0.7, 0.7, 2))) for _ in range(8)]
    for cells, length in grids:
        error, iterations = solve(cells, 0.0, length, space, method)
        assert error < 1e-7, (cells, length)
        assert iterations <= 9, (cells, length)


@pytest.mark.parametrize("space", ["staggered2", "staggered4", "staggered6"])
@pytest.mark.parametrize("method", ["multigrid", "fft"])
def test_any_solid(space, method):
    grids = [((4, 4, 4), 1), ((32, 32, 32), 1), ((50, 74, 31), 1), ((64, 48, 40), (8, 6, 5)), ((5, 6, 700), (1, 1, 90))]
    for (cells, length), sigma in zip([*grids, ((90, 7, 33), (1, 9, 2))], (0, 0, 0, 1e3, 0, 1e-3), strict=True):
        error, iterations = solve(cells, sigma, length, space, method)
        assert error < 1e-7, (cells, length)
        assert iterations <= 9, (cells, length)


@pytest.mark.sampled(7)
@pytest.mark.parametrize("box", BOXES, ids=lambda box: " ".join(box["boundaries"].values()))
def test_the_fft_solver_in_chunks(box, monkeypatch):
    assert_chunks_meet_multigrid(box, [12, 14, 16], monkeypatch)


def test_a_stock_preconditioner_on_a_solid():
    assert solve((12, 4, 10), 3.0, options="pc_type=gamg")[0] < 1e-7


@pytest.mark.parametrize("sigma", [0, 100])
@pytest.mark.parametrize("name", ["gamg", "mg", "jacobi", "sor", "ilu", "icc", "asm", "lu", "none"])
def test_stock_preconditioners(name, sigma):
    assert solve((48, 32), sigma, options=f"pc_type={name}")[0] < 1e-7


@pytest.mark.parametrize("name", ["cg", "gmres", "fgmres", "bcgs"])
def test_stock_krylov_methods_on_our_multigrid(name):
    error, iterations = solve((96, 80), options=f"ksp_type={name}")
    assert error < 1e-8
    assert iterations < 15


def test_a_tolerance_below_round_off_ends_at_round_off():
    assert solve(256, rtol=1e-17)[0] < 1e-11


def test_a_solve_that_does_not_converge_is_an_error():
    with pytest.raises(parlbm.RunError, match="did not converge"):
        solve(64, options="ksp_max_it=1")


def test_an_unknown_preconditioner_is_bad_input():
    with pytest.raises(parlbm.InputError, match="nonsense"):
        solve(64, options="pc_type=nonsense")


def test_a_slow_size_for_the_fft_is_pointed_out():
    with pytest.warns(parlbm.ParlbmWarning, match=r"slower than that of \[256, 32\]"):
        simulate((257, 32), until=0, solver="fft")


def test_the_guess_saves_most_iterations():
    run, iterations = simulate(256, until=0, rtol=1e-8), []
    run.add_callback(lambda s: iterations.append(s.diagnostics["iterations"]))
    run.run(0.3)
    assert np.mean(iterations[-5:]) <= 0.45 * iterations[0]


def test_a_cycle_that_gives_nan_is_reported_as_a_solve_that_diverged(monkeypatch):
    monkeypatch.setattr(Multigrid, "__call__", lambda self: self.source.array.fill(np.nan))
    with pytest.raises(parlbm.RunError, match="did not converge"):
        solve((96, 80))
