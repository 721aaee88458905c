"""Which cells the fluid connects, across all ranks."""

import collections
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.box import along
from parlbm.grid.domain import Domain


def _local_regions(domain: Domain, faces: Sequence[Array]) -> Array:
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


def regions(domain: Domain, faces: Sequence[Array]) -> Array:
    """A number for each cell of the patch, the same on all ranks for those that open `faces` join. Collective."""
    local, field = _local_regions(domain, faces), domain.scalar()
    near, inner = (
        field[tuple(slice(domain.ghost - 1, domain.ghost + n + 1) for n in domain.shape)],
        (slice(1, -1),) * local.ndim,
    )
    shell = np.ones(local.shape, bool)
    shell[inner] = False
    numbers = np.arange(local.max() + 1.0) * domain.comm.size + domain.comm.rank
    while True:
        near[inner], before = numbers[local[inner]], numbers.copy()
        domain.exchange(field)
        np.minimum.at(numbers, local[shell], near[shell])
        if not domain.max([(numbers < before).any()])[0]:
            return np.asarray(near[inner].astype(np.int64))


def percolates(domain: Domain, faces: Sequence[Array], axis: int) -> bool:
    """Whether a path through the open `faces` winds round the box along a periodic axis. Collective."""
    own, n, cut = domain.slices[-1 - axis], domain.grid.cells[axis], list(faces)
    is_seam = along(np.arange(own.start - domain.ghost, own.stop + domain.ghost) % n == n - 1, axis, len(faces))
    cut[axis], field = faces[axis] & ~is_seam, domain.scalar()
    domain.interior(field)[...] = regions(domain, cut)
    domain.exchange(field)
    crossing = domain.interior(faces[axis] & is_seam)
    pairs = zip(
        *(domain.interior(side)[crossing].tolist() for side in (field, np.roll(field, -1, -1 - axis))), strict=True
    )
    joins = [(a, b, (1,)) for a, b in set().union(*domain.comm.allgather(set(pairs)))]
    return any(axes for _, axes in windings(joins).values())


def windings(joins: Iterable[tuple[Any, Any, tuple[int, ...]]]) -> dict[Any, tuple[Any, set[int]]]:
    """Each join leads from one piece of a periodic box to another, with so many laps along each axis. For every piece:
    the least of those that it is connected with, and the axes along which they wind round the box."""
    steps = collections.defaultdict(list)
    for behind, ahead, laps in joins:
        steps[behind].append((ahead, laps))
        steps[ahead].append((behind, tuple(-n for n in laps)))
    places: dict[Any, tuple[int, ...]] = {}
    found: dict[Any, tuple[Any, set[int]]] = {}
    for start in sorted(steps):
        pending, axes = [] if start in places else [(start, (0,) * len(steps[start][0][1]))], set[int]()
        while pending:
            piece, place = pending.pop()
            if piece not in places:
                places[piece], found[piece] = place, (start, axes)
                pending += [(other, tuple(map(operator.add, place, laps))) for other, laps in steps[piece]]
            axes.update(k for k, (a, b) in enumerate(zip(place, places[piece], strict=True)) if a != b)
    return found
