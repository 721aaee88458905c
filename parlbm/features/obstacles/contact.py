"""Keeping free bodies off the walls, the obstacles and each other.

Where a gap nears one cell, an impulse along its normal lets it close by only half of what is left in each step. That
is a repulsion without bounce or friction, which needs no constant and does not shorten the step. All the impulses come
from one sparse solve, so they hold for any ratio of densities.
"""

from collections.abc import Callable, Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.features.obstacles.gaps import GapFinder, Gaps
from parlbm.features.obstacles.joints import Joint
from parlbm.geometry.fleet import Fleet

_FIRMNESS = 1e4
"""A gap that closes too fast meets the impulse that would stop so many of the heaviest body."""
_MOST_ITERATIONS = 50
_GRAZING = 0.3
"""A body on a joint slides along a surface if the cosine between its way and the normal is below this."""


class Contacts:
    """`joints` has None for a body on a path. The fleet must be at its start. Collective."""

    def __init__(self, flow: Flow, fleet: Fleet, joints: Sequence[Joint | None], heaviest: float) -> None:
        self._fleet = fleet
        self._cell = flow.domain.grid.narrowest
        self._firmness = _FIRMNESS * heaviest
        self._finder = GapFinder(flow, fleet, np.array([joint is not None for joint in joints]))
        self._is_loose = np.array([bool(joint and joint.is_loose) for joint in joints])
        self._parts = np.array([0, 1, 5] if flow.domain.grid.dimensions == 2 else range(6))
        """Those of a motion that can be other than 0."""

        start = self._finder(both_ways=True)
        self._overlaps = start.chosen(start.widths < -self._cell / 2)
        """A body on a joint passes through what it starts in, as a shaft does through a wall."""

    def refuse_overlaps(self) -> None:
        names, count = self._finder.names, len(self._fleet.names)
        for body, other in zip(self._overlaps.bodies, self._overlaps.others, strict=True):
            if self._is_loose[body] or (other < count and self._is_loose[other]):
                raise InputError(
                    f"The free body {names[body]} starts inside {names[other]}. Move them apart, or put the body on a "
                    "joint with the key `free`."
                )

    def find(self, dt: float, speed: float, ways: Array) -> None:
        """At the start of a step. `speed` is the fastest surface's, and `ways` the motions that the joints allow."""
        gaps = self._finder()
        gaps = gaps.chosen(gaps.normals.any(axis=1))
        normals = gaps.normals / np.linalg.norm(gaps.normals, axis=1)[:, None]
        other_moves = gaps.others < len(self._fleet.names)
        bodies = np.column_stack([gaps.bodies, gaps.others * other_moves])
        sides = ((gaps.arms, normals), (gaps.other_arms, -normals * other_moves[:, None]))
        rows = np.stack([np.hstack([n, np.cross(r, n)]) for r, n in sides], axis=1)

        # A gap that is already narrower may stay so, and one under half a cell is opened gently.
        can_yield = self._is_loose[bodies[:, 0]] | (self._is_loose[bodies[:, 1]] & other_moves)
        opening = ((self._cell / 2 - gaps.widths) / (4 * dt)).clip(0, speed / 10) * can_yield
        least = opening - (gaps.widths - self._cell).clip(0) / (2 * dt)
        counts = can_yield if can_yield.all() else can_yield | self._is_head_on(gaps, bodies, rows, ways)
        self._bodies, self._rows, self._least = bodies[counts], rows[counts], least[counts]
        """A gap opens at the sum of its two `rows` times the motions of its two bodies, and no slower than `least`."""
        self._is_held = gaps.widths[counts] < 1.01 * self._cell
        close = counts & (gaps.widths < 1.5 * self._cell)
        self.is_touching = np.isin(np.arange(len(self._fleet.names)), [gaps.bodies[close], gaps.others[close]])
        """For each body."""
        self.keep_all_apart = bool(self._is_loose.all() and (gaps.widths > 0.8 * self._cell).all())
        """Whether no cell can lie wholly within two solids in this step."""

    def _is_head_on(self, gaps: Gaps, bodies: Array, rows: Array, ways: Array) -> Array:
        """Whether a joint leads either body against the other. The third of a body that is nearest to its axle does
        not count, so a flap may be hinged in a wall."""
        along = np.abs(np.einsum("nsi,nsij->nsj", rows, ways[bodies]))
        arms = np.stack([gaps.arms, gaps.other_arms], axis=1)
        turning = ways[bodies][..., 5]
        levers = np.linalg.norm(turning[..., :3] + np.cross(turning[..., 3:], arms), axis=-1)
        longest = self._fleet.radii[bodies] + np.linalg.norm(turning[..., :3], axis=-1)
        slides_in = along[..., :3].max(axis=-1) > _GRAZING
        turns_in = (along[..., 5] > _GRAZING * levers) & (levers > longest / 3)
        return np.asarray((slides_in | turns_in).any(axis=1) & ~np.isin(self._pairs(gaps), self._pairs(self._overlaps)))

    def _pairs(self, gaps: Gaps) -> Array:
        """A number for each, whichever of the two comes first."""
        first, second = np.sort([gaps.bodies, gaps.others], axis=0)
        return np.asarray(first * len(self._finder.names) + second)

    def repel(self, motions: Array, mobility: Array, estimate: Callable[[], tuple[Array, Array]]) -> None:
        """Change the `motions` in place. `mobility` takes an impulse on each body to its change of motion.

        Both leave out the added mass, which the projection is yet to find, so a light body's may be far too large.
        Which gaps to hold is therefore judged from an `estimate` of the two that includes it.
        """
        self.unhindered = motions.copy()
        """The motions without any contact."""
        self._held_gaps: _HeldGaps | None = None
        if self._least.size:
            likely_motions, likely_mobility = estimate()
            self._responses, self._likely_responses = map(self._responses_to, (mobility, likely_mobility))
            self._choose(likely_motions)
            motions[...], self._held_gaps = self._holding(self.unhindered, self._responses)

    def revise(self, motions: Array) -> bool:
        """Once the added mass has acted. True if other gaps must be held, which changes the `motions` in place."""
        excess, before = self._least - self._opening(motions), self._is_held
        if np.array_equal(excess > 0, before):
            return False
        likely_motions = motions.copy()
        np.subtract.at(likely_motions, self._bodies[before], (self._likely_responses * excess[:, None, None])[before])
        self._choose(likely_motions)
        if np.array_equal(self._is_held, before):
            return False
        motions[...], self._held_gaps = self._holding(self.unhindered, self._responses)
        return True

    def held(self, changes: Array) -> Array:
        """What is left of changes to the motions, if the gaps that are held in this stage resist them."""
        return self._held_gaps.resist(changes, 0.0) if self._held_gaps else changes

    def _responses_to(self, mobility: Array) -> Array:
        """How each gap changes the motions of its two bodies, for the rate at which it closes too fast."""
        return np.asarray(self._firmness * np.einsum("nsij,nsj->nsi", mobility[self._bodies], self._rows))

    def _choose(self, unhindered: Array) -> None:
        """Find the gaps that push. The motions minimise the kinetic energy of their change, plus the firmness times
        half the squares of how much too fast the gaps close. Newton's method with a line search finds that least."""
        too_fast = self._opening(unhindered) < self._least
        self._is_held = self._is_held | too_fast if too_fast.any() else too_fast
        excess = pushes = np.zeros(0)
        for iteration in range(_MOST_ITERATIONS):
            motions, _ = self._holding(unhindered, self._likely_responses)
            aimed_excess = self._least - self._opening(motions)
            if np.array_equal(aimed_excess > 0, self._is_held):
                return
            aimed_pushes = aimed_excess * self._is_held
            if iteration:
                share = _line_search(excess, aimed_excess - excess, pushes, aimed_pushes - pushes)
                excess, pushes = excess + share * (aimed_excess - excess), pushes + share * (aimed_pushes - pushes)
            else:
                excess, pushes = aimed_excess, aimed_pushes
            self._is_held = excess > 0

    def _holding(self, unhindered: Array, responses: Array) -> tuple[Array, "_HeldGaps | None"]:
        """The motions with the gaps that are held, and those gaps."""
        if not (is_held := self._is_held).any():
            return unhindered, None
        gaps = _HeldGaps(self._bodies[is_held], self._rows[is_held], responses[is_held], self._parts, len(unhindered))
        return gaps.resist(unhindered, self._least[is_held]), gaps

    def _opening(self, motions: Array) -> Array:
        return np.asarray(np.einsum("nsi,nsi->n", self._rows, motions[self._bodies]))


