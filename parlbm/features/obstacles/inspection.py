"""Telling the user of a shape that is not what they meant, or that the grid cannot hold."""

import logging
import math

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import GridError, GridWarning, InputError
from parlbm.geometry.bodies import Body
from parlbm.geometry.connectivity import percolates
from parlbm.geometry.solid import Solid
from parlbm.geometry.survey import survey
from parlbm.grid.domain import Domain
from parlbm.parallel.failure import warn


def inspect(domain: Domain, solid: Solid) -> None:
    """Collective."""
    for (name, body), level in zip(solid.bodies.items(), solid.levels((), solid.bodies), strict=True):
        body = body.without_noise()
        if _covers_nodes(domain, name, level):
            _compare_with_finer(domain, name, body, level)
        for axis in body.cut_edges(domain.grid)[:1]:
            warn(
                domain.comm,
                f"The obstacle '{name}' is cut off at the periodic edge of {AXES[axis]}, as a level does not wrap "
                "around. For the whole shape, join it by min to a copy at the other edge.",
            )
    if fleet := solid.fleet:
        covered = domain.sum(np.bincount(fleet.cover(()).owners, minlength=len(fleet.names)))
        for name, table, count in zip(fleet.names, fleet.tables, covered, strict=True):
            if not count:
                warn(
                    domain.comm,
                    f"The obstacle '{name}' covers no node at the start: it is outside the box, or tiny.",
                    GridWarning,
                )
            elif table.is_thin:
                warn(
                    domain.comm,
                    f"A part of the obstacle '{name}' is thinner than a cell, so it leaks. Use more cells.",
                    GridWarning,
                )
    if not solid.fluid_share:
        raise GridError("The obstacles fill the box. A level is negative inside, and a picture is dark there.")
    if domain.comm.rank == 0:
        logging.getLogger("parlbm").info("%.1f%% of the box is solid.", 100 * (1 - solid.fluid_share))


def _covers_nodes(domain: Domain, name: str, level: Array) -> bool:
    own = domain.interior(level)
    count, negative, others = domain.sum([float(part.sum()) for part in (own <= 0, own < 0, (own != 0) & (own != 1))])
    if count and not (negative or others):
        raise InputError(
            f"obstacles.{name}.level is only ever true or false, but must be negative inside. Write a < b as "
            "a - b, and join shapes with min. A boolean mask goes in file."
        )
    if not count:
        warn(
            domain.comm,
            f"The obstacle '{name}' covers no node: it misses the box, or is thinner than a cell.",
            GridWarning,
        )
    return count > 0


def _compare_with_finer(domain: Domain, name: str, body: Body, level: Array) -> None:
    found = survey(domain, body, level)
    if found is None:
        return
    box, cure = math.prod(domain.grid.length), "Use more cells."
    if found.fin:
        warn(
            domain.comm,
            f"A part of the obstacle '{name}' is thinner than a cell, near {found.fin}, so it leaks. {cure}",
            GridWarning,
        )
    elif found.gap:
        warn(
            domain.comm, f"The grid closes a narrow gap in the obstacle '{name}', near {found.gap}. {cure}", GridWarning
        )
    elif abs(found.on_grid - found.finer) > 0.05 * min(found.finer, box - found.finer):
        what, sizes = ("fills", (found.on_grid, found.finer))
        if found.finer > box / 2:
            what, sizes = "leaves open", (box - found.on_grid, box - found.finer)
        warn(
            domain.comm,
            f"The obstacle '{name}' {what} {sizes[0]:.3g} on this grid, but {sizes[1]:.3g} on a finer one. {cure}",
            GridWarning,
        )


def check_orientation(domain: Domain, key: str, shape: tuple[int, ...], is_array: bool) -> None:
    """A mask is stretched over the box, which would hide that its axes are in the wrong order."""
    grid = domain.grid
    if is_array and shape == grid.cells != grid.shape:
        order = ", ".join(AXES[: grid.dimensions][::-1])
        raise InputError(f"{key} has shape {shape}, but the grid's is {grid.shape}, as [{order}]. Save its transpose.")
    as_is, turned = (np.ptp(np.log(np.divide(grid.length, pixels))) for pixels in (shape[::-1], shape))
    if min(shape) > 1 and as_is > 0.2 and turned < 0.02:
        warn(
            domain.comm,
            f"{key} has {' × '.join(map(str, shape[::-1]))} pixels, x first, and is stretched out of shape. Its "
            "transpose would fit the box: turn it, or change grid.length.",
        )


def warn_if_impermeable(domain: Domain, solid: Solid, force: Array) -> None:
    """Collective."""
    faces, axes = solid.open_faces(), np.flatnonzero(force).tolist()
    if not any(percolates(domain, faces, axis) for axis in axes):
        warn(
            domain.comm,
            f"No pore leads through the box along {' or '.join(AXES[axis] for axis in axes)}, so the permeability "
            f"is 0. {1 - solid.fluid_share:.0%} of it is solid: a picture is dark there, and an array "
            "true. If that is right, use more cells, since a throat needs at least two; or 'parlbm permeability'.",
            GridWarning,
        )
