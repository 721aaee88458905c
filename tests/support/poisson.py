"""Helmholtz problems with a known answer."""

import contextlib
import itertools

import numpy as np

import parlbm
from parlbm.grid.domain import Domain
from parlbm.helmholtz import fourier
from parlbm.helmholtz.fourier import FourierSolver
from parlbm.helmholtz.krylov import iterative_solver
from parlbm.helmholtz.operator import Laplacian
from parlbm.parallel.runtime import MPI, PETSc
from parlbm.space.schemes import SCHEMES

BOXES = [
    {"boundaries": dict(zip("xyz", kinds, strict=True))}
    for kinds in itertools.product(["periodic", "free-slip", "no-slip"], repeat=3)
]


def assert_chunks_meet_multigrid(box, cells, monkeypatch):
    """The FFT solver takes a few planes at a time, and fewer in the last chunk. It transposes in uneven pieces."""

    def fields(method):
        start = {"initial": {f"u{i}": f"noise({i})" for i in "123"}, "time": {"end": 1, "step": 1e-3}}
        case = box | start | {"grid": {"cells": cells, "length": [1, 2, 3]}, "model": {"viscosity": 0.01}}
        changes = {"solver.method": method, "solver.rtol": 1e-12, "scheme.viscosity": "implicit"}
        with parlbm.load_case(case, changes).simulation() as run:
            run.step()
            return np.array([run.local(name) for name in ("u1", "u2", "u3", "pressure")])

    expected = fields("multigrid")
    monkeypatch.setattr(fourier, "_CHUNK_CELLS", 3 * cells[0] * cells[1])
    monkeypatch.setattr(fourier, "_PIECE_CELLS", 300)
    assert np.abs(fields("fft") - expected).max() < 1e-9 * np.abs(expected).max()


def solve(cells, sigma=0.0, length=1.0, space="staggered4", method="multigrid", rtol=1e-10, options=""):
    """The relative error and the iterations, for a solution with all scales in it."""
    grid, scheme = parlbm.Grid(cells, length), SCHEMES[space]
    exact = np.random.default_rng(0).normal(size=grid.shape).cumsum(0).cumsum(-1)
    exact -= exact.mean()
    source = sigma * exact
    for axis, h in enumerate(grid.spacing[::-1]):
        for m in range(1 - len(scheme.second), len(scheme.second)):
            source -= scheme.second[abs(m)] * np.roll(exact, m, axis) / h**2
    with contextlib.ExitStack() as cleanup:
        for name, value in (option.split("=") for option in options.split()):
            PETSc.Options("helmholtz_").setValue(name, value)
            cleanup.callback(PETSc.Options("helmholtz_").delValue, name)
        domain = Domain(grid, scheme.ghost, MPI.COMM_WORLD, cleanup)
        laplacian = Laplacian(scheme.second, domain.axes)
        solver = FourierSolver(domain, laplacian) if method == "fft" else iterative_solver(domain, laplacian, rtol)
        x, b = domain.scalar(), domain.scalar()
        domain.interior(b)[...] = source[domain.slices]
        iterations = solver.solve(x, b, sigma)
        error = domain.interior(x) - exact[domain.slices]
        return domain.peak(error - domain.mean(error)) / np.abs(exact).max(), iterations
