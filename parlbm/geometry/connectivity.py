"""Which cells the fluid connects, across all ranks."""

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain


def label_regions(domain: Domain, faces: Sequence[Array]) -> Array:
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


def flood(domain: Domain, regions: Array, seeds: Array) -> Array:
    """The cells of this patch that can be reached from the `seeds` of any. Collective."""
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
