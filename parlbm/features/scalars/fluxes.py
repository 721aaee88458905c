"""What passes from each point of a surface into the fluid, per area. Collective."""

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.scalars.exchange import Influx
from parlbm.features.scalars.settings import GRADIENT, INFLUX, INSULATED, VALUE, Scalar
from parlbm.geometry.surface import BodySurface, WallSurface


def from_wall(flow: Flow, surface: WallSurface, scalar: Scalar, gradient: Array | None) -> Array:
    """`gradient` is the scheme's own, on this patch."""
    given = scalar.on_sides(GRADIENT).get(surface.wall)
    whole = given.sample(surface.points(), flow.inside(flow.time)) if given else surface.whole(gradient)
    return (2 * surface.wall[1] - 1) * scalar.diffusivity * whole + 0.0


def from_body(flow: Flow, surface: BodySurface, name: str, scalar: Scalar, total: float | None) -> Array:
    """It is made to sum to the `total` of the last step, in proportion to its size at each point."""
    kind, given = scalar.obstacles.get(surface.name, (None, None))
    values, time = flow.domain.interior(flow.state.scalars[name].array[0]), flow.inside(flow.time)
    if kind == INSULATED:
        return np.zeros(surface.areas.size)
    if given and kind == INFLUX:
        flux = Influx(flow, name, given, surface.points(), 0.0)(surface.value(values), time)
    else:
        held = given.sample(surface.points(), time) if given and kind == VALUE else None
        flux = -scalar.diffusivity * surface.fit.slope(values, (), held)
    areas, sizes = surface.areas * surface.is_wet, np.abs(flux) + 1e-150
    return flux + (total - areas @ flux) * (sizes / (areas @ sizes)) if total and areas.any() else flux
