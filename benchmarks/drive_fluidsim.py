"""FluidSim: Fourier modes, RK4 and pyFFTW. Only its stepping is timed, without its planning or any diagnostics."""

import importlib
import time

import jobs
import numpy as np


def start(n, axes, viscosity, dealias, step):
    solver = importlib.import_module(f"fluidsim.solvers.ns{len(axes)}d.solver").Simul
    settings = solver.create_default_params()
    for axis in axes:
        setattr(settings.oper, f"n{axis}", n)
        setattr(settings.oper, f"L{axis}", 2 * np.pi)
    settings.oper.type_fft, settings.oper.coef_dealiasing = f"fft{len(axes)}d.with_pyfftw", dealias
    settings.nu_2, settings.init_fields.type, settings.output.HAS_TO_SAVE = viscosity, "in_script", False
    settings.time_stepping.USE_CFL, settings.time_stepping.deltat0 = False, step
    return solver(settings)


def timed_steps(run, count):
    times = [time.perf_counter()]
    for _ in range(count):
        run.time_stepping.one_time_step_computation()
        times.append(time.perf_counter())
    return np.diff(times)


def layer(n):
    """With the dealiasing and the step that reach a given error soonest: 0.8, and 0.6h."""
    steps, x = int(np.ceil(jobs.END * n / (0.6 * 2 * np.pi))), 2 * np.pi * np.arange(n) / n
    run = start(n, "xy", jobs.VISCOSITY, 0.8, jobs.END / steps)
    curl = run.oper.rotfft_from_vecfft(*(run.oper.fft(u.copy()) for u in jobs.layer(x, x[:, None])))
    run.oper.dealiasing(curl)
    for count in (3, steps):  # the first are a warm-up
        run.state.init_from_rotfft(curl.copy())
        seconds = timed_steps(run, count).sum()
    return {"seconds": seconds, "steps": steps} | jobs.at_nodes(*map(run.state.state_phys.get_var, ("ux", "uy")))


def vortex(n):
    run = start(n, "xyz", jobs.VORTEX_VISCOSITY, 2 / 3, 4 / n)
    run.state.init_statephys_from(**dict(zip(("vx", "vy", "vz"), jobs.vortex(*run.oper.get_XYZ_loc()), strict=True)))
    run.state.statespect_from_statephys()
    return {"seconds": np.median(timed_steps(run, jobs.VORTEX_STEPS))}


jobs.serve(layer=layer, vortex=vortex)