class _HeldGaps:
    """Solves X = X₀ + Σ response·(least − row·X), for those `parts` of the motions X of so many bodies."""

    def __init__(self, bodies: Array, rows: Array, responses: Array, parts: Array, count: int) -> None:
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        size, width = count * parts.size, 2 * parts.size
        self._parts = parts
        self._places = places = (bodies[..., None] * parts.size + np.arange(parts.size)).reshape(-1, width)
        self._responses, self._rows = (each[..., parts].reshape(-1, width) for each in (responses, rows))
        diagonal = np.arange(size)
        values = np.concatenate([np.ones(size), (self._responses[:, :, None] * self._rows[:, None]).ravel()])
        across = np.concatenate([diagonal, np.repeat(places, width, axis=1).ravel()])
        along = np.concatenate([diagonal, np.tile(places, width).ravel()])
        self._factors = splu(csc_matrix((values, (across, along)), (size, size)))

    def resist(self, unhindered: Array, least: Array | float) -> Array:
        start = unhindered[:, self._parts].ravel()
        found = start.copy()
        for _ in range(2):  # the second round removes the round-off, which the firmness magnifies
            excess = least - np.einsum("ni,ni->n", self._rows, found[self._places])
            pushes = np.bincount(self._places.ravel(), (self._responses * excess[:, None]).ravel(), start.size)
            found += self._factors.solve(start + pushes - found)
        motions = unhindered.copy()
        motions[:, self._parts] = found.reshape(len(motions), -1)
        return motions


def _line_search(excess: Array, excess_change: Array, pushes: Array, pushes_change: Array) -> float:
    """The share of these changes at which the energy is least. `pushes` are the impulses so far, over the firmness."""
    from scipy.optimize import brentq

    def slope(share: float) -> float:
        return float(excess_change @ ((excess + share * excess_change).clip(0) - pushes - share * pushes_change))

    return float(brentq(slope, 0, 1, xtol=1e-14)) if slope(0) < 0 < slope(1) else 1.0
