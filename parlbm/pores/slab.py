"""One rank's planes of a sample, and which of their pores lead through it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.ndimage

from parlbm.arrays import Array, Box, trailing
from parlbm.geometry.connectivity import windings
from parlbm.parallel.runtime import MPI, Comm
from parlbm.pores.sample import Sample

HALO = 3
_TAG = 7292


def balanced_edges(pores: Array, ranks: int) -> list[int]:
    """Where the slabs begin and end, so that each has a plane or more, and about as many pores as the others."""
    work, edges = np.cumsum(pores + 1.0), [0]
    for rank in range(1, ranks):
        edge = 1 + int(np.abs(work - work[-1] * rank / ranks).argmin())
        edges.append(min(max(edge, edges[-1] + 1), len(pores) - ranks + rank))
    return [*edges, len(pores)]


class Slab:
    """Planes along the first axis of the arrays. `solid` has HALO voxels all round, which wrap round a periodic sample
    and mirror any other. Only rank 0 has the `sample`'s bits. Collective."""

    def __init__(self, comm: Comm, sample: Sample, refine: int, is_periodic: bool) -> None:
        edges = balanced_edges(sample.pores, comm.size)
        mode: Any = "wrap" if is_periodic else "symmetric"
        self.comm, self.is_periodic, self.whole = comm, is_periodic, tuple(n * refine for n in sample.shape)
        self._edges, planes = (
            [edge * refine for edge in edges],
            np.pad(np.arange(self.whole[0]) // refine, HALO, mode),
        )

        def needed(rank: int) -> Array:
            return np.asarray(planes[self._edges[rank] : self._edges[rank + 1] + 2 * HALO])

        for rank in range(1, comm.size) if comm.rank == 0 else ():
            comm.send(sample.bits[needed(rank)], rank, _TAG)
        solid = comm.recv(source=0, tag=_TAG) if comm.rank else sample.bits[needed(0)]
        solid = np.unpackbits(solid, -1, sample.shape[-1]).view(bool)
        for k, n in enumerate(self.whole[1:], start=1):
            solid = solid.take(np.pad(np.arange(n) // refine, HALO, mode), k)
        self.solid, self.inner = solid, (slice(HALO, -HALO),) * solid.ndim
        self.shape = solid[self.inner].shape
        self._find_pieces()

    def box(self, rank: int) -> Box:
        return (slice(*self._edges[rank : rank + 2]), *(slice(0, n) for n in self.whole[1:]))

    def ends(self, k: int, side: int) -> bool:
        """Whether the slab reaches a face of a sample that is not periodic, across the arrays' axis k."""
        return not self.is_periodic and (k > 0 or self.comm.rank == side * (self.comm.size - 1))

    def fill(self, values: Array) -> None:
        """The first layer of the halo, wherever the sample goes on."""
        comm = self.comm
        for k in range(1, values.ndim) if self.is_periodic else ():
            layers = np.moveaxis(values, k, 0)
            layers[HALO - 1], layers[-HALO] = layers[-HALO - 1], layers[HALO]
        below, above = (
            MPI.PROC_NULL if self.ends(0, side) else (comm.rank + 2 * side - 1) % comm.size for side in (0, 1)
        )
        comm.Sendrecv(values[HALO], below, _TAG, values[-HALO], above, _TAG)
        comm.Sendrecv(values[-HALO - 1], above, _TAG, values[HALO - 1], below, _TAG)

    def _find_pieces(self) -> None:
        """Number the connected pieces of the slab, and join those of all ranks."""
        self._labels, count = scipy.ndimage.label(~self.solid[self.inner])
        first, d = self.comm.exscan(count) or 0, len(self.shape)
        numbers: Array = np.zeros(self.solid.shape, np.int64 if math.prod(self.whole) > 2**31 else np.int32)
        numbers[self.inner] = np.where(self._labels, self._labels + first, 0)
        self.fill(numbers)
        joins: list[tuple[int, int, tuple[int, ...]]] = []
        touching: list[list[Array]] = []
        for k in range(d):
            behind, low, high = (
                numbers[trailing(*self.inner[:k], n, *self.inner[k + 1 :])].ravel() for n in (HALO - 1, HALO, -HALO - 1)
            )
            laps = tuple(int(axis == k and (k > 0 or self.comm.rank == 0)) for axis in range(d))
            pairs = np.unique(np.column_stack([behind, low])[(behind > 0) & (low > 0)], axis=0)
            joins += [(a, b, laps) for a, b in pairs.tolist()]
            touching.append(
                [np.unique(face[face > 0]) if self.ends(k, side) else face[:0] for side, face in enumerate((low, high))]
            )
        found = windings(join for part in self.comm.allgather(joins) for join in part)
        roots = np.array([0, *(found.get(n, (n,))[0] for n in range(first + 1, first + count + 1))])
        self._is_root, self._leads = roots == np.r_[-1, first + 1 : first + count + 1], np.zeros((d, count + 1), bool)
        faces = self.comm.allgather(touching)
        for k in range(d):
            low_roots, high_roots = (
                {found.get(n, (n,))[0] for part in faces for n in part[k][side].tolist()} for side in (0, 1)
            )
            through = (
                {root for root, axes in found.values() if k in axes} if self.is_periodic else low_roots & high_roots
            )
            self._leads[k] = np.isin(roots, list(through))

    def connected(self, axes: Sequence[int]) -> Array:
        """Without a halo: the pores that lead through the sample along any of these axes of the arrays."""
        return np.asarray(self._leads[list(axes)].any(axis=0)[self._labels])

    def anchors(self, kept: Array) -> Array:
        """Among the `kept` voxels in their order, one for each connected piece of the whole sample."""
        labels, firsts = np.unique(self._labels[kept], return_index=True)
        return np.asarray(firsts[self._is_root[labels]])
