"""The basis and the solver that the numerical choices name."""

from contextlib import ExitStack

from parlbm.grid.box import Grid
from parlbm.grid.domain import Domain
from parlbm.helmholtz.fourier import FourierSolver
from parlbm.helmholtz.krylov import KrylovSolver
from parlbm.helmholtz.operator import Laplacian
from parlbm.imex.numerics import Numerics
from parlbm.imex.solves import Divisions, GridSolves, Solves
from parlbm.kernels.fft import faster_cells
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import Comm
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded
from parlbm.space.stencils import Stencils


def discretise(grid: Grid, numerics: Numerics, comm: Comm, cleanup: ExitStack) -> tuple[Recorded, Solves]:
    """Collective."""
    scheme = numerics.scheme
    domain = Domain(grid, scheme.ghost, comm, cleanup, in_slabs=bool(scheme.dealias))
    if (scheme.dealias or numerics.solver == "fft") and (
        faster := tuple(faster_cells(n) or n for n in grid.cells)
    ) != grid.cells:
        warn(
            comm,
            f"grid.cells = {list(grid.cells)} has a large prime factor, so its FFT is several times slower than that "
            f"of {list(faster)}.{'' if scheme.dealias else ' The multigrid solver is nearly as fast on any size.'}",
        )
    if scheme.dealias:
        modes = Modes(domain, scheme)
        return modes, Divisions(modes)
    stencils, laplacian = Stencils(domain, scheme), Laplacian(scheme.second, grid.cells, grid.length)
    solver = (
        FourierSolver(domain, laplacian) if numerics.solver == "fft" else KrylovSolver(domain, laplacian, numerics.rtol)
    )
    return stencils, GridSolves(stencils, solver)
