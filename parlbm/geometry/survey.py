"""What a finer sampling of a body shows that the grid does not."""

import itertools
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array
from parlbm.geometry.bodies import Body, Mask, solid_share
from parlbm.grid.domain import Domain
from parlbm.grid.points import Points

_FACTOR = {2: 8, 3: 3}
_BLOCK = {2: 64, 3: 24}
"""Parts of a cell along each axis, and cells that are sampled at a time, by the number of dimensions."""
_LONG = 4
"""What is longer than three cells reaches into this many."""


class Survey(NamedTuple):
    on_grid: float
    finer: float
    """The body's volume."""
    fin: str | None
    gap: str | None
    """A place where solid is thinner than a cell, or where fluid is closed off, for longer than three."""


def survey(domain: Domain, body: Body, level: Array) -> Survey | None:
    """`level` is the body's at the nodes, with ghost cells. None if it has values only on the grid. Collective."""
    own, nodes, size = domain.interior(level), domain.points(), _BLOCK[level.ndim]
    found, volumes, volume = domain.zeros(4), np.zeros(2), np.broadcast_to(domain.volume(), own.shape)
    thin, thick, wet, open_node = domain.interior(found)
    thick[...], open_node[...], failed = own <= 0, own > 0, False
    try:
        for corner in itertools.product(*(range(0, n, size) for n in own.shape)):
            block = tuple(slice(first, first + size) for first in corner)
            is_far = body.is_distance and np.abs(own[block]).min() > 1.5 * nodes.part(block).widths.max()
            if not is_far and (cells := _sample(body, nodes.part(block))):
                coarse, fine, thin[block], thick[block] = cells
                wet[block] = (fine < 0.6) & (own[block] <= 0)
                volumes += (coarse * volume[block]).sum(), (fine * volume[block]).sum()
            else:
                volumes += (thick[block] * volume[block]).sum()
    except Exception:  # a function that is tied to the patch's shape, or not finite between the nodes
        failed = True
    if domain.max([failed])[0]:
        return None
    domain.exchange(found, corners=True)
    on_grid, finer = domain.sum(volumes)
    return Survey(on_grid, finer, _stray(domain, *found[:2] > 0), _stray(domain, *found[2:] > 0))


def _sample(body: Body, nodes: Points) -> list[Array] | None:
    """For each cell: its solid share by the grid and by the finer sampling, whether it holds any solid, and whether
    that is a cell thick along every axis."""
    import scipy.ndimage

    grid, d, factor = nodes.grid, len(nodes.shape), _FACTOR[len(nodes.shape)]
    # With a border, in which the body goes on as it does at the edge of the box.
    rows = [np.r_[index[0] - 1, index, index[-1] + 1] for index in nodes.indices]
    rows = [
        np.clip(row, 0, a.cells - 1) if a.bounded else row % a.cells for row, a in zip(rows, grid.axes, strict=True)
    ]
    if (shares := body.finely(wider := Points.at(grid, rows), factor)) is None:
        return None
    inside = thick = shares > (0 if isinstance(body, Mask) else 0.5 - 1e-9)
    for axis in range(d):
        thick = thick & scipy.ndimage.minimum_filter1d(inside, factor, axis, mode="nearest")
    inner, split, parts = (slice(1, -1),) * d, [m for n in wider.shape for m in (n, factor)], tuple(range(1, 2 * d, 2))
    fine, holds, is_thick = (array.reshape(split) for array in (shares, shares > 0, thick))
    return [
        part[inner]
        for part in (solid_share(body.level(wider)), fine.mean(parts), holds.any(parts), is_thick.any(parts))
    ]


def _stray(domain: Domain, marked: Array, sound: Array) -> str | None:
    """A marked cell that has no sound one beside it, and belongs to a long run of marked ones."""
    import scipy.ndimage

    place, around = None, np.ones((3,) * marked.ndim)
    if (lone := domain.interior(marked & ~scipy.ndimage.maximum_filter(sound, 3))).any():
        labels, _ = scipy.ndimage.label(marked & ~sound, around)
        spans = [max(part.stop - part.start for part in box) for box in scipy.ndimage.find_objects(labels)]
        cells = np.argwhere(lone & (np.array([0, *spans])[domain.interior(labels)] >= _LONG - 1))
        place = domain.points().name(cells[0]) if len(cells) else None
    return next(filter(None, domain.comm.allgather(place)), None)
