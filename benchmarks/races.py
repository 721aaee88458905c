"""The jobs with walls. Each solver runs at a cheap setting that reaches the error, found by trial."""

import sys

import numpy as np
from timing import HERE, drive, publish, spread

from parlbm.studies.validation.published import CAVITY, DRAG, STROUHAL, cavity_extremes, shedding

ROLLS_NUSSELT = 4.9943
"""What both solvers converge to."""
RACES = {
    ("cavity", 0.006): {"lbmpy": "132 speed=0.2", "parlbm": "38 stretch=1.1"},
    ("cavity", 0.0035): {"lbmpy": "192 speed=0.1", "lbmpy, faster lid": "192 speed=0.2", "parlbm": "46 stretch=1.2"},
    ("cylinder", 0.01): {"lbmpy": "40 speed=0.04", "parlbm": "20"},
    ("rolls", 0.001): {"Dedalus": "32 step=0.1", "parlbm": "38"},
}
"""By the job and the error to reach: the peer's cells and options, and last ours."""


def error(job, result):
    """The largest relative one of the figures that the job is judged by."""
    if job == "cavity":
        found, published = cavity_extremes(result["up"], result["across"], result.get("nodes")), [*CAVITY.values()]
    elif job == "cylinder":
        found, published = shedding(*result["history"].T)[::2], (DRAG, STROUHAL)
    else:
        found, published = result["nusselt"], ROLLS_NUSSELT
    return float(np.abs(np.divide(found, published) - 1).max())


def compare(arguments, chosen):
    commands = {
        "parlbm": [sys.executable, HERE / "drive_parlbm.py"],
        "lbmpy": [arguments.peers, HERE / "drive_lbmpy_walls.py"],
        "Dedalus": [arguments.dedalus, HERE / "drive_dedalus.py"],
    }
    rows, lines = (
        [],
        ["| Job | Solver | Cells and options | Error | Seconds | Times ours |", "|---" * 6 + "|"],
    )
    for (job, goal), entrants in RACES.items():
        if job not in chosen:
            continue
        if "Dedalus" in entrants and not arguments.dedalus:
            print("Leaving out the rolls, which need Dedalus: install micromamba, or give --dedalus PYTHON.")
            continue
        name, runs = f"{job} to {goal:.2%}", []
        for round_ in range(arguments.rounds):
            print(f"Round {round_ + 1} of {arguments.rounds}: {name}", flush=True)
            for solver, setting in entrants.items():
                cells, *options = setting.split()
                result = drive(commands[solver.split(",")[0]], job, cells, options)
                found = {"error": error(job, result), "seconds": float(result["seconds"])}
                runs.append({"round": round_, "job": name, "solver": solver, "setting": setting} | found)
        seconds = np.reshape([run["seconds"] for run in runs], (arguments.rounds, -1)).T
        for run, own in zip(runs, seconds, strict=False):
            reached = f"{run['error']:.3%}" + ("" if run["error"] <= goal else ", too large")
            speed = "" if run["solver"] == "parlbm" else spread(own / seconds[-1])
            lines.append(f"| {name} | {run['solver']} | {run['setting']} | {reached} | {spread(own)} | {speed} |")
        rows += runs
    if rows:
        publish(arguments.output / "walls", rows, lines)
