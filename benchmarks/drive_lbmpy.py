"""lbmpy: D2Q9 with cumulants, in a generated vector kernel, at the lattice speed that serves it best, 4/n."""

import time

import jobs
import lbmpy
import numpy as np
import pystencils
from lbmpy.macroscopic_value_kernels import macroscopic_values_getter, macroscopic_values_setter
from pystencils.backends.simd_instruction_sets import get_supported_instruction_sets

_MAGIC = 1 / 48
"""The product of the even and the odd relaxation times, each less ½."""


def start(n, speed, relaxation, method, arrays, fields):
    """With the pressure and the stress that belong to the velocity. lbmpy's arrays are indexed [x, y]."""
    x, k = 2 * np.pi * np.arange(n) / n, 2j * np.pi * np.fft.fftfreq(n)
    u, nabla = speed * np.array(jobs.layer(x[:, None], x)), np.broadcast_arrays(k[:, None], k)
    gradient = np.array([[np.fft.ifft2(d * np.fft.fft2(part)).real for d in nabla] for part in u])
    laplacian = (k[:, None] ** 2 + k**2).real
    laplacian[0, 0] = np.inf
    pressure = -np.fft.ifft2(np.fft.fft2(np.einsum("ij...,ji...", gradient, gradient)) / laplacian).real
    arrays["density"][1:-1, 1:-1], arrays["u"][1:-1, 1:-1] = 1 + 3 * pressure, np.moveaxis(u, 0, -1)
    setter = macroscopic_values_setter(
        method, fields["density"].center, fields["u"].center_vector, fields["f"].center_vector
    )
    pystencils.create_kernel(setter, ghost_layers=1).compile()(**{name: arrays[name] for name in ("f", "u", "density")})
    c, weights = np.array(list(method.stencil)), np.array(method.weights, dtype=float)
    arrays["f"][1:-1, 1:-1] -= 3 * (relaxation - 0.5) * np.einsum("q,qi,qj,ijxy->xyq", weights, c, c, gradient)


def layer(n):
    h = 2 * np.pi / n
    steps = round(jobs.END * n / (4 * h))
    speed = jobs.END / (steps * h)
    relaxation = 3 * jobs.VISCOSITY * speed / h
    data = pystencils.create_data_handling((n, n), default_layout="fzyx")
    sizes = {"f": 9, "g": 9, "u": 2, "density": 1}
    fields = {name: data.add_array(name, values_per_cell=size, alignment=64) for name, size in sizes.items()}
    rates = [1 / (relaxation + 0.5), 1.0, 1 / (_MAGIC / relaxation + 0.5), 1.0]
    config = lbmpy.LBMConfig(
        stencil=lbmpy.LBStencil(lbmpy.Stencil.D2Q9),
        method=lbmpy.Method.CUMULANT,
        relaxation_rates=rates,
        compressible=True,
    )
    tuning = lbmpy.LBMOptimisation(symbolic_field=fields["f"], symbolic_temporary_field=fields["g"], cse_global=True)
    rule = lbmpy.create_lb_update_rule(lbm_config=config, lbm_optimisation=tuning)
    vectors = dict.fromkeys(("assume_aligned", "assume_inner_stride_one", "assume_sufficient_line_padding"), True)
    vectors["instruction_set"] = [name for name in get_supported_instruction_sets() if not name.endswith("vl")][-1]
    collide = pystencils.create_kernel(rule, cpu_vectorize_info=vectors, ghost_layers=1).compile().kernel
    start(n, speed, relaxation, rule.method, data.cpu_arrays, fields)

    f, g = data.cpu_arrays["f"], data.cpu_arrays["g"]
    began = time.perf_counter()
    for _ in range(steps):
        f[0], f[-1] = f[-2], f[1]
        f[:, 0], f[:, -1] = f[:, -2], f[:, 1]
        collide(f=f, g=g)
        f, g = g, f
    seconds = time.perf_counter() - began
    getter = macroscopic_values_getter(rule.method, None, fields["u"].center_vector, fields["f"].center_vector)
    pystencils.create_kernel(getter, ghost_layers=1).compile()(f=f, u=data.cpu_arrays["u"])
    return {"seconds": seconds, "steps": steps} | jobs.at_nodes(*data.cpu_arrays["u"][1:-1, 1:-1].T / speed)


jobs.serve(layer=layer)
