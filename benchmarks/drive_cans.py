"""CaNS 4, as the user has built it. The option `program` is its path."""

import os
import re
import resource
import subprocess
from pathlib import Path

import jobs
import numpy as np


def namelists(n, steps):
    periodic = ", ".join(["'P'"] * 6)
    flow = {
        "ng": f"{n}, {n}, {n}",
        "l": ", ".join([repr(2 * np.pi)] * 3),
        "visci": 1 / jobs.VORTEX_VISCOSITY,
        "inivel": "'tgv'",
        "cfl": 0.95,
        "dtmax": 1e5,
        "nstep": steps,
        "stop_type": "T, F, F",
        "cbcpre": periodic,
        "cbcvel": ", ".join([periodic] * 3),
        "icheck": 10,
    } | dict.fromkeys(("iout0d", "iout1d", "iout2d", "iout3d", "isave"), 10**6)
    entries = "".join(f"{key} = {value}\n" for key, value in flow.items())
    return f"&dns\n{entries}/\n&other_options\nis_debug = F, is_timing = T\n/\n"


def vortex(n, program, steps):
    """The settings of malloc keep it from giving memory back between the stages, which makes CaNS a fifth faster."""
    Path("data").mkdir()
    resource.setrlimit(resource.RLIMIT_STACK, (resource.getrlimit(resource.RLIMIT_STACK)[1],) * 2)
    environment = os.environ | {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**34)}
    peaks = []
    for cells in (16, n):
        Path("input.nml").write_text(namelists(cells, steps))
        said = subprocess.run([program], env=environment, capture_output=True, text=True, check=True).stdout
        peaks.append(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
    times = re.findall(r"elapsed time:\s+(\S+)", said)
    return {
        "times": [float(seconds) for seconds in times],
        "dt": float(re.findall(r"dt =\s+(\S+)", said)[-1]),
        "bytes": 1024 * (peaks[1] - peaks[0]) / n**3,
    }


jobs.serve(vortex=vortex)
