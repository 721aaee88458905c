"""Checking a file's global heaps, in which HDF5 keeps text, before HDF5 reads one.

Unlike the other metadata, a heap has no checksum. HDF5 walks it by the sizes of its objects, and at a zeroed one it
loops for ever, without returning to Python.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import h5py

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")
"""Of an object: its index and its size. That of the heap has its size in the same place."""
_LEAST_HEAP, _LEAST_TEXT, _PIECE = 4096, 64, 2**20
"""In bytes. The only objects besides text are the short references to dimension scales."""


def check(file: h5py.File, path: Path) -> None:
    """Raise OSError if a heap is damaged. This also opens every object, so that none can pass for missing."""
    with path.open("rb") as raw:
        end = os.fstat(raw.fileno()).st_size
        start = 0
        for first, size in [*sorted(_arrays(file.id)), (end, 0)]:
            for address in _signatures(raw, start, first):
                if not _is_sound(raw, address, end):
                    raise OSError(f"its text near byte {address} is damaged")
            start = first + size


def _arrays(group: h5py.h5g.GroupID) -> Iterator[tuple[int, int]]:
    """The address and the size of each contiguous dataset. No heap lies in these."""
    names: list[bytes] = []
    try:
        # In any other order HDF5 first builds a table of the names, and crashes if that fails halfway.
        h5py.h5o.visit(group, names.append, order=h5py.h5.ITER_NATIVE)
        for name in names:
            item = h5py.h5o.open(group, name)
            if isinstance(item, h5py.h5d.DatasetID) and (address := item.get_offset()):
                yield address, item.get_storage_size()
    except (KeyError, RuntimeError, ValueError) as error:
        raise OSError(f"its list of datasets is damaged: {error.args[0]}") from None


def _signatures(raw: BinaryIO, start: int, stop: int) -> Iterator[int]:
    for first in range(start, stop, _PIECE):
        raw.seek(first)
        piece, at = raw.read(min(_PIECE + len(_SIGNATURE) - 1, stop - first)), -1
        while (at := piece.find(_SIGNATURE, at + 1)) >= 0:
            yield first + at


def _is_sound(raw: BinaryIO, address: int, end: int) -> bool:
    """Its objects follow each other, and the one of index 0 is the free space that fills the rest."""
    raw.seek(address + len(_SIGNATURE))
    size = int.from_bytes(raw.read(8), "little")
    if not _LEAST_HEAP <= size <= end - address:
        return False
    heap, at = raw.read(size - _HEADER.size), 0
    while at + _HEADER.size <= len(heap):
        index, length = _HEADER.unpack_from(heap, at)
        if index == 0:
            return bool(at + length == len(heap))
        at += _HEADER.size
        if length >= _LEAST_TEXT and b"\0" in heap[at : at + length]:
            return False
        at += length + -length % 8
    return at <= len(heap)
