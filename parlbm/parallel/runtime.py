"""Loads MPI and PETSc. Every other module takes them from here."""

import logging
import os
from typing import Any

from parlbm.errors import InputError, cause
from parlbm.parallel import environment, repair

__all__ = ["MPI", "Comm", "PETSc", "check_launcher", "mpi_library"]

Comm = Any
"""An mpi4py intracommunicator."""

environment.use_one_thread()
environment.find_debian_petsc()
try:
    import petsc4py
    from mpi4py import MPI

    petsc4py.init(["parlbm", "-no_signal_handler", *environment.petsc_arguments])
    from petsc4py import PETSc
except Exception as error:
    if (_explained := repair.explained(error)) is not error:
        raise _explained from None
    _hint = f" PETSC_DIR is {os.environ['PETSC_DIR']}: correct or unset it." if "PETSC_DIR" in os.environ else ""
    raise InputError(
        f"PETSc or MPI cannot be loaded: {cause(error)}.{_hint}\n"
        "parlbm needs petsc4py and mpi4py, built with the same MPI and for this Python and NumPy.\n"
        "  Debian, Ubuntu: apt install python3-petsc4py python3-h5py-mpi python3-mpi4py openmpi-bin, and use a\n"
        "                  venv made by '/usr/bin/python3 -m venv --system-site-packages', with the system's NumPy\n"
        "  elsewhere:      load the site's modules, or build it by 'pip install petsc petsc4py' (docs/install.md)"
    ) from None

if PETSc.Sys.getVersion() < (3, 18) or PETSc.ScalarType().dtype != "float64":
    raise InputError(
        f"This PETSc is version {'.'.join(map(str, PETSc.Sys.getVersion()))} with {PETSc.ScalarType().dtype} scalars. "
        "parlbm needs 3.18 or later, real and in double precision: point PETSC_DIR at such a build."
    )

logging.getLogger("parlbm.kernels").disabled = MPI.COMM_WORLD.rank > 0
if MPI.COMM_WORLD.size > 1:
    environment.prefer_parallel_hdf5()


def mpi_library() -> str:
    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def check_launcher() -> None:
    """Refuse to be one of several copies that each believe they are alone."""
    size = environment.launched_as()[1]
    if size > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"The launcher started {size} processes, but each is alone in its MPI job, so they would overwrite each "
            f"other. mpi4py uses {mpi_library()}: start parlbm with that library's mpirun, or give srun the "
            "matching --mpi option."
        )
