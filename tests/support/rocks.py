"""Made-up rock."""

import numpy as np


def pack(n, porosity, radius, seed=0):
    """Overlapping balls in a periodic cube, true where it is solid."""
    random, solid = np.random.default_rng(seed), np.zeros((n, n, n), bool)
    while 1 - solid.mean() > porosity:
        z, y, x = np.ix_(*(np.square((np.arange(n) - at + n / 2) % n - n / 2) for at in random.uniform(0, n, 3)))
        solid |= x + y + z < radius**2
    return solid
