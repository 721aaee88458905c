"""parlbm beside FluidSim and lbmpy, in a periodic box."""

import sys

import jobs
import numpy as np
from timing import HERE, drive, publish, spread
from truth import at_points, shear_layer

from parlbm.plotting import drawing

ERRORS = (1e-2, 1e-3)


def entrants(arguments):
    """By name: the command, its options, and the sizes that bracket the errors."""
    ours = [sys.executable, HERE / "drive_parlbm.py"]
    fluidsim, lbmpy = ([arguments.peers, HERE / f"drive_{peer}.py"] for peer in ("fluidsim", "lbmpy"))
    layer = {
        "FluidSim": (fluidsim, [], (96, 108, 128, 144, 150)),
        "parlbm fourier": (ours, ["space=fourier"], (128, 135, 144, 160, 180, 192)),
    }
    vortex = {
        "FluidSim": (fluidsim, [], [128]),
        "parlbm fourier": (ours, ["space=fourier"], [128]),
        "parlbm fourier, 2 ranks": ([HERE.parent / "run/mpi", "2", *ours], ["space=fourier"], [128]),
    }
    if not arguments.quick:
        layer |= {
            "parlbm staggered6, fft": (ours, ["space=staggered6", "solver=fft"], (144, 160, 256)),
            "parlbm default": (ours, [], (160, 192, 320)),
            "lbmpy": (lbmpy, [], (144, 160, 432)),
        }
    if arguments.baseline:
        layer["baseline default"] = ([arguments.baseline, ours[1]], [], (160, 192, 320))
    return {"layer": layer, "vortex": vortex}


def measure(job, command, options, cells):
    result = drive(command, job, cells, options)
    row = {name: float(result.get(name, np.nan)) for name in ("seconds", "steps", "bytes", "error")}
    if job == "layer":
        truth = shear_layer(jobs.THICKNESS, jobs.VISCOSITY, jobs.END, 768)
        exact = np.array([at_points(truth, f"u{i}", result[f"x{i}"], result[f"y{i}"]) for i in "12"])
        row["error"] = float(np.linalg.norm([result["u1"], result["u2"]] - exact) / np.linalg.norm(exact))
    return row


def column(rows, job, solver, name):
    """[round, size]."""
    chosen = [row for row in rows if (row["job"], row["solver"]) == (job, solver)]
    return np.reshape([row[name] for row in chosen], (chosen[-1]["round"] + 1, -1))


def seconds_to(rows, solver, error):
    """In each round, interpolated between the sizes. A size that is worse than a smaller one is passed over."""
    errors, seconds = (np.log(column(rows, "layer", solver, name)) for name in ("error", "seconds"))
    better = errors[0] == np.minimum.accumulate(errors[0])
    return np.exp(
        [np.interp(-np.log(error), -errors[0][better], s[better], left=np.nan, right=np.nan) for s in seconds]
    )


def report(rows, solvers, folder):
    lines = [
        "| Solver | " + " | ".join(f"Seconds to {e:g} | Speed against FluidSim" for e in ERRORS) + " |",
        "|---" * 5 + "|",
    ]
    drawn = drawing.figure(8.5, 4.6)
    axes = drawn.subplots()
    for solver in solvers["layer"]:
        times = [(seconds_to(rows, solver, error), seconds_to(rows, "FluidSim", error)) for error in ERRORS]
        lines.append(
            f"| {solver} | " + " | ".join(f"{spread(own)} | {spread(peer / own)}" for own, peer in times) + " |"
        )
        curve = (np.median(column(rows, "layer", solver, name), axis=0) for name in ("seconds", "error"))
        axes.loglog(*curve, "o-" if solver.startswith("parlbm") else "s--", label=solver)
    lines += ["", "| Solver | Seconds a step at 128³ | Speed against FluidSim | Bytes a cell |", "|---" * 4 + "|"]
    for solver in solvers["vortex"]:
        own, peer = (column(rows, "vortex", name, "seconds") for name in (solver, "FluidSim"))
        memory = f"{column(rows, 'vortex', solver, 'bytes').max():.0f}".replace("nan", "")
        lines.append(f"| {solver} | {spread(own)} | {spread(peer / own)} | {memory} |")
    axes.set(xlabel="seconds on one core", ylabel="relative L2 error of the velocity at t = 6")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    drawing.save(drawn, folder / "accuracy.png")
    publish(folder / "periodic", rows, lines)


def compare(arguments):
    solvers, rows = entrants(arguments), []
    for round_ in range(arguments.rounds):
        for job, entries in solvers.items():
            print(f"Round {round_ + 1} of {arguments.rounds}: {job}", flush=True)
            # Size by size, so that the runs to be compared are close in time.
            turns = [(turn, solver, n) for solver, (*_, sizes) in entries.items() for turn, n in enumerate(sizes)]
            for _, solver, n in sorted(turns, key=lambda entry: entry[0]):
                run = {"round": round_, "job": job, "solver": solver, "cells": n}
                rows.append(run | measure(job, *entries[solver][:2], n))
    report(rows, solvers, arguments.output)
