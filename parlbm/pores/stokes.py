"""The Stokes equations on the pores alone, as PETSc's matrices. Lengths are in voxels, and ν = 1.

A velocity lies on each face between two pores, and has the index of the voxel ahead. Axes are those of the arrays.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from parlbm.arrays import Array
from parlbm.parallel.runtime import PETSc
from parlbm.pores.slab import HALO, Slab

_WALL = 1 / 6
"""What a wall beside a face takes of its weight. Without that, a slit of n voxels is too permeable by 2/n²."""


class Stokes:
    """A u + G p = f and Gᵀu = 0, with an A for each component. Collective.

    Unless the sample is periodic, its mirror images continue it along the axis of the `flow`. Their symmetry makes the
    pressure 0 on those two faces. The other faces are planes of symmetry, or with `has_walls` walls.
    """

    def __init__(self, slab: Slab, kept: Array, flow: int | None, has_walls: bool, keep: Callable[[Any], Any]) -> None:
        self._slab, self._flow, self._keep, self.kept = slab, flow, keep, kept
        self._solid, self._has_walls, d = slab.solid.copy(), has_walls, kept.ndim
        for k, side in np.ndindex(d, 2) if has_walls else ():
            if k != flow and slab.ends(k, side):
                np.moveaxis(self._solid, k, 0)[slice(-HALO, None) if side else slice(HALO)] = True
        self._strides, self._is_kept = (
            [stride // self._solid.itemsize for stride in self._solid.strides],
            np.pad(kept, HALO),
        )
        self._cells, self.pores = self._numbered(self._is_kept), int(kept.sum())
        self.faces: list[Array] = []
        self.weights: list[Array] = []
        """Each face's share of the flow, with half of it on a face of the sample."""
        self.is_narrow: list[Array] = []
        self.viscous = [self._component(i) for i in range(d)]
        self.gradient = self._gradient()
        del self._cells, self._solid, self._is_kept

    def _numbered(self, mask: Array) -> Array:
        """PETSc's number of each of this rank's unknowns and of those next to it, and else −1."""
        numbers, count = np.full(mask.shape, -1, PETSc.IntType), int(mask.sum())
        numbers[mask] = np.arange(count) + (self._slab.comm.exscan(count) or 0)
        self._slab.fill(numbers)
        return numbers

    def _matrix(self, columns: Array, values: Array, own: int) -> Any:
        """From the same number of entries for each row. Those in the column −1 are none, and equal columns add up."""
        is_entry, comm = columns >= 0, self._slab.comm
        starts = np.r_[0, np.cumsum(is_entry.sum(axis=1))].astype(PETSc.IntType)
        rows = scipy.sparse.csr_matrix(
            (values[is_entry], columns[is_entry], starts), (len(columns), max(comm.allreduce(own), 1))
        )
        rows.sum_duplicates()
        csr = rows.indptr.astype(PETSc.IntType, copy=False), rows.indices.astype(PETSc.IntType, copy=False), rows.data
        return self._keep(PETSc.Mat().createAIJ([(len(columns), None), (own, None)], csr=csr, comm=comm))

    def _layer(self, faces: Array, k: int, side: int, beyond: int = 0) -> Array | bool:
        """Which have the index of the first voxel across the axis k, or that of the last and so many `beyond`."""
        index = HALO + side * (self._slab.shape[k] - 1 + beyond)
        return self._slab.ends(k, side) and faces // self._strides[k] % self._solid.shape[k] == index

    def _component(self, i: int) -> Any:
        slab, solid, own, back = self._slab, self._solid.ravel(), self._is_kept.copy(), self._strides[i]
        layers = np.moveaxis(own, i, 0)
        if i == self._flow and slab.ends(i, 1):
            layers[-HALO] = layers[-HALO - 1]
        elif slab.ends(i, 0) and i != self._flow:
            layers[HALO] = False
        own.ravel()[back:] &= ~solid[:-back]
        numbers, faces = self._numbered(own).ravel(), np.flatnonzero(own)
        columns, values = (
            np.empty((faces.size, 2 * own.ndim + 1), PETSc.IntType),
            np.full((faces.size, 2 * own.ndim + 1), -1.0),
        )
        columns[:, -1], values[:, -1] = numbers[faces], 2 * own.ndim
        weights, is_narrow, is_cut = np.ones(faces.size), np.zeros(faces.size, bool), np.zeros(faces.size, bool)
        for k, stride in enumerate(self._strides):
            for side, there in enumerate((faces - stride, faces + stride)):
                columns[:, 2 * k + side], is_last = numbers[there], self._layer(faces, k, side, k == i)
                if k == i:  # on a face of the sample, the mirror image of the inner neighbour lies beyond
                    values[:, 2 * k + 1 - side] -= is_last
                    is_cut |= is_last
                    continue
                wall = 0.5 * solid[there] + 0.5 * solid[there - back]
                values[:, -1] += wall + (1 if k == self._flow else self._has_walls - 1) * is_last
                weights *= 1 - _WALL * wall
            if k != i:
                shut = [solid[faces + n * stride] | solid[faces + n * stride - back] for n in (-2, -1, 1, 2)]
                is_narrow |= (shut[1] & (shut[2] | shut[3])) | (shut[2] & shut[0])
        values[is_cut] /= 2
        self.faces.append(faces)
        self.weights.append(np.where(is_cut, weights / 2, weights))
        self.is_narrow.append(is_narrow)
        return self._matrix(columns, values, faces.size)

    def _gradient(self) -> Any:
        cells, pairs = self._cells.ravel(), zip(self.faces, self._strides, strict=True)
        columns = np.concatenate([np.column_stack([cells[faces - back], cells[faces]]) for faces, back in pairs])
        weights = np.concatenate(self.weights) * np.where((columns < 0).any(axis=1), 2, 1)
        return self._matrix(columns, np.column_stack([-weights, weights]), self.pores)

    def at_voxels(self, i: int, u: Array) -> Array:
        """The mean velocity in each voxel of the slab, from one component's unknowns."""
        slab, flows = self._slab, np.zeros(self._slab.solid.shape)
        flows.ravel()[self.faces[i]] = u * self.weights[i]
        for side in (0, 1):
            if slab.ends(i, side):
                np.moveaxis(flows, i, 0)[-HALO if side else HALO] *= 2
        slab.fill(flows)
        ahead = (*slab.inner[:i], slice(HALO + 1, 1 - HALO), *slab.inner[i + 1 :])
        return np.asarray((flows[slab.inner] + flows[ahead]) / 2)
