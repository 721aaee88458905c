"""Closing the points of the open sides that lead into a solid or a pocket."""

import numpy as np

from parlbm.errors import InputError
from parlbm.features.boundaries.openings import Openings
from parlbm.geometry.connectivity import flood, label_regions
from parlbm.geometry.solid import Solid
from parlbm.grid.domain import Domain
from parlbm.grid.extension import beside
from parlbm.grid.sides import side_name


def close_dead_ends(domain: Domain, solid: Solid, openings: Openings) -> None:
    """Fluid that entered a solid, or a pocket with no way on, would be pressed through it. Collective."""
    d, crossed = domain.grid.dimensions, openings.crossed()
    faces = [~solid.covers((axis,)) for axis in range(d)]
    for wall, is_open in openings.open.items():
        is_open *= ~solid.nodes[beside(wall, d)] & domain.interior(faces[wall[0]])[beside(wall, d, wall[1])]
    if len(crossed) < 2:
        return
    regions, reached = label_regions(domain, faces), {}
    for wall in crossed:
        seeds = np.zeros(domain.shape, bool)
        if wall in openings.open:
            seeds[beside(wall, d)] = openings.open[wall] > 0
        reached[wall] = flood(domain, regions, seeds)
    for wall in crossed:
        others = [other for other in crossed if other != wall]
        if wall in openings.open:
            openings.open[wall] *= np.any([reached[other][beside(wall, d)] for other in others], axis=0)
        if not domain.max([wall in openings.open and bool(openings.open[wall].any())])[0]:
            raise InputError(
                f"The obstacles block the way from {side_name(*wall)} to "
                f"{' and '.join(side_name(*other) for other in others)}. "
                "If a gap should be open, use more cells; a level is negative inside, and a picture is dark there."
            )
