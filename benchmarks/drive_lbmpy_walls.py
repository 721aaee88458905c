"""lbmpy with walls: D2Q9 and two relaxation times, in a generated vector kernel. `speed` is U in lattice units."""

import time

import jobs
import lbmpy
import numpy as np
import pystencils
from lbmpy.boundaries import UBB, FixedDensity, NoSlip, QuadraticBounceBack
from lbmpy.lbstep import LatticeBoltzmannStep
from pystencils.backends.simd_instruction_sets import get_supported_instruction_sets
from pystencils.slicing import slice_from_direction


def lattice(cells, viscosity, sides):
    rate = 1 / (3 * viscosity + 0.5)
    widest = [name for name in get_supported_instruction_sets() if not name.endswith("vl")][-1]
    config = pystencils.CreateKernelConfig(
        cpu_vectorize_info={"instruction_set": widest, "assume_inner_stride_one": True}
    )
    method = lbmpy.LBMConfig(method=lbmpy.Method.TRT, relaxation_rate=rate)
    box = LatticeBoltzmannStep(cells, lbm_config=method, config=config)
    for direction, boundary in sides.items():
        box.boundary_handling.set_boundary(boundary, slice_from_direction(direction, 2))
    return box, rate


def cavity(n, speed):
    speed, wall = float(speed), NoSlip()
    box, _ = lattice((n, n), speed * n / 1000, {"N": UBB((speed, 0)), "W": wall, "E": wall, "S": wall})
    loop, began = box.get_time_loop(), time.perf_counter()
    loop.run(2 * round(jobs.CAVITY_END * n / speed / 2))
    seconds, u = time.perf_counter() - began, np.array(box.velocity[:, :]) / speed
    middle = np.array([-1, 9, 9, -1]) / 16
    near = slice(n // 2 - 2, n // 2 + 2)
    return {"seconds": seconds, "up": middle @ u[near, :, 0], "across": u[:, near, 1] @ middle}


def cylinder(n, speed):
    """n cells across it. The boundary is interpolated, and the force is the momentum exchanged on its links."""
    speed, height, wall, found = float(speed), round(4.1 * n), NoSlip(), []

    def profile(y):
        return 6 * speed * y * (height - y) / height**2

    def centres(data):
        """Of the links' fluid cells. The indices count a layer of ghosts."""
        return np.array([data.index_array[axis] for axis in "xy"]) - 0.5

    def inflow(data, **_):
        data["vel_0"], data["vel_1"] = profile(centres(data)[1] + data.link_offsets()[:, 1] / 2), 0

    def crossings(data, **_):
        start, link = centres(data) - 2 * n, data.link_offsets().T
        a, b, c = (link**2).sum(0), (start * link).sum(0), (start**2).sum(0) - n**2 / 4
        data["q"] = (-b - np.sqrt(b * b - a * c)) / a
        found[:] = [data.index_array]

    sides = {"W": UBB(inflow, dim=2), "E": FixedDensity(1.0), "N": wall, "S": wall}
    box, rate = lattice((22 * n, height), speed * n / 100, sides)
    body = QuadraticBounceBack(rate, init_wall_distance=crossings)
    box.boundary_handling.set_boundary(body, mask_callback=lambda x, y: np.hypot(x - 2 * n, y - 2 * n) < n / 2)
    for block in box.data_handling.iterate(ghost_layers=False):
        (x, y), u = block.midpoint_arrays, block[box.velocity_data_name]
        u[..., 0], u[..., 1] = profile(y), 0.3 * speed * np.exp(-((x - 3.5 * n) ** 2 + (y - 2 * n) ** 2) / (n / 2) ** 2)
    box.set_pdf_fields_from_macroscopic_values()
    box.boundary_handling.prepare()
    (links,) = found
    stencil = list(box.method.stencil)
    c = np.array(stencil)[links["dir"]]
    back = [stencil.index(tuple(-link)) for link in c]
    loop, dt, rows, seconds = box.get_time_loop(), 0.1 * speed / n, [], 0.0
    batch = 2 * round(0.002 / dt)
    for steps in range(batch, round(jobs.CYLINDER_END / dt), batch):
        seconds += batch * loop.benchmark_run(batch)
        box.boundary_handling()
        f = box.data_handling.cpu_arrays[box.pdf_array_name]
        force = (f[links["x"], links["y"], links["dir"]] + f[links["x"] + c[:, 0], links["y"] + c[:, 1], back]) @ c
        rows.append([steps * dt, *2 * force / (n * speed**2)])
    return {"seconds": seconds, "history": rows}


jobs.serve(cavity=cavity, cylinder=cylinder)
