"""Making an HDF5 file in memory first. HDF5 does not recover from a failed write of its own, and may crash."""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py

from parlbm.arrays import Array
from parlbm.output import files
from parlbm.output.disk_space import reserve
from parlbm.reading import checksums


class _Sparse(io.RawIOBase):
    """A file that holds only what was written to it, and so nothing of the datasets that are still to be filled."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._at = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def truncate(self, size: int | None = None) -> int:
        self.size = self._at if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        self.pieces.append((self._at, piece := bytes(data)))
        self.size = max(self.size, self.seek(len(piece), os.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        found = bytearray(len(buffer))
        for at, piece in self.pieces:
            first, stop = max(at, self._at), min(at + len(piece), self._at + len(found))
            if first < stop:
                found[first - self._at : stop - self._at] = piece[first - at : stop - at]
        memoryview(buffer).cast("B")[:] = found
        self._at += len(found)
        return len(found)


@contextlib.contextmanager
def created(path: Path, attributes: Mapping[str, Any]) -> Iterator[h5py.File]:
    """A new file, which goes to `path` at the end of the block, with all its space reserved."""
    image = _Sparse()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:  # 1.8 is the first format with checksummed metadata
        file.attrs.update({"format_version": files.FORMAT_VERSION, **attributes})
        yield file
    reserve(path, image.size)
    with path.open("r+b") as stored:
        for at, piece in image.pieces:
            stored.seek(at)
            stored.write(piece)
        stored.truncate(image.size)


def add(file: h5py.File, name: str, values: Array, **storage: Any) -> h5py.Dataset:
    """A dataset that this rank holds whole."""
    dataset = file.create_dataset(name, data=values, **storage)
    dataset.attrs[checksums.ATTRIBUTE] = checksums.of_whole(values)
    return dataset
