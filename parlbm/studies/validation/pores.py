"""`parlbm permeability` on arrays of spheres and of cylinders."""

import math
from collections.abc import Iterator

import numpy as np

from parlbm.pores.permeability import permeability
from parlbm.studies.validation.rows import Comparison, Row


def _array(n: int, dimensions: int, radius: float) -> float:
    """k over the cell's side squared. The body lies a little off the voxels' symmetry."""
    squares = np.ix_(*(np.square(np.arange(n) + 0.5 - n / 2 + shift) for shift in (0.21, 0.31, -0.12)[:dimensions]))
    return float(permeability(sum(squares) < (n * radius) ** 2, sides="periodic")["permeability"]["xx"] / n**2)


def voxels(quick: bool) -> Iterator[Row]:
    """A surface of voxels is rough, so the error falls like their width."""
    for share, drag in ((0.125, 4.292), (0.45, 28.1)):
        radius = (3 * share / (4 * math.pi)) ** (1 / 3)
        for n in (24, 48):
            theirs = 1 / (6 * math.pi * radius * drag)
            yield Row(f"k of spheres, {share:.1%} solid", (n,) * 3, theirs, _array(n, 3, radius), 2.4 / n)
    for n in (64, 256, 1024)[: 3 - quick]:
        yield Row("k of cylinders, 30% solid", (n, n), 1 / 102.9, _array(n, 2, math.sqrt(0.3 / math.pi)), 2.4 / n)


COMPARISONS: dict[str, Comparison] = {"voxels": voxels}
