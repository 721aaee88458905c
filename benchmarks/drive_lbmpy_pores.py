"""lbmpy on the flow in pores: D3Q19 with two relaxation times, marched until the permeability has settled."""

import time

import jobs
import lbmpy
import numpy as np
import pystencils
from lbmpy.boundaries import NoSlip
from lbmpy.lbstep import LatticeBoltzmannStep
from pystencils.backends.simd_instruction_sets import get_supported_instruction_sets


def rock(n, tau):
    """The seconds are those of the steps until k stays within 0.1% of its last value."""
    solid, tau, force = jobs.rock(n).T, float(tau), 1e-6
    widest = [name for name in get_supported_instruction_sets() if not name.endswith("vl")][-1]
    config = pystencils.CreateKernelConfig(
        cpu_vectorize_info={"instruction_set": widest, "assume_inner_stride_one": True}
    )
    stencil = lbmpy.LBStencil(lbmpy.Stencil.D3Q19)
    method = lbmpy.LBMConfig(stencil=stencil, method=lbmpy.Method.TRT, relaxation_rate=1 / tau, force=(force, 0, 0))
    box = LatticeBoltzmannStep(solid.shape, periodicity=True, lbm_config=method, config=config)
    box.boundary_handling.set_boundary(
        NoSlip(), mask_callback=lambda *at: solid[tuple(np.floor(x).astype(int) % n for x in at)]
    )
    loop, found, seconds = box.get_time_loop(), [], []
    while len(found) < 8 or abs(found[-1] / found[-7] - 1) > 5e-5:
        began = time.perf_counter()
        loop.run(50)
        seconds.append(time.perf_counter() - began)
        speeds = np.array(box.velocity[:, :, :, 0])[~solid] - force  # it is read after the collision
        found.append(speeds.sum() / solid.size * (tau - 0.5) / 3 / force)
    unsettled = np.flatnonzero(np.abs(np.divide(found, found[-1]) - 1) > 1e-3)
    return {"seconds": sum(seconds[: unsettled.max(initial=-1) + 2]), "k": found[-1]}


jobs.serve(rock=rock)
