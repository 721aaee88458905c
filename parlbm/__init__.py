"""An MPI solver for a minimal lattice Boltzmann model of 2D and 3D flow. docs/python.md is the guide.

Names load on first use, so that importing parlbm starts neither MPI nor PETSc.
"""

import importlib
from typing import TYPE_CHECKING, Any

from parlbm.errors import InputError, ParlbmError, ParlbmWarning, RunError
from parlbm.parallel import repair
from parlbm.version import __version__

if TYPE_CHECKING:
    from parlbm.case.case import Case, load_case
    from parlbm.grid.box import Grid
    from parlbm.imex.tableau import TABLEAUX, Tableau
    from parlbm.model import Model
    from parlbm.output.results import Results, Snapshot
    from parlbm.output.spectrum import energy_spectrum
    from parlbm.output.writer import Output
    from parlbm.plotting.plot import plot
    from parlbm.pores.permeability import permeability
    from parlbm.simulation.simulation import Simulation
    from parlbm.studies.benchmark import bench
    from parlbm.studies.check import check
    from parlbm.studies.convergence import converge
    from parlbm.studies.sweep import sweep

_HOMES = {
    "Case": "case.case",
    "load_case": "case.case",
    "Grid": "grid.box",
    "TABLEAUX": "imex.tableau",
    "Tableau": "imex.tableau",
    "Model": "model",
    "Results": "output.results",
    "Snapshot": "output.results",
    "Output": "output.writer",
    "Simulation": "simulation.simulation",
    "bench": "studies.benchmark",
    "check": "studies.check",
    "converge": "studies.convergence",
    "sweep": "studies.sweep",
    "permeability": "pores.permeability",
    "plot": "plotting.plot",
    "energy_spectrum": "output.spectrum",
}

__all__ = [
    "TABLEAUX",
    "Case",
    "Grid",
    "InputError",
    "Model",
    "Output",
    "ParlbmError",
    "ParlbmWarning",
    "Results",
    "RunError",
    "Simulation",
    "Snapshot",
    "Tableau",
    "__version__",
    "bench",
    "check",
    "converge",
    "energy_spectrum",
    "load_case",
    "permeability",
    "plot",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parlbm' has no attribute '{name}'")
    try:
        return getattr(importlib.import_module(f"parlbm.{_HOMES[name]}"), name)
    except Exception as error:
        if (explained := repair.explained(error)) is error:
            raise
        raise explained from None


def __dir__() -> list[str]:
    return __all__
