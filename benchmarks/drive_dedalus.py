"""Dedalus: n × 3n/4 Fourier and Chebyshev modes, with a fixed step."""

import logging
import time

import dedalus.public as d3
import jobs
import numpy as np

logging.disable(logging.INFO)


def rolls(n, step, stepper="RK222"):
    axes = d3.CartesianCoordinates("x", "y")
    ranks, nu = d3.Distributor(axes, dtype=np.float64), 1e-5**0.5
    along = d3.RealFourier(axes["x"], n, (0, 2), dealias=1.5)
    across = d3.ChebyshevT(axes["y"], 3 * n // 4, (0, 1), dealias=1.5)
    u, p, heat = ranks.VectorField(axes, bases=(along, across)), *(ranks.Field(bases=(along, across)) for _ in range(2))
    gauge, heat_taus, u_taus = (
        ranks.Field(),
        *(
            [make(bases=along) for _ in range(2)]
            for make in (ranks.Field, lambda bases: ranks.VectorField(axes, bases=bases))
        ),
    )
    up, slopes = axes.unit_vector_fields(ranks)[1], across.derivative_basis(1)
    du, dheat = (d3.grad(f) + up * d3.Lift(taus[0], slopes, -1) for f, taus in ((u, u_taus), (heat, heat_taus)))
    problem = d3.IVP([p, heat, u, gauge, *heat_taus, *u_taus])
    for equation in (
        (d3.trace(du) + gauge, 0),
        (d3.dt(heat) - nu * d3.div(dheat) + d3.Lift(heat_taus[1], slopes, -1), -u @ d3.grad(heat)),
        (d3.dt(u) - nu * d3.div(du) + d3.grad(p) - heat * up + d3.Lift(u_taus[1], slopes, -1), -u @ d3.grad(u)),
        *((heat(y=y), 1 - y) for y in (0, 1)),
        *((u(y=y), 0) for y in (0, 1)),
        (d3.integ(p), 0),
    ):
        problem.add_equation(equation)
    solver, (x, y) = problem.build_solver(getattr(d3, stepper)), ranks.local_grids(along, across)
    heat["g"] = 1 - y + 0.1 * np.sin(np.pi * y) * np.cos(np.pi * x)
    steps, began = round(jobs.ROLLS_END / float(step)), time.perf_counter()
    for _ in range(steps):
        solver.step(jobs.ROLLS_END / steps)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "nusselt": 1 + d3.Average(heat * (u @ up)).evaluate()["g"].item() / nu}


jobs.serve(rolls=rolls)
