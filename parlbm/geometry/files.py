"""An obstacle's file or array, whatever its kind."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError

FACETS = ":facets"
"""In a checkpoint, an STL file's corners have the obstacle's name with this ending."""


@dataclasses.dataclass(frozen=True)
class ShapeFile:
    name: str
    """The obstacle's."""
    source: Any
    scale: float | None = None

    @property
    def label(self) -> str:
        return f"obstacles.{self.name}.file" + ("" if isinstance(self.source, np.ndarray) else f": '{self.source}'")

    @property
    def is_array(self) -> bool:
        return isinstance(self.source, np.ndarray) or Path(self.source).suffix.lower() == ".npy"

    def read(self, dimensions: int) -> Array:
        """A mask of booleans, or the corners of facets. A checkpoint holds those of its run."""
        from parlbm.geometry import pictures, stl  # spares other runs the import of h5py

        if isinstance(self.source, np.ndarray):
            return pictures.checked_mask(self.label, self.source, dimensions)
        if stl.is_stl(path := Path(self.source)):
            return stl.read_stl(self.label, path)
        if (stored := self.stored_in(path)) is not None:
            return pictures.checked_mask(self.label, stored, dimensions) if stored.dtype == np.uint8 else stored
        return pictures.read_mask(self.label, path, dimensions)

    def stored_in(self, path: Path) -> Array | None:
        import h5py

        from parlbm.geometry.raster import check_size
        from parlbm.reading import checksums, open_hdf5

        if not h5py.is_hdf5(path):
            return None
        with open_hdf5(path) as file:
            if f"masks/{self.name}{FACETS}" in file:
                corners = checksums.read(file["masks"][self.name + FACETS])
                return np.asarray(corners.view(f"<f{corners.shape[-1] // 3}"))
            if f"masks/{self.name}" not in file:
                raise InputError(f"{self.label} is no checkpoint with a mask for '{self.name}'.")
            check_size(self.label, file["masks"][self.name].size)
            return checksums.read(file["masks"][self.name])
