"""Rigid bodies on the grid. All vectors have three components, and a motion has six: the velocity and the spin.

A body's `pose` has these rows: its centre of mass; the middle and the half-widths of the box around it, from there; the
periods with which it wraps, or 0; the three rows of the matrix that takes an arm to its table's indices; the
centre's own indices; and its motion. Its `table` has its first entry, and its sizes along x, y and z.
"""

import math
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.kernels.jit import inline, kernel

CENTRE, MIDDLE, HALF, PERIOD, FRAME, OFFSET, VELOCITY, SPIN, POSE_ROWS = 0, 1, 2, 3, 4, 7, 8, 9, 10
RATE, VOLUME, FILLED, AREA, INVERSE_WIDTH, SWEPT, LEVERS, NORMAL, FACTS = 0, 1, 2, 3, 4, 5, 6, 8, 11
"""The rows of what `cover` finds."""
PLACE, WIDTH, BEHIND, AHEAD = range(4)
"""Those of an axis: its points, the widths of their cells, and the distances to their neighbours."""


@inline
def _wrapped(pose: Array, k: int, arm: float) -> float:
    period = pose[PERIOD, k]
    return arm - period * math.floor((arm - pose[MIDDLE, k]) / period + 0.5) if period else arm


@inline
def _index(pose: Array, k: int, x: float, y: float, z: float) -> float:
    return pose[OFFSET, k] + pose[FRAME + k, 0] * x + pose[FRAME + k, 1] * y + pose[FRAME + k, 2] * z


@inline
def _plane(values: Array, p: int, row: int, a: float, b: float) -> tuple[float, float, float]:
    low, high = np.uintp(p), np.uintp(p + row)
    below, above = (
        np.float64(values[low + np.uintp(1)]) - values[low],
        np.float64(values[high + np.uintp(1)]) - values[high],
    )
    near, far = values[low] + a * below, values[high] + a * above
    return near + b * (far - near), below + b * (above - below), far - near


