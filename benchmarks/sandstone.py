"""sandstone.py FILE: write the stack of pictures that stands for a scanned rock in the README's gallery."""

import sys

import numpy as np
import scipy.ndimage
import tifffile

grains = scipy.ndimage.gaussian_filter(np.random.default_rng(0).random((96, 96, 96)), 4) > 0.4985
tifffile.imwrite(sys.argv[1], np.where(grains, 0, 255).astype("uint8"))
