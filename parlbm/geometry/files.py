"""An obstacle's file or array, whatever its kind."""

import dataclasses
import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError

SCAN_KEYS = ("solid", "shape", "dtype", "dataset")
FACETS = ":facets"
"""In a checkpoint, an STL file's corners have the obstacle's name with this ending."""


@dataclasses.dataclass(frozen=True)
class ShapeFile:
    name: str
    """The obstacle's."""
    source: Any
    scale: float | None = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Those of a scan."""

    @property
    def label(self) -> str:
        return f"obstacles.{self.name}.file" + ("" if isinstance(self.source, np.ndarray) else f": '{self.source}'")

    @property
    def is_array(self) -> bool:
        return isinstance(self.source, np.ndarray) or Path(self.source).suffix.lower() in (
            ".npy",
            ".npz",
            ".h5",
            ".hdf5",
            ".mat",
        )

    def read(self, dimensions: int) -> Array:
        """A mask of booleans, or the corners of facets. A checkpoint holds those of its run."""
        from parlbm.geometry import scans, stl  # spares other runs the import of h5py

        options = dict(self.options)
        solid = options.pop("solid", None)
        if isinstance(self.source, np.ndarray):
            return self._mask(scans.of_array(self.source), solid, dimensions)
        if "shape" not in options and stl.is_stl(path := Path(self.source)):
            for key in self.options:
                raise InputError(f"obstacles.{self.name}.{key} goes with a picture or a scan, and not an STL file.")
            return stl.read_stl(self.label, path)
        if (stored := self._stored_in(Path(self.source))) is not None:
            return self._mask(scans.of_array(stored), None, dimensions) if stored.dtype == np.uint8 else stored
        with ExitStack() as files:
            return self._mask(
                scans.open_scan(self.label, Path(self.source), files, dimensions, **options), solid, dimensions
            )

    def _mask(self, scan: Any, solid: Any, dimensions: int) -> Array:
        """Indexed like a field. In 3D, a plane is the same for every z."""
        from parlbm.geometry.labels import solid_planes
        from parlbm.geometry.raster import check_size

        check_size(self.label, math.prod(scan.shape))
        shape = (scan := scan.squeezed()).shape
        if not 2 <= len(shape) <= dimensions or 0 in shape:
            wanted = "(ny, nx)" if dimensions == 2 else "(nz, ny, nx)"
            raise InputError(f"{self.label} has shape {scan.shape}, but a mask for this box has {wanted}.")
        mask, first = np.empty(scan.shape, bool), 0
        for planes in solid_planes(self.label, scan, solid, f"obstacles.{self.name}.solid", asks=False):
            mask[first : (first := first + len(planes))] = planes
        return mask.reshape((1, *shape)[-dimensions:])

    def _stored_in(self, path: Path) -> Array | None:
        import h5py

        from parlbm.geometry.raster import check_size
        from parlbm.reading import checksums, open_hdf5

        if path.is_dir() or not h5py.is_hdf5(path):
            return None
        with open_hdf5(path) as file:
            if "restart" not in file.attrs:
                return None
            if f"masks/{self.name}{FACETS}" in file:
                corners = checksums.read(file["masks"][self.name + FACETS])
                return np.asarray(corners.view(f"<f{corners.shape[-1] // 3}"))
            if f"masks/{self.name}" not in file:
                raise InputError(f"{self.label} is no checkpoint with a mask for '{self.name}'.")
            check_size(self.label, file["masks"][self.name].size)
            return checksums.read(file["masks"][self.name])
