"""parlbm, with the automatic step. Options are arguments of `Simulation`. Also runs on earlier releases."""

import resource
import time
import warnings

import jobs
import numpy as np

import parlbm

warnings.simplefilter("ignore", parlbm.ParlbmWarning)


def layer(n, **method):
    def start(cells):
        return parlbm.Simulation(parlbm.Grid(cells), parlbm.Model(viscosity=jobs.VISCOSITY), jobs.layer, **method)

    start(16).run(jobs.END)  # loads the kernels
    run = start(n)
    planning, began = run.engine.domain.profile.seconds["planning"], time.perf_counter()
    run.run(jobs.END)
    result = {"seconds": time.perf_counter() - began + planning, "steps": run.steps}
    for i in "12":
        x, y = run.coordinates(f"u{i}")
        result |= {f"u{i}": run.local(f"u{i}", raw=True), f"x{i}": x.ravel(), f"y{i}": y.ravel()}
    return result


def vortex(n, steps=jobs.VORTEX_STEPS, **method):
    method |= {"dissipation": float(method.get("dissipation", 1))}

    def start(cells):
        model = parlbm.Model(viscosity=jobs.VORTEX_VISCOSITY)
        return parlbm.Simulation(parlbm.Grid([cells] * 3), model, jobs.vortex, **method)

    start(16).step()
    libraries = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    run, times = start(n), []
    for _ in range(int(steps)):
        began = time.perf_counter()
        run.step()
        times.append(time.perf_counter() - began)
    used = run.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - libraries)
    result = {"seconds": np.median(times), "times": times, "dt": run.diagnostics["dt"], "bytes": 1024 * used / n**3}
    return None if run.comm.rank else result


def timed(name, changes, end, each_step=None):
    """A built-in case. The seconds include making the simulation."""
    parlbm.load_case(name, changes).simulation().run(end / 200)  # loads the kernels
    began = time.perf_counter()
    run = parlbm.load_case(name, changes).simulation()
    if each_step:
        run.add_callback(each_step)
    run.run(end)
    return run, {"seconds": time.perf_counter() - began}


def cavity(n, stretch=0):
    changes = {"grid.cells": n, "grid.stretch": dict.fromkeys("xy", stretch), "scheme.dissipation": 0}
    run, result = timed("cavity", changes | {"time.steady_change": None}, jobs.CAVITY_END)
    u1, u2 = (run.local(name, raw=True) for name in ("u1", "u2"))
    return result | {"up": u1[:, n // 2 - 1], "across": u2[n // 2 - 1], "nodes": run.grid.x}


def channel(n):
    from parlbm.studies.validation.published import channel_statistics

    changes = {"grid.cells": [n] * 3, "scheme.dissipation": 0.1}
    parlbm.load_case("turbulent-channel", changes).simulation().step()  # loads the kernels
    began = time.perf_counter()
    figures = [value for _, value in channel_statistics(changes)]
    return {"seconds": time.perf_counter() - began, "figures": figures[:3:2]}


def cylinder(n):
    rows = []

    def note(run):
        row = run.diagnostics
        rows.append([run.time, 20 * row["cylinder_force1"], 20 * row["cylinder_force2"]])

    return timed("cylinder", {"grid.cells": [22 * n, round(4.1 * n)]}, jobs.CYLINDER_END, note)[1] | {"history": rows}


def rolls(n, space="staggered4"):
    changes = {"grid.cells": [n, n], "grid.length": [2, 1], "parameters.Ra": 1e5, "scheme.space": space}
    run, result = timed(
        "rayleigh-benard", changes | {"scalars.T.initial": "1 - y + 0.1*sin(pi*y)*cos(pi*x)"}, jobs.ROLLS_END
    )
    return result | {"nusselt": run.diagnostics["nusselt"]}


def rock(n):
    solid, solve = jobs.rock(n), parlbm.permeability
    began = time.perf_counter()
    k = solve(solid, sides="periodic")["permeability"]["xx"]
    return {"seconds": time.perf_counter() - began, "k": k}


jobs.serve(rock=rock, layer=layer, vortex=vortex, cavity=cavity, channel=channel, cylinder=cylinder, rolls=rolls)
