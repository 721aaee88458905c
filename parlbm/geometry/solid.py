"""The obstacles on one patch: where they are, what they hold a field to, and the force on them."""

import itertools
import logging
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.expressions import sampling
from parlbm.features.obstacles.penalty import Penalty
from parlbm.features.problem import Obstacle
from parlbm.grid.extension import beside, touched
from parlbm.lattice import Indices
from parlbm.parallel.failure import on_root, warn
from parlbm.space.recorded import Recorded
from parlbm.space.stencils import Stencils

_log = logging.getLogger("parlbm")


class Solids:
    """Every method is collective."""

    def __init__(self, basis: Recorded, obstacles: Mapping[str, Obstacle], viscosity: float) -> None:
        self._basis, self._domain, self._obstacles = basis, basis.domain, obstacles
        domain, self.names = basis.domain, list(obstacles)
        cast(Stencils, basis).to_nodes = basis.scheme.average  # a wider one would ripple at the surface
        self.masks = {name: self._mask(name, given.file) for name, given in obstacles.items() if given.file is not None}
        self.solid = np.zeros(domain.shape, bool)
        """At the nodes."""
        for name, level in zip(obstacles, self._levels((), obstacles), strict=True):
            self._inspect(name, level)
            self._inspect_seams(name, obstacles[name].level)
            self.solid |= domain.interior(level) <= 0
        self.fluid_share = 1 - domain.sum([float(self.solid.sum())])[0] / domain.grid.size
        if not self.fluid_share:
            raise InputError("The obstacles fill the box. A level is negative inside, and a picture is dark there.")
        self.velocity = [Penalty(domain, at, self._levels(at, obstacles), viscosity) for at in basis.lattice.kind("u")]
        self.inputs: list[sampling.Input] = []
        self._varying: list[tuple[sampling.Input, Penalty, int]] = []
        if domain.comm.rank == 0:
            _log.info("%.1f%% of the box is solid.", 100 * (1 - self.fluid_share))

    def _mask(self, name: str, file: Any) -> Array:
        from parlbm.geometry import pictures  # spares other runs the import of h5py

        key, d = f"obstacles.{name}.file", self._domain.grid.dimensions

        def read() -> tuple[Array, tuple[int, ...]]:
            if isinstance(file, np.ndarray):
                mask = pictures.checked_mask(key, file, d)
            else:
                mask = pictures.read_mask(f"{key}: '{file}'", Path(file), name, d)
            return np.packbits(mask), mask.shape

        bits, shape = on_root(self._domain.comm, f"read {key} '{file!s:.300}'", read, InputError)
        return np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape)

    def _levels(self, at: Indices, names: Iterable[str]) -> Iterator[Array]:
        """With ghost cells. On a side of the box and beyond, they count as fluid."""
        domain, offset = self._domain, self._basis.offset(at)
        for name in names:
            level = np.ones_like(domain.scalar())
            if name in self.masks:
                from parlbm.geometry.bodies import level_of

                domain.interior(level)[...] = level_of(self.masks[name], domain.grid, domain.slices, offset)
            else:
                sampling.load(
                    domain, level, f"obstacles.{name}.level", self._obstacles[name].level, offset, periodic=False
                )
            if at and (wall := (at[0], 1)) in touched(domain.layout, domain.comm.rank):
                domain.interior(level)[beside(wall, len(offset))] = 1
            domain.exchange(level, corners=True)
            yield level

    def _inspect(self, name: str, level: Array) -> None:
        import scipy.ndimage

        domain, d = self._domain, level.ndim
        own, inside = domain.interior(level), level <= 0
        thick = domain.interior(scipy.ndimage.binary_opening(inside, np.ones((2,) * d))) if inside.any() else own < 0
        counts = (own <= 0, thick, own < 0, (own != 0) & (own != 1))
        count, thick_count, negative, others = domain.sum([float(part.sum()) for part in counts])
        if count and not (negative or others):
            raise InputError(
                f"obstacles.{name}.level is only ever true or false, but must be negative inside. Write a < b as "
                "a - b, and join shapes with min. A boolean mask goes in file."
            )
        if not count:
            warn(domain.comm, f"The obstacle '{name}' covers no node: it misses the box, or is thinner than a cell.")
        elif thick_count < count / 2:
            warn(
                domain.comm, f"Most of the obstacle '{name}' is thinner than two cells, so it may leak. Use more cells."
            )

    def _inspect_seams(self, name: str, level: Any) -> None:
        """The level itself need not be periodic, but the shape should be."""
        if not callable(level):
            return
        jumps = sampling.jumps_of_function(self._domain, lambda *points: sampling.call(level, points) < 0)
        for axis in [axis for axis in jumps if not self._domain.grid.bounded[axis]][:1]:
            warn(
                self._domain.comm,
                f"The obstacle '{name}' is cut off at the periodic edge of {AXES[axis]}, as a level does not wrap "
                "around. For the whole shape, join it by min to a copy at the other edge.",
            )

    def clearing(self) -> Array:
        """With ghost cells: 1 at the nodes that have no solid within four cells, and else 0."""
        import scipy.ndimage

        domain, clear = self._domain, self._domain.scalar()
        domain.interior(clear)[...] = self.solid
        domain.exchange(clear, corners=True)
        return np.asarray(1 - scipy.ndimage.maximum_filter(clear, 9))

    def open_faces(self) -> list[Array]:
        """For each axis, with ghost cells: whether fluid can pass from a node to the next."""
        kind = self._basis.lattice.kind("u")
        return [~sum((level <= 0 for level in self._levels(at, self.names)), np.False_) for at in kind]  # type: ignore[misc]

    def hold(self, scalar: str, values: Mapping[str, Any], diffusivity: float, start: float) -> Penalty:
        """What keeps a scalar at its values on some of the obstacles."""
        domain, samples = self._domain, self._domain.scalar()
        penalty = Penalty(domain, (), self._levels((), values), diffusivity)
        for n, (name, source) in enumerate(values.items()):
            self.inputs.append(given := sampling.Input(f"scalars.{scalar}.{name}", source, self._basis.offset(())))
            sampling.load(domain, samples, *given, start, periodic=False)
            np.copyto(penalty.targets, domain.interior(samples)[penalty.where], where=penalty.owners == n)
            self._varying += [(given, penalty, n)] * sampling.depends_on_time(source)
        return penalty

    @property
    def varies(self) -> bool:
        return bool(self._varying)

    def move(self, time: float) -> None:
        for given, penalty, n in self._varying:
            np.copyto(
                penalty.targets, sampling.sample(self._domain, *given, time)[penalty.where], where=penalty.owners == n
            )

    def forces(self, dt: float) -> dict[str, float]:
        """The fluid's force on each obstacle in the last step, as columns; 0 before the first."""
        taken = np.array([penalty.taken(len(self.names)) for penalty in self.velocity]).T.ravel()
        forces = self._domain.sum(taken * (math.prod(self._domain.grid.spacing) / dt if dt else 0.0))
        columns = (f"{name}_force{i + 1}" for name, i in itertools.product(self.names, range(len(self.velocity))))
        return dict(zip(columns, forces, strict=True))

    def checksum(self) -> int:
        """Of the masks."""
        return zlib.crc32(b"".join(np.packbits(self.masks[name]).tobytes() for name in sorted(self.masks)))
