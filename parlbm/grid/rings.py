"""Running a sweep. It takes a band of rows through the planes, and keeps what only it reads in rings of a few planes.

The fluxes get their ghost cells as they would without a sweep. Their loops first cover the rim of the patch, in the
whole fields, whose ghost cells are then filled, and the rings take them from there. So a sweep needs no wider ghost
zone and no further message, knows nothing of the kinds of sides, and changes no bit of the result.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.grid.extension import touched
from parlbm.grid.layout import aligned_zeros
from parlbm.grid.sides import MOST_POINTS
from parlbm.grid.statements import Statement
from parlbm.grid.sweeps import Sweep
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import UNSHIFTED, Operand, Shift, Value, shifted
from parlbm.kernels.jit import processor
from parlbm.kernels.loop import Bounds, Listing, Loop, whole_box
from parlbm.kernels.wavefront import Turn, Wavefront

BAND_CELLS, FEWEST_ROWS = 8192 if processor()[0].startswith("znver") else 2048, 16
"""Of one plane of a band. The fluxes are also made for a few rows on either side, so a band must not be narrow. It must
fit a core's own cache, except on AMD's Zen, whose shared cache is fast enough."""


class Rings:
    """For a sweep whose fields have their arrays. Run its `rim`, its `fills` and then its `bands`."""

    def __init__(self, sweep: Sweep, domain: Domain) -> None:
        self._sweep, self._shape, self._ghost = sweep, domain.shape, domain.ghost
        self._box, walls = whole_box(domain.shape, domain.before), touched(domain.layout, domain.comm.rank)
        self._walls = [((axis, 0) in walls, (axis, 1) in walls) for axis in (2, 1, 0)]
        shifts: dict[Operand, set[Shift]] = {
            operand: {UNSHIFTED}.union(*(loop.reads.get(operand, ()) for loop in sweep.followers))
            for operand in sweep.inner
        }
        reach = Reach.of(itertools.chain(*shifts.values()))
        self._reach = list(zip(reach.behind, reach.ahead, strict=True))[::-1]
        """Of all fluxes: behind and ahead, along z, y and x."""
        self._lead, self._past_ends = reach.ahead[2], self._reach[2]
        self._wrapped: list[Operand] = []
        """Where each row is a whole period, these rings fill their own ghost cells along x."""
        if domain.layout.has_whole_periods and domain.shape[-1] >= domain.ghost:
            self._wrapped = [flux for flux in sweep.fluxes if any(dx for dx, _, _ in shifts[flux])]
            self._reach[2] = (0, 0)

        first, stop = self._box[1]
        count = math.ceil((stop - first) / max(BAND_CELLS // domain.shape[-1], FEWEST_ROWS))
        self._edges = [first + (stop - first) * n // count for n in range(count + 1)]
        band = (math.ceil((stop - first) / count) + sum(self._reach[1]), domain.shape[-1] + 2 * domain.ghost)
        earlier = {flux: self._lead + Reach.of(shifts[flux]).behind[2] for flux in sweep.fluxes}
        self._rings = {o: aligned_zeros((1 + earlier.get(o, 0), *band), first=domain.ghost) for o in sweep.inner}

    def rim(self) -> Wavefront:
        """As deep as the neighbours' ghost cells reach, or at a wall as the extension reads."""
        core = []
        for (_, n), walls, reach in zip(self._box, self._walls, self._reach, strict=True):
            low, high = (min(MOST_POINTS if is_wall else max(reach), n) for is_wall in walls)
            core.append((low, max(n - high, low)))
        leaders = self._loops(self._sweep.leaders, {})
        return Wavefront([[Turn(loop, part) for loop in leaders] for part in _around(core, self._box)])

    def fills(self) -> Iterator[Statement]:
        for fill in self._sweep.fills:
            reaches = (
                Reach((0, *reach.behind[1:]), (0, *reach.ahead[1:]), reach.corners) if flux in self._wrapped else reach
                for flux, reach in zip(fill.reads, fill.reaches, strict=False)
            )
            yield replace(fill, reaches=tuple(reaches))

    def bands(self) -> Wavefront:
        sweep, rings, nx = self._sweep, self._rings, self._shape[-1]
        leaders, followers = self._loops(sweep.leaders, rings), self._loops(sweep.followers, rings)
        fetches = self._copies({flux: flux for flux in sweep.fluxes}, {})
        wraps = [
            (loop, span)
            for period, span in ((nx, (-self._past_ends[0], 0)), (-nx, (nx, nx + self._past_ends[1])))
            for loop in self._copies({flux: shifted(flux, 0, period) for flux in self._wrapped}, rings)
        ]
        # An extension may set the layer on a wall, so that is fetched too.
        inside = [(0, n - at_wall) for (_, n), (_, at_wall) in zip(self._box, self._walls, strict=True)]
        bands = []
        for rows in itertools.pairwise(self._edges):
            band = [self._box[0], rows, self._box[2]]
            read = [(a - behind, b + ahead) for (a, b), (behind, ahead) in zip(band, self._reach, strict=True)]
            made = [(max(a, c), max(min(b, d), a, c)) for (a, b), (c, d) in zip(read, inside, strict=True)]
            early = [(loop, made) for loop in leaders]
            early += [(loop, part) for loop in fetches for part in _around(made, read)]
            early += [(loop, [*read[:2], span]) for loop, span in wraps]
            turns = [Turn(loop, part, self._lead, read[1][0]) for loop, part in early]
            bands.append(turns + [Turn(loop, band, 0, read[1][0]) for loop in followers])
        return Wavefront(bands)

    def _loops(self, statements: Sequence[Statement], rings: Mapping[Operand, Array]) -> list[Loop]:
        return [Loop(self._shape, cast(Listing, statement.listing), rings=rings) for statement in statements]

    def _copies(self, values: Mapping[Operand, Value], rings: Mapping[Operand, Array]) -> list[Loop]:
        """The loop that puts each value into its flux's ring, if there are any. They are read from `rings`, or else
        from the whole fields."""
        targets = {Operand(ghost=self._ghost): self._rings[flux] for flux in values}
        listing = Listing(list(zip(targets, values.values(), strict=True)))
        return [Loop(self._shape, listing, rings={**rings, **targets})] if values else []


def _around(core: Bounds, box: Bounds) -> Iterator[Bounds]:
    """Boxes that make up the rest of `box`."""
    for axis, (inner, outer) in enumerate(zip(core, box, strict=True)):
        for span in (outer[0], min(inner[0], outer[1])), (inner[1], outer[1]):
            part = [*core[:axis], span, *box[axis + 1 :]]
            if all(start < stop for start, stop in part):
                yield part
