"""A long bounded axis is solved by bands, and not by its eigenvectors, whose cost grows like its cube."""

import numpy as np
import pytest
from flows import distance, velocity_of

import parlbm
from parlbm.helmholtz import lines


@pytest.mark.sampled(10)
@pytest.mark.parametrize("epsilon", [0, 0.05])
@pytest.mark.parametrize("cells", [(900, 8), (8, 900), (7, 400, 6), (331, 6, 8)])
def test_both_solvers_agree_without_them(cells, epsilon, monkeypatch):
    sizes, find = [], lines.Eigenvectors.__init__
    monkeypatch.setattr(
        lines.Eigenvectors, "__init__", lambda own, of, k: sizes.append(of.cells[k]) or find(own, of, k)
    )
    start, found = np.random.default_rng(0).normal(size=(len(cells), *cells[::-1])), []
    for solver in ("fft", "multigrid"):
        run = parlbm.Simulation(
            parlbm.Grid(cells, cells), parlbm.Model(epsilon, viscosity=0.1), start, solver=solver, rtol=1e-12,
            step=0.05, boundaries=dict.fromkeys("xyz"[: len(cells)], "no-slip"), viscosity="implicit",
        )  # fmt: skip
        run.run(0.1)
        assert epsilon or run.diagnostics["max_divergence"] < 1e-8
        found.append(velocity_of(run))
    assert distance(*found) < 1e-7 and max(sizes) <= 8
