"""`parlbm permeability`: from a scan to its permeability."""

import logging
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.grid.domain import check_memory
from parlbm.parallel.failure import on_root, together, warn
from parlbm.parallel.runtime import MPI, Comm, PETSc
from parlbm.pores import snapshots
from parlbm.pores.sample import Sample, read_sample
from parlbm.pores.slab import Slab
from parlbm.pores.solver import Solver
from parlbm.pores.stokes import Stokes

SIDES = ("mirror", "periodic", "walls")
MILLIDARCY = 9.869233e-16
_BYTES_PER_PORE, _BYTES_PER_VOXEL = 1700, 30
_NARROW = 0.2
"""A larger share of the drop in pressure in throats of one or two voxels draws a warning."""


def permeability(
    source: Any,
    /,
    *,
    solid: Any = None,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    dataset: str | None = None,
    voxel: float | None = None,
    axis: str = "x",
    sides: str = "mirror",
    crop: Sequence[Any] | str | None = None,
    refine: int = 1,
    tolerance: float = 1e-3,
    output: str | os.PathLike[str] | None = None,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """The permeability of a file, a folder of slices, or an array that is true where it is solid, with what else
    permeability.json holds. With `output`, that file and the flow are written there. Collective."""
    comm, refine = comm or MPI.COMM_WORLD, checks.whole("--refine", refine, 1)
    voxel, tolerance = checks.optional_positive("--voxel", voxel), checks.positive("tolerance", tolerance)
    axis, sides = checks.choice("--axis", axis, (*AXES, "all")), checks.choice("--sides", sides, SIDES)
    source, folder = Path(source) if isinstance(source, str | os.PathLike) else source, Path(output) if output else None
    label, read = f"'{source}'" if isinstance(source, Path) else "The array", list[Sample]()

    def begin() -> Sample:
        read.append(read_sample(label, source, solid, crop, shape=shape, dtype=dtype, dataset=dataset))
        return read[0]._replace(bits=np.zeros(0))

    sample = on_root(comm, f"read {label}", begin, InputError)
    if axis == "z" and len(sample.shape) == 2:
        raise InputError(f"{label} is a single plane, so --axis is x, y or all.")
    if sample.pores.sum() == math.prod(sample.shape) and sides != "walls":
        raise InputError(f"{label} has no solid, so nothing resists the flow. Check --solid.")
    _check_size(comm, sample, refine)
    if folder:
        on_root(comm, f"write to '{folder}'", lambda: snapshots.prepare(folder), InputError)
    team, result = comm.Split(0 if comm.rank < sample.shape[0] else MPI.UNDEFINED), None  # each needs a plane
    with together(comm, "find the permeability"):
        if team:
            slab = Slab(team, read.pop() if read else sample, refine, sides == "periodic")
            names = AXES[: len(sample.shape)] if axis == "all" else axis
            result = _Measurement(slab, sides, voxel, refine, tolerance, folder).of(names)
            team.Free()
    if folder:
        on_root(comm, f"write to '{folder}'", lambda: snapshots.write_result(folder, result))
    return dict(comm.bcast(result))


def _check_size(comm: Comm, sample: Sample, refine: int) -> None:
    factor = float(refine) ** len(sample.shape)
    pores = factor * float(sample.pores.sum())
    needed = _BYTES_PER_PORE * pores + _BYTES_PER_VOXEL * factor * math.prod(sample.shape)
    check_memory(comm, needed, f"A sample of {pores:.3g} pore voxels", "Use --crop, a lower --refine, or more nodes.")
    if max(4 * pores, 20 * pores / comm.size) > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{pores:.3g} pore voxels need more ranks, or a PETSc configured --with-64-bit-indices.")


class _Measurement:
    """Solves for a force along each of some axes. k numbers the axes of the arrays, so x is the last. Collective."""

    def __init__(
        self, slab: Slab, sides: str, voxel: float | None, refine: int, tolerance: float, folder: Path | None
    ) -> None:
        self._slab, self._comm, self._sides, self._voxel, self._refine = slab, slab.comm, sides, voxel, refine
        self._tolerance, self._folder, self._names = tolerance, folder, AXES[: len(slab.shape)][::-1]
        self._width, self._size = (voxel or 1.0) / refine, math.prod(slab.whole)
        self._k, self._iterations = np.zeros((len(slab.shape),) * 2), 0
        self._tortuosity: dict[str, float | None] = {}

    def _share(self, voxels: Array) -> float:
        return float(self._comm.allreduce(int(voxels.sum())) / self._size)

    def _say(self, text: str) -> None:
        if self._comm.rank == 0:
            logging.getLogger("parlbm").info(text)

    def of(self, names: Sequence[str]) -> dict[str, Any]:
        slab, axes = self._slab, [self._names.index(name) for name in names]
        porosity, connected = self._share(~slab.solid[slab.inner]), self._share(slab.connected(axes))
        self._say(
            f"Porosity {porosity:.2%}, connected {connected:.2%}, in {' × '.join(map(str, slab.whole[::-1]))} voxels."
        )
        self._open = [k for k in range(len(slab.shape)) if self._share(slab.connected([k]))]
        self._tortuosity = dict.fromkeys(names)
        for k in (k for k in axes if k not in self._open):
            edges = " Its opposite faces may not match, which --sides mirror does not need." * slab.is_periodic
            warn(
                self._comm,
                f"No pore leads through the sample along {self._names[k]}, so its permeability that way is 0. "
                f"{1 - porosity:.0%} of it is solid: check --solid.{edges}",
            )
        solved = [k for k in axes if k in self._open]
        for group in filter(None, [solved] if slab.is_periodic else [[k] for k in solved]):
            self._solve(group, axes)
        pairs = ((i, j) for j in axes for i in (reversed(range(len(slab.shape))) if slab.is_periodic else [j]))
        tensor = {self._names[i] + self._names[j]: float(self._k[i, j] * self._width**2) for i, j in pairs}
        result: dict[str, Any] = {
            "porosity": porosity,
            "connected_porosity": connected,
            "iterations": self._iterations,
            "permeability": tensor,
        }
        result["unit"] = "m^2" if self._voxel else "voxel^2"
        if self._voxel:
            result["millidarcy"] = {name: value / MILLIDARCY for name, value in tensor.items()}
        return result | {"tortuosity": self._tortuosity}

    def _solve(self, group: list[int], asked: list[int]) -> None:
        """For the axes that share one matrix."""
        slab, solutions = self._slab, dict[int, Array]()
        with ExitStack() as cleanup:

            def keep(made: Any) -> Any:
                cleanup.callback(made.destroy)
                return made

            stokes = Stokes(
                slab,
                kept := slab.connected(group),
                None if slab.is_periodic else group[0],
                self._sides == "walls",
                keep,
            )
            solver = Solver(self._comm, stokes, slab.anchors(kept) if slab.is_periodic else np.zeros(0, int), keep)
            across = [k for k in self._open if slab.is_periodic and k not in group]
            for j in group:
                self._say(f"Solving for a force along {self._names[j]}.")
                x, flow, iterations = solver.solve(j, across, self._tolerance, self._width**2 / self._size)
                self._k[across, j], self._k[j, j] = solver.flows(x)[across] / self._size, flow / self._size
                solver.product(x, image := np.empty(x.size))
                for i, other in solutions.items():  # like the diagonal, to second order in the residuals
                    both = solver.flows(x)[i] + solver.flows(other)[j] - self._comm.allreduce(other @ image)
                    self._k[i, j] = self._k[j, i] = both / self._size
                solutions[j], self._iterations = x, self._iterations + iterations
                self._check_throats(stokes, solver, x, j)
            parts = solver.parts
        for j, x in solutions.items():
            self._describe(stokes, [x[part] for part in parts], j, asked.index(j))

    def _check_throats(self, stokes: Stokes, solver: Solver, x: Array, j: int) -> None:
        u, friction = x.copy(), np.empty(x.size)
        u[solver.parts[-1]] = 0
        solver.product(u, friction)
        work = np.abs(u * friction)[: solver.parts[-1].start]
        narrow, total = self._comm.allreduce(np.array([work[np.concatenate(stokes.is_narrow)].sum(), work.sum()]))
        if narrow > _NARROW * total:
            warn(
                self._comm,
                f"Along {self._names[j]}, {narrow / total:.0%} of the resistance is in throats of one or two voxels, "
                f"so k may be off by tens of percent. Compare with --refine {2 * self._refine}.",
            )

    def _describe(self, stokes: Stokes, x: list[Array], j: int, number: int) -> None:
        """The tortuosity, and the snapshot."""
        u = [stokes.at_voxels(i, part) for i, part in enumerate(x[:-1])]
        speed, along = self._comm.allreduce(np.array([np.sqrt(sum(map(np.square, u))).sum(), u[j].sum()]))
        self._tortuosity[self._names[j]] = float(speed / along)
        if self._folder:
            pressure = np.zeros(self._slab.shape)
            pressure[stokes.kept] = x[-1] * self._width
            fields = {f"u{n + 1}": np.multiply(part, self._width**2, out=part) for n, part in enumerate(u[::-1])}
            snapshots.write(
                self._folder, number, self._names[j], self._slab, self._width, fields | {"pressure": pressure}
            )
