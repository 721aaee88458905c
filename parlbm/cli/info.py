"""Show the versions, the MPI library, the FFT library, the processor, the ranks, and whether HDF5 is parallel.

examples:
  parlbm info
  mpirun -n 2 parlbm info      # must report 2 ranks"""

import argparse
import importlib
import platform

from parlbm.parallel import environment
from parlbm.version import __version__


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.parallel.runtime import MPI, PETSc, check_launcher, mpi_library

    check_launcher()
    environment.prefer_parallel_hdf5()  # report what a run on several ranks would get
    import h5py

    from parlbm.kernels import fft, jit
    from parlbm.output.hdf5 import why_through_root

    reason = why_through_root()
    libraries = ("numpy", "scipy", "numba", "llvmlite", "mpi4py", "petsc4py", "h5py")
    facts = {
        "parlbm": __version__,
        "Python": platform.python_version(),
        **{name: importlib.import_module(name).__version__ for name in libraries},
        "FFT": f"{fft.library().__name__} {fft.library().__version__}",
        "CPU": jit.processor()[0],
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "MPI": mpi_library(),
        "ranks": MPI.COMM_WORLD.size,
        "HDF5": f"{h5py.version.hdf5_version}, " + (f"rank 0 writes the files: {reason}" if reason else "parallel"),
    }
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(f"{name:9}{value}" for name, value in facts.items()))
    return 0
