"""Starting a solver's driver, and reporting its times."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def drive(command, job, cells, options):
    """What the driver reports; see jobs.py."""
    with tempfile.TemporaryDirectory() as folder:
        path, environment = Path(folder, "result.npz"), os.environ | {"OMP_NUM_THREADS": "1", "FLUIDSIM_PATH": folder}
        ran = subprocess.run(
            [*command, path, job, str(cells), *options], cwd=folder, env=environment, capture_output=True, text=True
        )
        if ran.returncode:
            sys.exit(f"{command[-1].name} failed on {job} with {cells} cells:\n{ran.stderr}")
        return dict(np.load(path))


def spread(values):
    return f"{np.median(values):.3g} ({np.min(values):.3g}–{np.max(values):.3g})"


def publish(path, rows, lines):
    """Every run as CSV, and the tables as Markdown."""
    with path.with_suffix(".csv").open("w", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows)
    path.with_suffix(".md").write_text("\n".join(lines) + "\n")
    print("", *lines, "", sep="\n", flush=True)
