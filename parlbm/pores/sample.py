"""From the user's file or array to the voxels of the sample, on rank 0, at one bit each."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.geometry.labels import solid_planes
from parlbm.geometry.scans import Scan, of_array, open_scan


class Sample(NamedTuple):
    shape: tuple[int, ...]
    pores: Array
    """How many each plane has."""
    bits: Array
    """1 where it is solid, packed along x."""


def read_sample(label: str, source: Any, solid: Any, crop: Any, **options: Any) -> Sample:
    with ExitStack() as files:
        if isinstance(source, Path):
            scan = open_scan(label, source, files, 3, **options)
        else:
            scan = of_array(source if hasattr(source, "shape") else np.asarray(source))
        scan = scan.squeezed()
        if len(scan.shape) not in (2, 3) or 0 in scan.shape:
            raise InputError(f"{label} has shape {scan.shape}, but a scan has (nz, ny, nx) or (ny, nx).")
        scan, pores, bits = _cropped(scan, crop), [], []
        for planes in solid_planes(label, scan, solid, "--solid", asks=True):
            pores.append((~planes).reshape(len(planes), -1).sum(axis=1))
            bits.append(np.packbits(planes, axis=-1))
    return Sample(scan.shape, np.concatenate(pores), np.concatenate(bits))


def _cropped(scan: Scan, crop: Sequence[Any] | str | None) -> Scan:
    """Each range is like "10:50", a pair or a slice, x first."""
    if crop is None:
        return scan
    ranges, box = crop.replace(",", " ").split() if isinstance(crop, str) else list(crop), list[slice]()
    if len(ranges) != len(scan.shape):
        raise InputError(f"--crop needs a range for each of the {len(scan.shape)} axes, x first, such as 0:64.")
    for axis, given, n in zip(AXES, ranges, scan.shape[::-1], strict=False):
        ends = (given.start, given.stop) if isinstance(given, slice) else given
        text = given if isinstance(given, str) else ":".join("" if end is None else str(end) for end in np.ravel(ends))
        found = re.fullmatch(r"\s*(\d{0,9})\s*:\s*(\d{0,9})\s*,?", text)
        if not (found and (start := int(found[1] or 0)) < (stop := int(found[2] or n)) <= n):
            raise InputError(f"--crop has {text!r:.40} for {axis}, which must be a range of voxels within 0:{n}.")
        box.insert(0, slice(start, stop))

    def read(part: slice) -> Array:
        planes = range(box[0].start, box[0].stop)[part]
        return np.asarray(scan.read(slice(planes.start, planes.stop))[(slice(None), *box[1:])])

    return Scan(tuple(part.stop - part.start for part in box), read, scan.white)
