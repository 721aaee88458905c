"""A few numbers that tell one set of fields from another, on any number of ranks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parlbm.arrays import Array
from parlbm.grid.domain import Domain


@dataclass(frozen=True)
class Fingerprint:
    """Sums with weights like noise, so that any change of the fields moves them by about its norm."""

    sums: list[float]
    tolerance: float
    """What rounding and the solver may move them by. 0 if the fields are 0."""

    @classmethod
    def of(cls, domain: Domain, fields: Iterable[Array], rtol: float) -> "Fingerprint":
        """From patches without ghosts. Collective."""
        sums, squares = np.zeros(3), 0.0
        for n, field in enumerate(fields):
            squares += float(np.square(field).sum())
            for k in range(len(sums)):
                total = field
                for axis, owned in reversed(list(enumerate(domain.slices))):
                    index = np.arange(owned.start, owned.stop) + 1.0
                    total = total @ np.cos(math.sqrt(2.5 + k + 3 * axis + 9 * n) * index**2)
                sums[k] += total
        *totals, squares = domain.sum([*sums, squares])
        return cls(totals, max(1e-7, 10 * rtol) * math.sqrt(squares))

    def differs(self, other: "Fingerprint") -> bool:
        return math.dist(self.sums, other.sums) > self.tolerance + other.tolerance
