"""Telling the user of a shape that is not what they meant, or that the grid cannot hold."""

import logging
import math

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import GridError, GridWarning, InputError
from parlbm.geometry.bodies import Body, Mask
from parlbm.geometry.connectivity import percolates
from parlbm.geometry.placing import Placed
from parlbm.geometry.sheets import Widened, sheets_on_grid
from parlbm.geometry.solid import Solid
from parlbm.geometry.survey import Survey, survey
from parlbm.grid.domain import Domain
from parlbm.parallel.failure import warn


def inspect_fixed(domain: Domain, solid: Solid) -> dict[str, Body]:
    """Returns those that have thin parts, widened. Of equal bodies in several places, one is enough. Collective."""
    counts = np.zeros((len(solid.bodies), 3))
    for number, box, level in solid.pieces(()):
        ends = zip(box, domain.shape, strict=True)
        own = level[tuple(slice(max(domain.ghost - b.start, 0), max(domain.ghost + n - b.start, 0)) for b, n in ends)]
        counts[number] += [np.count_nonzero(part) for part in (own <= 0, own < 0, (own != 0) & (own != 1))]

    widened: dict[str, Body] = {}
    sound = set()
    for (name, body), (count, negative, others) in zip(solid.bodies.items(), domain.sum_array(counts), strict=True):
        if count and not (negative or others):
            raise InputError(
                f"obstacles.{name}.level is only ever true or false, but must be negative inside. Write a < b as "
                "a - b, and join shapes with min. A boolean mask goes in file."
            )
        kind = (body.shape, body.rotation.tobytes()) if isinstance(body, Placed) else body
        if count and kind in sound:
            continue
        found = survey(domain, body.without_noise(), solid.level((), name))
        may_widen = found and found.fin and not isinstance(body, Mask)
        if may_widen and (sheets := sheets_on_grid(domain, body.without_noise())).places.size:
            widened[name] = Widened(body, sheets)
            _tell_of_widening(domain, name)
            continue
        sound.add(kind)
        if not count:
            message = f"The obstacle '{name}' covers no node: it misses the box, or is smaller than a cell."
            warn(domain.comm, message, GridWarning)
        elif found:
            _compare_with_finer(domain, name, found)
    return widened


def _tell_of_widening(domain: Domain, name: str) -> None:
    if domain.comm.rank == 0:
        logging.getLogger("parlbm").info("The parts of '%s' that are thinner than a cell count as a cell thick.", name)


def inspect(domain: Domain, solid: Solid) -> None:
    """Once the moving bodies are in their places. Collective."""
    if fleet := solid.fleet:
        covered = domain.sum(np.bincount(fleet.cover(()).owners, minlength=len(fleet.names)))
        for name, table, count in zip(fleet.names, fleet.tables, covered, strict=True):
            if not count:
                warn(
                    domain.comm,
                    f"The obstacle '{name}' covers no node at the start: it is outside the box, or tiny.",
                    GridWarning,
                )
            elif isinstance(table.shape, Widened):
                _tell_of_widening(domain, name)
            elif table.is_thin:
                message = f"A part of the obstacle '{name}' is thinner than a cell, so it leaks. Use more cells."
                warn(domain.comm, message, GridWarning)
    if not solid.fluid_share:
        raise GridError("The obstacles fill the box. A level is negative inside, and a picture is dark there.")
    if domain.comm.rank == 0:
        logging.getLogger("parlbm").info("%.1f%% of the box is solid.", 100 * (1 - solid.fluid_share))


def _compare_with_finer(domain: Domain, name: str, found: Survey) -> None:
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
