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


def vortex(n, **method):
    def start(cells):
        model = parlbm.Model(viscosity=jobs.VORTEX_VISCOSITY)
        return parlbm.Simulation(parlbm.Grid([cells] * 3), model, jobs.vortex, **method)

    start(16).step()
    libraries = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    run, times = start(n), []
    for _ in range(jobs.VORTEX_STEPS):
        began = time.perf_counter()
        run.step()
        times.append(time.perf_counter() - began)
    used = run.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - libraries)
    return None if run.comm.rank else {"seconds": np.median(times), "bytes": 1024 * used / n**3}


jobs.serve(layer=layer, vortex=vortex)
