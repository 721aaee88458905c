"""Draws the picture of the porous case: rounded grains, dropped at random into a periodic box so that none touch."""

from pathlib import Path

import numpy as np
from PIL import Image

import parlbm

WIDTH, HEIGHT, GAP = 1536, 1024, 22
random = np.random.default_rng(3)
solid, taken = np.zeros((2, HEIGHT, WIDTH), bool)
for radius in np.geomspace(105, 26, 2500):
    left, top, reach = random.integers(WIDTH), random.integers(HEIGHT), int(1.4 * radius + GAP)
    offsets = np.arange(-reach, reach + 1)
    place, z = np.ix_((top + offsets) % HEIGHT, (left + offsets) % WIDTH), offsets + 1j * offsets[:, None]
    outline = 1 + sum(0.36 / m**1.5 * np.cos(m * np.angle(z) + random.uniform(0, 2 * np.pi)) for m in (2, 3, 5))
    if not taken[place][abs(z) < radius * outline].any():
        solid[place] |= abs(z) < radius * outline
        taken[place] |= abs(z) < radius * outline + GAP
Image.fromarray(~solid).save(Path(parlbm.__file__).parent / "case/builtin/grains.png", optimize=True)
print(f"{solid.mean():.1%} solid")
