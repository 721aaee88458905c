"""Checksums of the datasets that parlbm writes. HDF5's own need chunks, and pass a chunk that is all zeros.

A dataset's attribute `checksums` has a sum for each plane across each axis in turn, and then the number of zeros. So
the patches of any number of ranks add up to it, and a slice can be checked without reading the rest.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from parlbm.arrays import Array, Box

ATTRIBUTE = "checksums"
_PRIME, _BAND = np.uint64(2**31 - 1), 2**14
"""The sums fit NetCDF-3's integers. They are taken over about this many numbers at a time."""


def _words(values: Array) -> Array:
    """Each number as the sum of the halves of its bit pattern. Whole patterns such as 1.0's would add up to 0."""
    bits = np.asarray(values, np.float64).view(np.uint64)
    return np.asarray((bits >> np.uint64(32)) + (bits & np.uint64(2**32 - 1)))


def _across(words: Array, axis: int) -> Array:
    return np.asarray(words.sum(axis=tuple(n for n in range(words.ndim) if n != axis)))


def bands(shape: Sequence[int], axis: int = 0, count: int | None = None) -> Iterator[slice]:
    """Slices that divide `count` planes across an axis, by default all of them, into amounts that are cheap to hold."""
    count = shape[axis] if count is None else count
    step = max(1, _BAND * shape[axis] // max(math.prod(shape), 1))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def sums(values: Array, box: Box, shape: Sequence[int]) -> Array:
    """What the `values` in a `box` of a dataset add to its sums."""
    total, starts = np.zeros(sum(shape) + 1, np.uint64), np.cumsum([0, *shape])
    for band in bands(values.shape):
        words = _words(values[band])
        for axis, part in enumerate(box):
            first = starts[axis] + part.start + (0 if axis else band.start)
            total[first : first + words.shape[axis]] += _across(words, axis)
        total[-1] += np.uint64(words.size - np.count_nonzero(words))
    return total


def folded(total: Array) -> Array:
    """The attribute, from the `sums` of all parts."""
    return np.asarray(total % _PRIME, np.int32)


def of_whole(values: Array) -> Array:
    return folded(sums(values, tuple(slice(0, n) for n in values.shape), values.shape))


@dataclass(frozen=True)
class Checksum:
    """What a dataset was written with. Add up `part` over the whole of it, and compare that total."""

    shape: tuple[int, ...]
    expected: Array
    is_weighted: bool = False
    """Checkpoints of formats 1 and 2 have one sum of bit patterns, weighted by position, and no count of zeros."""

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Checksum | None":
        if ATTRIBUTE in dataset.attrs:
            return cls(dataset.shape, np.atleast_1d(dataset.attrs[ATTRIBUTE]))
        listed = json.loads(dataset.file.attrs.get("restart", "{}")).get("checksums", {})
        total = listed.get(dataset.name.removeprefix("/"))
        return None if total is None else cls(dataset.shape, np.array([total, 0], np.uint64), is_weighted=True)

    def part(self, values: Array, box: Box) -> Array:
        if not self.is_weighted:
            return sums(values, box, self.shape)
        bits = np.asarray(values, np.float64).view(np.uint64)
        total: Array = bits
        for part in reversed(box):
            total = (total * np.arange(2 * part.start + 1, 2 * part.stop, 2, dtype=np.uint64)).sum(axis=-1)
        return np.array([int(total), bits.size - np.count_nonzero(bits)], np.uint64)

    def matches(self, total: Array) -> bool:
        return np.array_equal((total if self.is_weighted else folded(total))[:-1], self.expected[:-1])

    def has_more_zeros(self, total: Array) -> bool:
        """As after a lost block, and seldom after an edit."""
        return len(total) == len(self.expected) and int(total[-1]) > int(self.expected[-1])


def read(dataset: h5py.Dataset, index: Sequence[int | slice] = ()) -> Array:
    """`dataset[..., *index]`, or an OSError if that is not as it was written. It reads whole planes, a few at once."""
    if ATTRIBUTE not in dataset.attrs:
        return np.asarray(dataset[(..., *index)])
    shape, lead = dataset.shape, dataset.ndim - len(index)
    single = tuple(axis for axis, part in enumerate(index, start=lead) if isinstance(part, int))
    box: list[Any] = [slice(None)] * lead + [slice(part, part + 1) if isinstance(part, int) else part for part in index]
    axis = single[0] if single else lead % dataset.ndim
    expected = np.atleast_1d(dataset.attrs[ATTRIBUTE])[sum(shape[:axis]) :]
    values = np.empty([len(range(n)[part]) for n, part in zip(shape, box, strict=True)], dataset.dtype)
    planes, before, box[axis] = range(shape[axis])[box[axis]], (slice(None),) * axis, slice(None)
    for band in bands(shape, axis, len(planes)):
        chosen = slice(planes[band].start, planes[band].stop, planes.step)
        whole = dataset[(*before, chosen)]
        if not np.array_equal(folded(_across(_words(whole), axis)), expected[: shape[axis]][chosen]):
            raise OSError(f"{dataset.name[1:]} fails its checksum")
        values[(*before, band)] = whole[tuple(box)]
    return values.squeeze(single)
