"""Fourier transforms by ducc0 where it is installed, and else by SciPy. PARLBM_FFT=scipy asks for SciPy.

Neither times itself to choose an algorithm, as FFTW does, so a restarted run rounds as the first one did.
"""

import functools
import importlib
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from parlbm.arrays import Array
from parlbm.errors import InputError

_LARGEST_FAST_FACTOR = 47


@functools.cache
def library() -> Any:
    """The module in use."""
    if (wanted := os.environ.get("PARLBM_FFT", "").strip().lower()) not in ("", "ducc0", "scipy"):
        raise InputError(f"PARLBM_FFT is '{wanted:.40}', but must be ducc0 or scipy.")
    try:
        return importlib.import_module(wanted or "ducc0")
    except ImportError:
        if wanted:
            raise InputError(f"PARLBM_FFT asks for {wanted}, which cannot be imported: pip install {wanted}.") from None
        return scipy


def plan(source: Array, target: Array, axes: tuple[int, ...], forward: bool) -> Callable[[], object]:
    """What transforms `source` into `target`, with no normalisation. Either may be real, and then the other holds
    half of the last of the `axes`. If both are complex, they may be the same array."""
    axes = tuple(axis % source.ndim for axis in axes)
    if not source.size:
        return lambda: None
    if library() is scipy:
        return functools.partial(_by_scipy, source, target, axes, forward)
    ducc = library().fft
    if np.isrealobj(target):
        return functools.partial(ducc.c2r, source, axes, target.shape[axes[-1]], False, 0, target)
    return functools.partial(ducc.r2c if np.isrealobj(source) else ducc.c2c, source, axes, forward, 0, target)


def _by_scipy(source: Array, target: Array, axes: tuple[int, ...], forward: bool) -> None:
    if forward:
        target[...] = (scipy.fft.rfftn if np.isrealobj(source) else scipy.fft.fftn)(source, axes=axes)
    else:
        inverse = scipy.fft.irfftn if np.isrealobj(target) else scipy.fft.ifftn
        target[...] = inverse(source, [target.shape[axis] for axis in axes], axes, norm="forward")


def plan_real(source: Array, target: Array, axis: int, forward: bool) -> Callable[[], object]:
    """Likewise along one axis between real arrays: the mean, and then each wave's real and imaginary part."""
    if library() is scipy or not source.size:
        return functools.partial(_real_by_scipy, source, target, axis, forward)
    return functools.partial(library().fft.r2r_fftpack, source, (axis % source.ndim,), forward, forward, 0, target)


def _real_by_scipy(source: Array, target: Array, axis: int, forward: bool) -> None:
    from scipy.fftpack import irfft, rfft

    if source.size:
        target[...] = rfft(source, axis=axis) if forward else source.shape[axis] * irfft(source, axis=axis)


def plan_cosines(source: Array, target: Array, axis: int, forward: bool, odd: bool = False) -> Callable[[], object]:
    """Likewise for values at the centres of cells that are even about both ends, or by sines `odd` about both. There
    and back multiplies by 2n."""
    kind, transform = 2 if forward else 3, getattr(library().fft, "dst" if odd else "dct")
    if library() is scipy or not source.size:
        return lambda: np.copyto(target, transform(source, kind, axis=axis) if source.size else source)
    return functools.partial(transform, source, kind, (axis % source.ndim,), 0, target)


def is_fast(n: int) -> bool:
    """Whether `n` has no large prime factor."""
    for factor in range(2, _LARGEST_FAST_FACTOR + 1):
        while n % factor == 0:
            n //= factor
    return n == 1


def faster_cells(n: int) -> int | None:
    """A nearby size whose FFT is several times faster, if `n` has a large prime factor."""
    nearby = (m for m in range(n * 9 // 10, n * 11 // 10) if scipy.fft.next_fast_len(m, True) == m)
    return None if is_fast(n) else min(nearby, key=lambda m: abs(m - n), default=None)
