"""Random numbers that are a function of where they are used, and so the same on any ranks and with any NumPy."""

from typing import Any

import numpy as np

from parlbm.arrays import Array


def uniform(*keys: Any) -> Array:
    """In (0, 1), for numbers or arrays that broadcast. Each key is stirred in by the finaliser of SplitMix64."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = (state ^ (np.array(key, np.float64, ndmin=1) + 0.0).view(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52
