"""What the process's environment says, and must say, before MPI, PETSc and HDF5 are loaded."""

import ctypes
import gc
import importlib.util
import os
import resource
import sys
import time
from pathlib import Path

import psutil

petsc_arguments: list[str] = []
"""The options that PETSc will start with. The command line fills this; `sys.argv` is never read."""

_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def use_one_thread() -> None:
    """Ranks already fill the cores. A count that the user has set stands."""
    threads = os.environ.setdefault("OMP_NUM_THREADS", "1")
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "IGL_NUM_THREADS"):
        os.environ.setdefault(name, threads)


def find_debian_petsc() -> None:
    """Debian and Ubuntu keep petsc4py under /usr/lib/petscdir, where Python finds it only through PETSC_DIR."""
    if "petsc4py" in sys.modules or "PETSC_DIR" in os.environ or importlib.util.find_spec("petsc4py"):
        return
    module = f"PETSc.cpython-{sys.version_info.major}{sys.version_info.minor}-*.so"
    builds = sorted(Path("/usr/lib/petscdir").glob(f"*/*-real/lib/python3/dist-packages/petsc4py/lib/{module}"))
    if builds:
        sys.path.append(str(builds[-1].parents[2]))


def prefer_parallel_hdf5() -> None:
    """Debian's h5py loads its serial build unless it recognises the launcher, and srun is one that it does not."""
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")


def launched_as() -> tuple[int, int]:
    """(rank, size) according to the launcher, which MPI may or may not have understood."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def _age() -> float:
    """Seconds since this process started."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        return time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):  # psutil is portable, but up to a second off on Linux
        return time.time() - psutil.Process().create_time()


_STARTED = time.monotonic() - max(_age(), 0.0)


def wall_seconds() -> float:
    """Seconds since this process started."""
    return time.monotonic() - _STARTED


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def held_memory() -> int:
    """The bytes that it holds now, once what it has freed is given back, as far as the C library can do that."""
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)
    return int(psutil.Process().memory_info().rss)


def available_memory() -> int:
    """Bytes that this node can still give, within the limit of a container or batch job."""
    limits = [psutil.virtual_memory().available]
    membership, files = Path("/proc/self/cgroup"), []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):  # cgroup v2 and v1
            name, relative = "memory.limit_in_bytes" if controllers else "memory.max", Path(group.lstrip("/"))
            files += [Path("/sys/fs/cgroup", controllers, level, name) for level in (relative, *relative.parents)]
    for file in files:
        try:
            limits.append(int(file.read_text()))
        except (OSError, ValueError):  # no such controller, or "max"
            continue
    return min(limits)
