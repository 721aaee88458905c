"""The ways in which a user may stretch an axis, each turned into its faces."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.names import entries

_SAME_END = 1e-6
"""As a share of the length. Six printed digits pass."""


def stretched(key: str, given: Any, cells: int, origin: float, length: float) -> tuple[Array, Any]:
    """The faces, and the value for case.toml."""
    s, record = np.arange(cells + 1) / cells, given
    if isinstance(given, numbers.Real):
        record = strength = checks.non_negative(key, given)
        shares = (1 + np.tanh(strength * (2 * s - 1)) / np.tanh(strength)) / 2 if strength > 1e-8 else s
    elif isinstance(given, Mapping):
        shares, record = _fine_interval(key, given, s, origin, length)
    elif callable(given):
        with np.errstate(all="ignore"):
            shares = _numbers(key, given(s), cells)
        if not (
            abs(shares[0]) <= _SAME_END and abs(shares[-1] - 1) <= _SAME_END and np.ptp(shares) <= 1 + 2 * _SAME_END
        ):
            raise InputError(
                f"{key} must map s from [0, 1] onto [0, 1], but goes from {shares[0]:.7g} to {shares[-1]:.7g}, and "
                f"lies between {shares.min():.7g} and {shares.max():.7g}."
            )
        record = getattr(given, "text", None) or (origin + length * shares).tolist()
    else:
        faces = _numbers(key, given, cells)
        shares, record = (faces - origin) / length, faces.tolist()
        if max(abs(shares[0]), abs(shares[-1] - 1)) > _SAME_END:
            raise InputError(
                f"{key} has faces from {faces[0]:.7g} to {faces[-1]:.7g}, but the box runs from {origin:.7g} to "
                f"{origin + length:.7g}. Make them agree with grid.origin and grid.length."
            )
    faces = origin + length * np.r_[0, shares[1:-1], 1]
    if (flat := np.flatnonzero(~(np.diff(faces) > 1e-9 * length))).size:
        n = flat[0]
        raise InputError(
            f"{key}: the faces must rise, each by at least 1e-9 of the box, but face {n} is at {faces[n]:.9g} and "
            f"the next at {faces[n + 1]:.9g}."
        )
    return faces, record


def _numbers(key: str, given: Any, cells: int) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:  # a ragged list
        values = np.array(None)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise InputError(
            f"{key} must be a strength such as 1.6, a map of s from [0, 1] onto [0, 1], a list of all the faces, or a "
            "table such as { fine = [-1, 3], share = 0.6 }."
        )
    if values.size != cells + 1:
        raise InputError(f"{key} has {values.size} faces, but the {cells} cells of grid.cells need {cells + 1}.")
    if not np.isfinite(values).all():
        raise InputError(f"{key} is not finite at face {np.argmin(np.isfinite(values))}.")
    return values.astype(float)


def _fine_interval(key: str, given: Mapping[str, Any], s: Array, origin: float, length: float) -> tuple[Array, Any]:
    """Outside the interval the width grows like cosh(κd), with d counted in cells from it, and one κ for both sides."""
    from scipy.optimize import brentq

    example = "fine = [-1, 3], share = 0.6"
    table = entries(key, given, ("fine", "share"), example)
    if len(table) < 2 or np.shape(table["fine"]) != (2,):
        raise InputError(f"{key} needs an interval, and the share of the cells in it, as {{ {example} }}.")
    ends, share = [checks.real(f"{key}.fine", x) for x in table["fine"]], checks.real(f"{key}.share", table["share"])
    low, high = ((x - origin) / length for x in ends)
    if not (-_SAME_END <= low < high <= 1 + _SAME_END):
        raise InputError(f"{key}.fine is {ends}, but must rise, and lie between {origin:g} and {origin + length:g}.")
    if not high - low < share < 1:
        raise InputError(
            f"{key}.share is {share:g}, but must lie between the interval's share of the box, {high - low:.3g}, and 1."
        )
    slope = (high - low) / share
    rests = np.maximum([low, 1 - high], 0) / slope
    rate = np.exp(brentq(lambda log: np.arcsinh(np.exp(log) * rests).sum() / np.exp(log) - (1 - share), -30, 30))
    inside = s - np.arcsinh(rate * rests[0]) / rate
    within = np.clip(inside, 0, share)
    return low + slope * (within + np.sinh(rate * (inside - within)) / rate), {"fine": ends, "share": share}


def roughness(faces: Array) -> tuple[float, float] | None:
    """Where the widths jump, if they do, and the largest ratio of neighbours there. Steady growth is no jump."""
    logarithms = np.log(np.diff(faces))
    steps, kinks = np.abs(np.diff(logarithms)), np.abs(np.diff(logarithms, 3))
    if kinks.max() <= 0.15 and steps.max() <= np.log(2):
        return None
    near = int(kinks.argmax())
    n = near + int(steps[near : near + 3].argmax()) if kinks.max() > 0.15 else int(steps.argmax())
    return float(faces[n + 1]), float(np.exp(steps[n]))
