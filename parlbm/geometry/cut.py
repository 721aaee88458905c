"""Where the surfaces of the fixed bodies cut the lines of the grid, on one patch."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parlbm.arrays import Array, Box, trailing
from parlbm.geometry.bodies import solid_share
from parlbm.grid.domain import Domain
from parlbm.grid.extension import touched
from parlbm.grid.points import Scattered


class Piece(NamedTuple):
    """The level of one body in a box of a field with ghost cells. Its surface keeps clear of that box's edges, except
    at those of the field. On a side of the grid and beyond, it is 1."""

    body: int
    box: Box
    level: Array


def neighbours(array: Array, axis: int, cells: int) -> Array:
    """The values that many cells ahead."""
    return np.roll(array, -cells, -1 - axis)


class Cut:
    """How some bodies lie among the points of one component. The arrays have no ghost cells."""

    def __init__(self, domain: Domain, pieces: Iterable[Piece]) -> None:
        d, padded = domain.grid.dimensions, domain.scalar().shape
        self.ways = list(itertools.product(range(d), (-1, 1)))
        """The axis and the direction to each neighbour."""
        depths, filled, strongest = np.zeros((len(self.ways), *padded)), np.zeros(padded), np.zeros(padded)
        owners, goes_on = np.zeros(padded, np.int64), np.zeros(depths.shape, bool)
        for body, box, level in pieces:
            inner = (slice(1, -1),) * d
            box = tuple(slice(part.start + 1, part.stop - 1) for part in box)
            here = level[inner]
            there = np.array([level[_beside(inner, axis, way)] for axis, way in self.ways])
            own = np.divide(-there, here, out=np.zeros(there.shape), where=(there < 0) & (here > 0))
            np.maximum(depths[trailing(*box)], own, out=depths[trailing(*box)])
            np.maximum(filled[box], solid_share(level)[inner], out=filled[box])
            goes_on[trailing(*box)] |= (here <= 0) & (2 * here <= there)

            strength = np.where(here <= 0, np.inf, own.sum(axis=0))
            owners[box][strength > strongest[box]] = body
            np.maximum(strongest[box], strength, out=strongest[box])

        self.is_inside = np.isinf(domain.interior(strongest))
        self.depths = domain.interior(depths)
        """For each way from a point outside: how far the neighbour lies within the nearest surface, over how far the
        point lies before it. It is 0 where the neighbour is outside too."""
        self.goes_on = domain.interior(goes_on)
        """For each way: whether the solid would still hold a point one cell the other way, if its level were linear."""
        self.filled = domain.interior(filled)
        """The solid share of the cell around each point."""
        self.owners = domain.interior(owners)
        """The body that each point is in, or that cuts its lines most closely."""


def _beside(inner: Box, axis: int, way: int) -> Box:
    moved = slice(2, None) if way > 0 else slice(None, -2)
    return tuple(moved if k == len(inner) - 1 - axis else part for k, part in enumerate(inner))


class Crossings:
    """Where the lines between the `fluid` nodes and those of one body cross its surface. Each crossing stands for its
    face's area, times the share of the normal that lies along the line. `level` is at the nodes, with ghost cells."""

    def __init__(self, domain: Domain, level: Array, fluid: Array) -> None:
        axes, parts = range(len(domain.shape)), []
        for wall in touched(domain.layout, domain.comm.rank):  # the surface goes on as it meets a side
            first, second, ghost = (level[_whole(domain.across(wall, n), wall[0])] for n in (0, 1, -1))
            ghost[...] = np.where(first > 0, np.maximum(2 * first - second, 0.01 * first), 2 * first - second)
        slopes = np.array([(neighbours(level, k, 1) - neighbours(level, k, -1)) / 2 for k in axes])
        own, widths = domain.interior(level), [np.broadcast_to(domain.metric(k, False), domain.shape) for k in axes]
        for k, way in itertools.product(axes, (-1, 1)):
            there = domain.interior(neighbours(level, k, way))
            at = np.nonzero(fluid & (there <= 0))
            share = own[at] / (own[at] - there[at])
            near, far = (domain.interior(s)[trailing(*at)] for s in (slopes, neighbours(slopes, k, way)))
            gradient = near + share * (far - near)
            gradient[k] = own[at] - there[at]
            gradient /= [width[at] for width in widths]
            along = gradient[k] / np.linalg.norm(gradient, axis=0)
            places = [at[-1 - i] + domain.slices[-1 - i].start + (i == k) * way * share for i in axes]
            parts.append([*at, *places, along / widths[k][at], share * widths[k][at] * along])
        *rows, self.shares, self.distances = np.concatenate(parts, axis=1)
        """Each crossing's area over its node's volume, and the node's distance from the surface."""
        nodes = tuple(np.array(rows[: len(axes)], np.int64))
        self.areas, self.points = (
            self.shares * np.broadcast_to(domain.volume(), domain.shape)[nodes],
            Scattered.at(domain.grid, rows[len(axes) :]),
        )
        self.nodes = tuple(index + domain.ghost for index in nodes)
        """In a field with ghost cells."""


def _whole(box: tuple[slice, ...], axis: int) -> tuple[slice, ...]:
    """With the ghost cells along the other axes."""
    return tuple(part if k == len(box) - 1 - axis else slice(None) for k, part in enumerate(box))
