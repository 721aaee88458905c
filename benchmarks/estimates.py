"""estimates.py: what `parlbm check` foretells for some unlike jobs, over what they then take."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

JOBS = {
    "cylinder": [],
    "rayleigh-benard": ["time.end=8"],
    "falling-disc": ["grid.cells=[450, 1650]", "time.end=2", "output.every=1"],
    "taylor-green-3d": ["grid.cells=[160, 160, 160]", "time.end=1", "solver.method=fft"],
}
CHECK = (
    "import json, sys, parlbm; r = parlbm.check(sys.argv[1], sys.argv[2:]); "
    "print(json.dumps([r.steps, r.bytes_per_rank, r.seconds, r.disk_bytes]))"
)

print("| Case | Steps | Memory | Time | Disk | The run's seconds |")
for name, changes in JOBS.items():
    with tempfile.TemporaryDirectory() as folder:
        said = subprocess.check_output([sys.executable, "-W", "ignore", "-c", CHECK, name, *changes], cwd=folder)
        command, began = ["-m", "parlbm", "run", name, *(f"--set={change}" for change in changes)], time.perf_counter()
        job = subprocess.Popen([sys.executable, *command], cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(job.pid, 0)
        seconds, results = time.perf_counter() - began, Path(folder, "output", name)
        if status:
            sys.exit(f"{name} failed.")
        steps = (results / "diagnostics.csv").read_text().count("\n") - 2
        disk = sum(path.stat().st_size for path in results.rglob("*"))
    pairs = zip(json.loads(said), (steps, 1024 * usage.ru_maxrss, seconds, disk), strict=True)
    print(f"| `{name}`", *(f"{foretold / taken:.2f}" for foretold, taken in pairs), f"{seconds:.0f} |", sep=" | ")
