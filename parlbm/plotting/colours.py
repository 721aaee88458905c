"""Colour maps, and their range in a picture and over a movie."""

from collections.abc import Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.plotting.view import Range

MAPS = {"signed": "RdBu_r", "one-signed": "viridis", "magnitude": "inferno", "scalar": "RdYlBu_r"}
SOLID = "#8c8c8c"


def widened(limits: Range, kind: str) -> Range:
    """A field that is uniform but for round-off gets one colour."""
    low, high = limits
    if high - low > 1e-12 * max(abs(low), abs(high), 1e-200):
        return limits
    margin = 0.1 * abs(high) if abs(high) > 1e-200 else 1.0
    return 0.0 if kind == "magnitude" else low - margin, high + margin


def over_a_movie(own: Sequence[Range], kind: str, is_fixed: bool) -> list[Range]:
    """From the frames' own ranges. Each covers all that is yet to come, so it only ever narrows, and cannot flicker.

    A flow that keeps more than half of its range keeps one scale.
    """
    lows, highs = np.transpose(own)
    lows, highs = np.minimum.accumulate(lows[::-1])[::-1], np.maximum.accumulate(highs[::-1])[::-1]
    if is_fixed or highs[-1] - lows[-1] >= 0.5 * (highs[0] - lows[0]):
        return [(lows[0], highs[0])] * len(own)
    centre = (lows[-1] + highs[-1]) / 2 if kind in ("scalar", "one-signed") else 0.0
    lows = np.minimum(lows, centre)
    return list(zip(centre - _smooth(centre - lows), centre + _smooth(highs - centre), strict=True))


def _smooth(sizes: Array) -> Array:
    """Over a tenth of the movie. It leaves an exponential decay as it is."""
    if not sizes[0]:
        return sizes
    reach, logs = sizes.size // 20, np.log(np.maximum(sizes, sizes[sizes > 0].min()))
    means = np.convolve(np.pad(logs, reach, "reflect", reflect_type="odd"), np.ones(2 * reach + 1), "valid")
    return np.asarray(np.maximum(np.exp(means / (2 * reach + 1)), sizes))
