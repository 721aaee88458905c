"""CaNS 4, as the user has built it. The option `program` is its path."""

import os
import re
import resource
import subprocess
from pathlib import Path

import jobs
import numpy as np


def namelists(own):
    periodic = ", ".join(["'P'"] * 6)
    flow = {"cfl": 0.95, "dtmax": 1e5, "cbcpre": periodic, "cbcvel": ", ".join([periodic] * 3), "icheck": 10}
    flow |= dict.fromkeys(("iout0d", "iout1d", "iout2d", "iout3d", "isave"), 10**6) | own
    entries = "".join(f"{key} = {value}\n" for key, value in flow.items())
    return f"&dns\n{entries}/\n&other_options\nis_debug = F, is_timing = T\n/\n"


def run(program, own):
    """What it says, and the seconds of each step. The settings of malloc keep it from giving memory back between the
    stages, which makes CaNS a fifth faster."""
    Path("data").mkdir(exist_ok=True)
    Path("input.nml").write_text(namelists(own))
    resource.setrlimit(resource.RLIMIT_STACK, (resource.getrlimit(resource.RLIMIT_STACK)[1],) * 2)
    environment = os.environ | {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**34)}
    said = subprocess.run([program], env=environment, capture_output=True, text=True, check=True).stdout
    return said, [float(seconds) for seconds in re.findall(r"elapsed time:\s+(\S+)", said)]


def vortex(n, program, steps):
    flow, peaks = {"l": ", ".join([repr(2 * np.pi)] * 3), "visci": 1 / jobs.VORTEX_VISCOSITY, "inivel": "'tgv'"}, []
    for cells in (16, n):
        said, times = run(program, flow | {"ng": f"{cells}, {cells}, {cells}", "nstep": steps, "stop_type": "T, F, F"})
        peaks.append(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
    return {
        "times": times,
        "dt": float(re.findall(r"dt =\s+(\S+)", said)[-1]),
        "bytes": 1024 * (peaks[1] - peaks[0]) / n**3,
    }


def channel(n, program, across):
    """That of the case turbulent-channel, with n cells each way along the walls, which CaNS has across z."""
    walls, every = "'P', 'P', 'P', 'P', '{0}', '{0}'", 50
    flow = {"ng": f"{n}, {n}, {across}", "l": f"{2 * np.pi!r}, {np.pi!r}, 2", "gtype": 1, "gr": 3.2, "visci": 2800}
    flow |= {
        "cbcpre": walls.format("N"),
        "cbcvel": ", ".join([walls.format("D")] * 3),
        "inivel": "'poi'",
        "is_wallturb": "T",
    }
    flow |= {
        "is_forced": "T, F, F",
        "velf": "1, 0, 0",
        "time_max": 220,
        "stop_type": "F, T, F",
        "iout0d": 10,
        "iout3d": every,
    }
    _, times = run(program, flow)
    time, gradient = np.loadtxt("data/forcing.out", usecols=(0, 1)).T
    friction = np.sqrt(np.average(np.abs(gradient[1:]), weights=np.diff(time) * (time[1:] > 70)))
    late = [path for path in Path("data").glob("vex_fld_*.bin") if int(path.stem[-7:]) > 10 * np.argmax(time > 70)]
    u = np.array([np.fromfile(path).reshape(int(across), -1) for path in late])
    variance = u.var(axis=(0, 2))
    peak = np.sqrt((variance + variance[::-1]).max() / 2) / friction
    return {"seconds": sum(times), "steps": len(times), "figures": [2800 * friction, peak]}


jobs.serve(vortex=vortex, channel=channel)
