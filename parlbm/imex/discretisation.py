"""The basis and the solver that the numerical choices name."""

import functools
from contextlib import ExitStack

from parlbm.arrays import AXES
from parlbm.errors import GridWarning
from parlbm.grid.box import Grid
from parlbm.grid.domain import Domain
from parlbm.grid.stretching import roughness
from parlbm.helmholtz.fourier import FourierSolver
from parlbm.helmholtz.krylov import iterative_solver
from parlbm.imex.numerics import Numerics
from parlbm.imex.solves import GridSolves, Solves, SpectralSolves
from parlbm.kernels.fft import faster_cells
from parlbm.parallel.failure import warn
from parlbm.parallel.runtime import Comm
from parlbm.space.modes import Modes
from parlbm.space.recorded import Recorded
from parlbm.space.stencils import Stencils
from parlbm.space.walled import WalledStencils


def ghost_width(grid: Grid, numerics: Numerics) -> int:
    return numerics.scheme.ghost + any(grid.bounded)


def inspect_grid(grid: Grid, numerics: Numerics, comm: Comm) -> None:
    """Warn of one that costs accuracy or speed."""
    scheme = numerics.scheme
    for name, axis in zip(AXES, grid.axes, strict=False):
        if axis.stretch and (jump := roughness(axis.faces)):
            warn(
                comm,
                f"grid.stretch.{name}: the cells' width jumps or kinks near {name} = {jump[0]:.6g}, where neighbours "
                f"differ by a factor of {jump[1]:.3g}. That costs the scheme's order there. Use a smooth map.",
                GridWarning,
            )
    if (scheme.dealias or numerics.solver == "fft") and (
        faster := tuple(n if wall else faster_cells(n) or n for n, wall in zip(grid.cells, grid.bounded, strict=True))
    ) != grid.cells:
        warn(
            comm,
            f"grid.cells = {list(grid.cells)} has a large prime factor, so its FFT is several times slower than that "
            f"of {list(faster)}.{'' if scheme.dealias else ' The multigrid solver is nearly as fast on any size.'}",
            GridWarning,
        )


def discretise(grid: Grid, numerics: Numerics, comm: Comm, cleanup: ExitStack) -> tuple[Recorded, Solves]:
    """The basis on which the fields live, and the way to solve on it. Collective."""
    scheme = numerics.scheme
    domain = Domain(grid, ghost_width(grid, numerics), comm, cleanup, bool(scheme.dealias))
    inspect_grid(grid, numerics, comm)
    if scheme.dealias:
        modes = Modes(domain, scheme)
        return modes, SpectralSolves(modes)
    stencils = (WalledStencils if any(grid.bounded) else Stencils)(domain, scheme)
    if numerics.solver == "fft":
        return stencils, GridSolves(stencils, functools.partial(FourierSolver, domain))
    return stencils, GridSolves(stencils, functools.partial(iterative_solver, domain, rtol=numerics.rtol))
