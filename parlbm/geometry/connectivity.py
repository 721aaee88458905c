"""Which points of the open sides the obstacles leave connected."""

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.features.boundaries.openings import Openings
from parlbm.features.boundaries.settings import side_name
from parlbm.geometry.solid import Solids
from parlbm.grid.domain import Domain
from parlbm.grid.extension import beside


def close_dead_ends(domain: Domain, solids: Solids, openings: Openings) -> None:
    """Fluid that entered a solid, or a pocket with no way on, would be pressed through it. Collective."""
    d, crossed, faces = domain.grid.dimensions, openings.crossed(), solids.open_faces()
    for wall, is_open in openings.open.items():
        is_open *= ~solids.solid[beside(wall, d)] & domain.interior(faces[wall[0]])[beside(wall, d, wall[1])]
    if len(crossed) < 2:
        return
    regions, reached = _regions(domain, faces), {}
    for wall in crossed:
        seeds = np.zeros(domain.shape, bool)
        if wall in openings.open:
            seeds[beside(wall, d)] = openings.open[wall] > 0
        reached[wall] = _flood(domain, regions, seeds)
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


def _regions(domain: Domain, faces: Sequence[Array]) -> Array:
    """A number for each cell of the patch and of one layer around it, the same for those that open faces join."""
    import scipy.sparse.csgraph

    near = tuple(slice(domain.ghost - 1, domain.ghost + n + 1) for n in domain.shape)
    cells, pairs = np.arange(faces[0][near].size, dtype=np.int32).reshape(faces[0][near].shape), []
    for axis, is_open in enumerate(faces):
        own, n = domain.slices[-1 - axis], domain.grid.cells[axis]
        first, last = (domain.grid.bounded[axis] and at_wall for at_wall in (own.start == 0, own.stop == n))
        behind = tuple(slice(first, -1 - last) if k == axis else slice(1, -1) for k in reversed(range(len(faces))))
        start = cells[behind][is_open[near][behind]]
        pairs.append([start, start + cells.strides[-1 - axis] // cells.itemsize])
    ends = np.hstack(pairs)
    graph = scipy.sparse.coo_matrix((np.ones(ends.shape[1], bool), tuple(ends)), (cells.size, cells.size))
    return np.reshape(scipy.sparse.csgraph.connected_components(graph, directed=False)[1], cells.shape)


def _flood(domain: Domain, regions: Array, seeds: Array) -> Array:
    field, is_wet = domain.scalar(), np.zeros(regions.size, bool)
    near = field[tuple(slice(domain.ghost - 1, domain.ghost + n + 1) for n in domain.shape)]
    domain.interior(field)[...] = seeds
    while True:
        domain.exchange(field)
        before = is_wet.sum()
        is_wet[regions[near > 0]] = True
        domain.interior(field)[...] = is_wet[regions[(slice(1, -1),) * regions.ndim]]
        if not domain.max([is_wet.sum() > before])[0]:
            return np.asarray(domain.interior(field) > 0)