@inline
def _interpolated(values: Array, table: Array, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """With its slope along each axis of the table."""
    nx, ny, nz = table[1], table[2], table[3]
    x, y = min(max(x, 0.0), nx - 1.000001), min(max(y, 0.0), ny - 1.000001)
    p, a, b = table[0] + int(y) * nx + int(x), x - int(x), y - int(y)
    if nz == 1:
        value, sx, sy = _plane(values, p, nx, a, b)
        return value, sx, sy, 0.0
    z = min(max(z, 0.0), nz - 1.000001)
    p, c = p + int(z) * nx * ny, z - int(z)
    (near, sx, sy), (far, tx, ty) = _plane(values, p, nx, a, b), _plane(values, p + nx * ny, nx, a, b)
    return near + c * (far - near), sx + c * (tx - sx), sy + c * (ty - sy), far - near


@inline
def _nearest(values: Array, table: Array, x: float, y: float, z: float) -> float:
    i, j, k = min(max(x, 0.0), table[1] - 1.0), min(max(y, 0.0), table[2] - 1.0), min(max(z, 0.0), table[3] - 1.0)
    return values[np.uintp(table[0] + (int(k + 0.5) * table[2] + int(j + 0.5)) * table[1] + int(i + 0.5))]


@inline
def _beside(
    facts: Array, slot: int, levels: Array, table: Array, pose: Array, axes: Array, at: Any, r: Any, place: Any
) -> bool:  # fmt: skip
    """Fills in the facts of a point near the surface, whose indices in the table are `place`. False if it is clear."""
    x, y, z = place
    here, sx, sy, sz = _interpolated(levels, table, x, y, z)
    rate, area, swept, size, steepness = 0.0, 0.0, 0.0, 1e-300, 1e-300
    for k in range(2 + (table[3] > 1)):
        a, b, c, width = pose[FRAME, k], pose[FRAME + 1, k], pose[FRAME + 2, k], axes[k, WIDTH, at[k]]
        facts[NORMAL + k, slot] = slope = a * sx + b * sy + c * sz
        size, steepness = size + slope**2, steepness + (slope * width) ** 2
        i, j = (k + 1) % 3, (k + 2) % 3
        swept += slope * (pose[VELOCITY, k] + pose[SPIN, i] * r[j] - pose[SPIN, j] * r[i])
        gap = -axes[k, BEHIND, at[k]] if slope > 0 else axes[k, AHEAD, at[k]]
        if 0 < here < 1.5 * abs(slope * gap):  # the neighbour towards the surface may be inside
            there = _interpolated(levels, table, x + gap * a, y + gap * b, z + gap * c)[0]
            if there <= 0:
                rate, area = rate - there / (here * width * abs(gap)), area + abs(slope) / width
    if here > 0 and not rate and 4 * here**2 >= steepness:
        return False
    inverse, across = 1 / math.sqrt(size), math.sqrt(steepness)
    facts[RATE, slot], facts[FILLED, slot] = rate if here > 0 else np.inf, min(max(0.5 - here / across, 0.0), 1.0)
    facts[AREA, slot], facts[SWEPT, slot] = area * inverse, swept * across * inverse**2
    for k in range(2 + (table[3] > 1)):
        facts[NORMAL + k, slot] *= inverse
    return True


@kernel
def cover(
    entries: Array, facts: Array, bodies: Array, poses: Array, tables: Array, spacings: Array, levels: Array,
    distances: Array, axes: Array, counts: Array, strides: Array, component: int, rows: Array, arms: Array,
) -> int:  # fmt: skip
    """Finds the points of a patch in and beside the `bodies`, and returns how many there are, even if they do not fit.

    `entries` gets each one's place in a flat field, by `strides`, which end with that of the first; and its body.
    The normal is found deep inside only for the nodes, whose `component` is −1. `rows` and `arms` are work space.
    """
    n, k, last, is_solid = 0, max(component, 0), entries.shape[1] - 1, strides[2] > 0
    for b in bodies:
        pose, table, slack = poses[b], tables[b], 1.4 * spacings[b]
        for axis in range(3):
            count, period, middle, half = 0, pose[PERIOD, axis], pose[MIDDLE, axis], pose[HALF, axis]
            centre = axes[axis, PLACE, 0] - _wrapped(pose, axis, axes[axis, PLACE, 0] - pose[CENTRE, axis])
            further = int(0 < period < 2 * half < np.inf)  # a body that is longer than the period has more images
            for image in range(-further, further + 1):
                for i in range(counts[axis]):
                    arm = axes[axis, PLACE, i] - centre
                    arm += period * (image - (arm - middle >= period / 2))
                    if abs(arm - middle) <= half:
                        count += 1
                        rows[axis, count], arms[axis, count] = i, arm
            rows[axis, 0] = count
        for c in range(1, rows[2, 0] + 1):
            for m in range(1, rows[1, 0] + 1):
                widths = axes[1, WIDTH, rows[1, m]], axes[2, WIDTH, rows[2, c]]
                start = 0.0, arms[1, m], arms[2, c]
                x, y, z = _index(pose, 0, *start), _index(pose, 1, *start), _index(pose, 2, *start)
                for a in range(1, rows[0, 0] + 1):
                    at, r = (rows[0, a], rows[1, m], rows[2, c]), (arms[0, a], arms[1, m], arms[2, c])
                    place = x + pose[FRAME, 0] * r[0], y + pose[FRAME + 1, 0] * r[0], z + pose[FRAME + 2, 0] * r[0]
                    width, distance = axes[0, WIDTH, at[0]], _nearest(distances, table, *place)
                    widest, slot = max(width, widths[0], is_solid * widths[1]), min(n, last)
                    if distance > 1.1 * widest + slack:
                        continue
                    if distance < -0.5 * widest - slack and component >= 0:
                        facts[RATE, slot], facts[FILLED, slot], facts[AREA, slot], facts[SWEPT, slot] = np.inf, 1, 0, 0
                    elif not _beside(facts, slot, levels, table, pose, axes, at, r, place):
                        continue
                    entries[0, slot] = strides[3] + at[0] + at[1] * strides[1] + at[2] * strides[2]
                    entries[1, slot], facts[VOLUME, slot] = b, width * widths[0] * widths[1]
                    facts[INVERSE_WIDTH, slot] = 1 / (widths[k - 1] if k else width)
                    facts[LEVERS, slot] = r[2] if k == 0 else r[0] if k == 1 else r[1]
                    facts[LEVERS + 1, slot] = -(r[1] if k == 0 else r[2] if k == 1 else r[0])
                    n += 1
    return n


@kernel
def rigid_sums(out: Array, owners: Array, levers: Array, k: int, weights: Array, values: Array) -> None:
    """For each body, adds Σ w m mᵀ to its first six rows, and Σ w m·value to the last. m takes a motion to the
    component k of the velocity at a point: it has 1 for that of the centre, and the two `levers` for the spin."""
    first, second = 3 + (k + 1) % 3, 3 + (k + 2) % 3
    start = 0
    while start < len(owners):
        body, n = owners[start], start
        w = a = b = aa = ab = bb = v = av = bv = 0.0
        while n < len(owners) and owners[n] == body:
            weight, p, q, value = weights[n], levers[0, n], levers[1, n], weights[n] * values[n]
            w, a, b, v, av, bv = w + weight, a + weight * p, b + weight * q, v + value, av + p * value, bv + q * value
            aa, ab, bb, n = aa + weight * p * p, ab + weight * p * q, bb + weight * q * q, n + 1
        for row, x, y, z in ((k, w, a, b), (first, a, aa, ab), (second, b, ab, bb), (6, v, av, bv)):
            out[body, row, k] += x
            out[body, row, first] += y
            out[body, row, second] += z
        start = n


@kernel
def rigid_velocity(out: Array, owners: Array, levers: Array, k: int, motions: Array) -> None:
    for n in range(len(owners)):
        motion = motions[owners[n]]
        out[n] = motion[k] + motion[3 + (k + 1) % 3] * levers[0, n] + motion[3 + (k + 2) % 3] * levers[1, n]


@kernel
def gaps(
    found: Array, pairs: Array, arms: Array, starts: Array, poses: Array, tables: Array, distances: Array, reach: float
) -> int:
    """Finds the surface points of the first body of each pair that are within `reach` of the second, and returns how
    many there are. A row has the point's number, the second body, the gap, the normal, and that body's arm."""
    n = 0
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        pose, table = poses[b], tables[b]
        for point in range(starts[a], starts[a + 1]):
            row = found[min(n, len(found) - 1)]
            for k in range(3):
                row[6 + k] = _wrapped(pose, k, poses[a, CENTRE, k] + arms[point, k] - pose[CENTRE, k])
            r = row[6], row[7], row[8]
            x, y, z = _index(pose, 0, *r), _index(pose, 1, *r), _index(pose, 2, *r)
            row[0], row[1], row[2] = point, b, _interpolated(distances, table, x, y, z)[0]
            if row[2] < reach:  # which is less than the table's margin
                sx, sy, sz = 0.0, 0.0, 0.0
                for nudge in (-0.5, 0.5):  # so that a point on a plane of symmetry favours neither side
                    slopes = _interpolated(distances, table, x + nudge, y + nudge, z + nudge)
                    sx, sy, sz = sx + slopes[1], sy + slopes[2], sz + slopes[3]
                for k in range(3):
                    row[3 + k] = pose[FRAME, k] * sx + pose[FRAME + 1, k] * sy + pose[FRAME + 2, k] * sz
                n += 1
    return n
