"""What passes from each point of a surface into the fluid, per area. Collective."""

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.features.scalars.exchange import Influx
from parlbm.features.scalars.settings import GRADIENT, INFLUX, INSULATED, VALUE, Scalar
from parlbm.geometry.surface import BodySurface, WallSurface


def from_wall(flow: Flow, surface: WallSurface, scalar: Scalar, along_axis: Array | None, mean: float) -> Array:
    """`along_axis` is the scheme's own flux on this patch, and `mean` the wall's column, where it has one."""
    given, inwards = scalar.on_sides(GRADIENT).get(surface.wall), 1 - 2 * surface.wall[1]
    if given:
        return -inwards * scalar.diffusivity * given.sample(surface.points(), flow.inside(flow.time)) + 0.0
    flux = inwards * surface.whole(along_axis)
    return surface.summing_to(flux, inwards * mean * surface.areas.sum()) + 0.0


def from_body(flow: Flow, surface: BodySurface, name: str, scalar: Scalar, total: float | None) -> Array:
    """It sums to the `total` of the last step, if there is one."""
    kind, given = scalar.obstacles.get(surface.name, (None, None))
    values, time = flow.domain.interior(flow.state.scalars[name].array[0]), flow.inside(flow.time)
    if kind == INSULATED:
        return np.zeros(surface.areas.size)
    if given and kind == INFLUX:
        flux = Influx(flow, name, given, surface.points(), 0.0)(surface.value(values), time)
    else:
        held = given.sample(surface.points(), time) if given and kind == VALUE else None
        flux = -scalar.diffusivity * surface.fit.slope(values, (), held)
    return surface.summing_to(flux, total) if total else flux
