"""Telling the user of a shape that is not what they meant, or that the grid cannot hold."""

import logging

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.geometry.solid import Solid
from parlbm.grid.domain import Domain
from parlbm.parallel.failure import warn


def inspect(domain: Domain, solid: Solid) -> None:
    """Collective."""
    for (name, body), level in zip(solid.bodies.items(), solid.levels((), solid.bodies), strict=True):
        _inspect_level(domain, name, level)
        for axis in body.cut_edges(domain.grid)[:1]:
            warn(
                domain.comm,
                f"The obstacle '{name}' is cut off at the periodic edge of {AXES[axis]}, as a level does not wrap "
                "around. For the whole shape, join it by min to a copy at the other edge.",
            )
    if not solid.fluid_share:
        raise InputError("The obstacles fill the box. A level is negative inside, and a picture is dark there.")
    if domain.comm.rank == 0:
        logging.getLogger("parlbm").info("%.1f%% of the box is solid.", 100 * (1 - solid.fluid_share))


def _inspect_level(domain: Domain, name: str, level: Array) -> None:
    import scipy.ndimage

    d = level.ndim
    own, inside = domain.interior(level), level <= 0
    thick = domain.interior(scipy.ndimage.binary_opening(inside, np.ones((2,) * d))) if inside.any() else own < 0
    counts = (own <= 0, thick, own < 0, (own != 0) & (own != 1))
    count, thick_count, negative, others = domain.sum([float(part.sum()) for part in counts])
    if count and not (negative or others):
        raise InputError(
            f"obstacles.{name}.level is only ever true or false, but must be negative inside. Write a < b as "
            "a - b, and join shapes with min. A boolean mask goes in file."
        )
    if not count:
        warn(domain.comm, f"The obstacle '{name}' covers no node: it misses the box, or is thinner than a cell.")
    elif thick_count < count / 2:
        warn(domain.comm, f"Most of the obstacle '{name}' is thinner than two cells, so it may leak. Use more cells.")
