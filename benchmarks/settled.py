"""The jobs whose answer each solver gives in its own way: a rock's permeability, and a turbulent channel's means."""

import sys

import numpy as np
from timing import HERE, drive, publish, spread


def compare(arguments, job):
    ours = [sys.executable, HERE / "drive_parlbm.py"]
    if job == "rock":
        lbmpy = [arguments.peers, HERE / "drive_lbmpy_pores.py"]
        entrants = {f"lbmpy, relaxation time {tau}": (lbmpy, 64, [f"tau={tau}"]) for tau in (0.65, 0.8)}
        entrants["parlbm"], found, title = (ours, 64, []), "k", "k in voxels²"
    else:
        cans = [sys.executable, HERE / "drive_cans.py"]
        entrants = {f"CaNS, {n} × {n} × 64": (cans, n, [f"program={arguments.cans}", "across=64"]) for n in (48, 64)}
        entrants["parlbm, 48³"], found, title = (ours, 48, []), "figures", "Re_τ and the peak of u′"
    rows = []
    for round_ in range(arguments.rounds):
        print(f"Round {round_ + 1} of {arguments.rounds}: {job}", flush=True)
        for solver, (command, cells, options) in entrants.items():
            result = drive(command, job, cells, options)
            text = ", ".join(f"{value:.4g}" for value in np.ravel(result[found]))
            rows.append({"round": round_, "solver": solver, "found": text, "seconds": float(result["seconds"])})
    seconds = np.reshape([row["seconds"] for row in rows], (arguments.rounds, -1)).T
    lines = [f"| Solver | {title} | Seconds | Times ours |", "|---" * 4 + "|"]
    for row, own in zip(rows, seconds, strict=False):
        lines.append(f"| {row['solver']} | {row['found']} | {spread(own)} | {spread(own / seconds[-1])} |")
    publish(arguments.output / job, rows, lines)
