"""From what the user names to the bodies of a run: reading files, and putting each shape in its place. Collective."""

import dataclasses
import logging
import math
from collections.abc import Mapping

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.features.obstacles.inspection import check_orientation
from parlbm.features.obstacles.path import Path, rotations
from parlbm.geometry.bodies import Body, LevelSet, Mask
from parlbm.geometry.files import ShapeFile
from parlbm.geometry.fleet import Fleet
from parlbm.geometry.mesh import Mesh
from parlbm.geometry.placing import Placed, placed, wrapped
from parlbm.geometry.table import Table
from parlbm.grid.domain import Domain
from parlbm.parallel.failure import on_root, together


def load_shapes(domain: Domain, shapes: Mapping[str, Body | ShapeFile], paths: Mapping[str, Path]) -> dict[str, Body]:
    """In their own coordinates."""
    return {
        name: shape if isinstance(shape, Body) else _from_file(domain, shape, name in paths)
        for name, shape in shapes.items()
    }


def _from_file(domain: Domain, file: ShapeFile, is_placed: bool) -> Body:
    def read() -> tuple[Array, tuple[int, ...] | None]:
        array = file.read(domain.grid.dimensions)
        return (np.packbits(array), array.shape) if array.dtype == bool else (array, None)

    array, shape = on_root(domain.comm, f"read {file.label}", read, InputError)
    if shape is None:
        with together(domain.comm, f"read {file.label}", InputError):
            mesh = Mesh(file.label, array, file.scale or 1.0, domain.grid.dimensions)
        if domain.comm.rank == 0:
            logging.getLogger("parlbm").info("The shape of '%s' has %s.", file.name, mesh.describe())
        return mesh
    if is_placed or file.scale:
        raise InputError(f"{file.label} is a picture, which stays fixed and fills the box. Use a level or an STL file.")
    check_orientation(domain, f"obstacles.{file.name}.file", shape, file.is_array)
    return Mask(np.unpackbits(array, count=math.prod(shape)).view(bool).reshape(shape))


def arrange(
    domain: Domain, shapes: Mapping[str, Body], paths: Mapping[str, Path], start: float
) -> tuple[dict[str, Body], Fleet | None]:
    """The bodies that are fixed, and those that move. Equal shapes share a table."""
    fixed, tables, grid = dict(shapes), {}, domain.grid
    known: dict[object, Table] = {}
    boxed: dict[object, Placed] = {}
    for name, shape in shapes.items():
        if name not in paths and isinstance(shape, LevelSet | Mesh):
            fixed[name] = wrapped(shape, grid)
    for name, path in paths.items():
        with together(domain.comm, f"place {path.key}", InputError):
            shape, (position, turn) = fixed.pop(name), path.at(start, InputError).reshape(2, 3)
            same = shape.identity if isinstance(shape, LevelSet | Mesh) else shape
            if not path.moves:
                like = boxed.get(key := (same, turn.tobytes())) or placed(shape, grid, position, rotations(turn))
                fixed[name] = dataclasses.replace(like, position=position[: grid.dimensions])
                if like.is_boxed:
                    boxed[key] = like
                continue
            tables[name] = known.get(same) or Table(path.key, shape, grid, position, rotations(turn))
            if tables[name].is_bounded:
                known[same] = tables[name]
    return {name: fixed[name] for name in shapes if name in fixed}, Fleet(domain, tables) if tables else None
