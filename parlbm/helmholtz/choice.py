"""The solver that `solver.method` names."""

from parlbm.grid.domain import Domain
from parlbm.helmholtz.fourier import FourierSolver, faster_cells
from parlbm.helmholtz.krylov import KrylovSolver
from parlbm.helmholtz.operator import Laplacian, Solver
from parlbm.parallel.failure import warn
from parlbm.space.schemes import Scheme


def make_solver(domain: Domain, scheme: Scheme, method: str, rtol: float) -> Solver:
    """Collective."""
    grid = domain.grid
    laplacian = Laplacian(scheme.second, grid.cells, grid.length)
    if method == "multigrid":
        return KrylovSolver(domain, laplacian, rtol)
    if (faster := tuple(faster_cells(n) or n for n in grid.cells)) != grid.cells:
        warn(
            domain.comm,
            f"grid.cells = {list(grid.cells)} has a large prime factor, so its FFT is several times slower than "
            f"that of {list(faster)}. The multigrid solver is nearly as fast on any size.",
        )
    return FourierSolver(domain, laplacian)
