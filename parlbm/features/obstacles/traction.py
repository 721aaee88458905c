"""The viscous stress along an obstacle's surface, and its agreement with the obstacle's force."""

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.geometry.surface import BodySurface


def viscous_stress(flow: Flow, surface: BodySurface) -> Array:
    """The force per area on the body. Along the surface the velocity is the body's, so only its slope is fitted."""
    domain, normals, held = flow.domain, surface.normals, surface.velocity()
    steps = 0.01 * domain.grid.narrowest * np.eye(len(domain.axes))
    own = np.stack([(surface.velocity(step) - surface.velocity(-step)) / (2 * step.sum()) for step in steps], axis=2)
    slope = np.transpose([surface.fit.slope(domain.interior(u), (k,), held[:, k]) for k, u in enumerate(flow.state.u)])
    slope -= np.einsum("pij,pj->pi", own, normals)
    slope -= normals * (np.einsum("pi,pi->p", slope, normals) + np.einsum("pii->p", own))[:, None]  # no divergence
    gradient = own + slope[:, :, None] * normals[:, None]
    added = surface.value(flow.extra_viscosity()) if flow.extra_viscosity else np.zeros(1)
    viscosity = (flow.model.viscosity + added).clip(0)
    return np.asarray(viscosity[:, None] * np.einsum("pij,pj->pi", gradient + gradient.swapaxes(1, 2), normals))


def match(surface: BodySurface, pressure: Array, stress: Array, force: Sequence[float]) -> None:
    """Change both in place, so that they sum to the force. Their errors go with their size, so the most
    likely change goes with its square. That keeps a throat's error at the throat, and the stress' zeros in place."""
    if not (areas := surface.areas * surface.is_wet).any():
        return
    normals, varying = surface.normals, pressure - np.average(pressure, weights=areas)
    spread, shear = np.average(np.abs(varying), weights=areas), np.linalg.norm(stress, axis=1)
    lacking = force - areas @ (stress - pressure[:, None] * normals)
    response = (normals.T * areas * (spread**2 - shear**2)) @ normals + (areas @ shear**2) * np.eye(len(force))
    if not np.isfinite([*response, lacking]).all():
        return
    factors = np.linalg.lstsq(response, lacking, rcond=1e-9)[0]
    pressure -= spread**2 * (normals @ factors)
    stress += shear[:, None] ** 2 * (factors - normals * (normals @ factors)[:, None])
    size = areas @ (np.abs(varying) + shear)
    is_loaded = size > 1e-9 * (areas @ np.abs(pressure))
    surface.misfit = float(np.linalg.norm(lacking) / size) if is_loaded else 0.0
