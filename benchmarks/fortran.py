"""parlbm beside CaNS, on the start of the 3D Taylor–Green vortex, each with its automatic step."""

import sys

import numpy as np
from timing import HERE, drive, publish, spread

CELLS, STEPS = 128, 15
TIMED = slice(4, -1)
"""The first steps touch the memory and lack guesses, and CaNS writes a checkpoint in the last."""


def compare(arguments):
    ours = [sys.executable, HERE / "drive_parlbm.py"]
    shared = [HERE.parent / "run/mpi", "2", *ours]
    entrants = {
        "CaNS": ([sys.executable, HERE / "drive_cans.py"], [f"program={arguments.cans}"]),
        "`staggered2`, `fft`, no dissipation": (ours, ["space=staggered2", "solver=fft", "dissipation=0"]),
        "`staggered4`, `fft`": (ours, ["solver=fft"]),
        "The default": (ours, []),
        "`staggered4`, `fft`, 2 ranks": (shared, ["solver=fft"]),
        "The default, 2 ranks": (shared, []),
    }
    rows = []
    for round_ in range(arguments.rounds):
        print(f"Round {round_ + 1} of {arguments.rounds}: vortex", flush=True)
        for solver, (command, options) in entrants.items():
            result = drive(command, "vortex", CELLS, [*options, f"steps={STEPS}"])
            result["seconds"] = result["times"][TIMED].mean()
            rows.append({"round": round_, "solver": solver} | {k: float(result[k]) for k in ("seconds", "dt", "bytes")})
    seconds, dt, memory = (
        np.reshape([row[name] for row in rows], (arguments.rounds, -1)).T for name in ("seconds", "dt", "bytes")
    )
    lines = ["| Solver | Δt | Seconds a unit of time | Speed against CaNS | Bytes a cell |", "|---" * 5 + "|"]
    for solver, steps, own, used in zip(entrants, dt, seconds / dt, memory, strict=True):
        lines.append(
            f"| {solver} | {steps[0]:.3f} | {spread(own)} | {spread(seconds[0] / dt[0] / own)} | {used.max():.0f} |"
        )
    by_name = dict(zip(entrants, seconds, strict=True))
    for solver in (name for name in entrants if f"{name}, 2 ranks" in entrants):
        lines += [
            "",
            f"{solver}: two ranks are {spread(by_name[solver] / by_name[f'{solver}, 2 ranks'])} times as fast.",
        ]
    publish(arguments.output / "vortex", rows, lines)
