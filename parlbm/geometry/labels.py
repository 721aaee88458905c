"""Which voxels of a scan are solid."""

import logging
import math
import numbers
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError
from parlbm.geometry.scans import Scan

_CHUNK, _MOST_LABELS = 2**20, 16
"""Voxels that are read at a time; and more values than this are greys."""
_COMPARISONS: dict[str, Callable[..., Array]] = {
    ">": np.greater,
    ">=": np.greater_equal,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "=": np.equal,
    "!=": np.not_equal,
}
_HOW = 'Say which are solid: a label, a list of labels, "dark", "light", or a comparison such as "> 128"'


def _chunks(scan: Scan) -> Iterator[Array]:
    planes = max(_CHUNK // math.prod(scan.shape[1:]), 1)
    return (scan.read(slice(first, first + planes)) for first in range(0, scan.shape[0], planes))


class _Census:
    """The range of the values, and the count of each if they are few."""

    def __init__(self, label: str, scan: Scan) -> None:
        self.low, self.high, self.counts = math.inf, -math.inf, Counter[float]()
        for values in _chunks(scan):
            if values.dtype.kind not in "biuf":
                raise InputError(f"{label} holds {values.dtype}, but must hold True or 1 for solid, labels or greys.")
            low, high = float(values.min()), float(values.max())
            if not np.isfinite([low, high]).all():
                raise InputError(f"{label} has pixels that are not finite.")
            self.low, self.high = min(self.low, low), max(self.high, high)
            ends = {end: int(np.count_nonzero(values == end)) for end in (low, high)}
            if sum(ends.values()) == values.size:
                self.counts.update(ends)
            elif len(self.counts) <= _MOST_LABELS:
                found, counts = np.unique(values, return_counts=True)
                self.counts.update(dict(zip(found[: _MOST_LABELS + 1].tolist(), counts.tolist(), strict=False)))
        self.has_labels = len(self.counts) <= _MOST_LABELS

    def __str__(self) -> str:
        if not self.has_labels:
            return f"values from {self.low:g} to {self.high:g}"
        shares = (f"{value:g} ({count / self.counts.total():.1%})" for value, count in sorted(self.counts.items()))
        return f"the labels {', '.join(shares)}"


def solid_planes(label: str, scan: Scan, solid: Any, key: str, asks: bool) -> Iterator[Array]:
    """True where it is solid, a few planes at a time. `key` is the user's name for `solid`. Without one, a picture
    of several labels is split by brightness, unless this `asks`."""
    census = _Census(label, scan)
    if solid is None:
        is_plain = (
            census.counts.keys() <= {0, 1}
            if scan.white is None
            else not (asks and census.has_labels and len(census.counts) > 2)
        )
        if not is_plain:
            rule = "It must hold True or 1 for solid and else 0, or take a rule. " * (scan.white is None)
            raise InputError(f"{label} holds {census}. {rule}{_HOW}, with {key}.")
        if scan.white is None:
            return (values != 0 for values in _chunks(scan))
    return map(
        _rule(label, scan, census, "dark" if solid is None else solid, key, asks or solid is not None), _chunks(scan)
    )


def _rule(label: str, scan: Scan, census: _Census, solid: Any, key: str, splits_two: bool) -> Callable[[Array], Array]:
    text = (
        solid.strip().lower().replace("≥", ">=").replace("≤", "<=").replace("−", "-") if isinstance(solid, str) else ""
    )
    if text in ("dark", "light"):
        low, high, middle = census.low, census.high, (scan.white or math.inf) / 2
        is_one_sided = splits_two and len(census.counts) == 2 and not low < middle <= high
        if low < high < middle or high > 2 * middle or is_one_sided:  # labels such as 0 and 1, or 12 bits in 16
            middle, side = (low + high) / 2, "below" if text == "dark" else "from"
            logging.getLogger("parlbm").info(
                "%s runs from %g to %g, so %s %g is solid.", label, low, high, side, middle
            )
        return lambda values: (values < middle) == (text == "dark")
    try:
        if found := re.fullmatch(r"([<>!=]=|[<>=])\s*(\S+)", text):
            compare, bound = _COMPARISONS[found[1]], _number(found[2])
            return lambda values: compare(values, bound)
        given = re.findall(r"[^\s,;\[\]()]+", text) if text else solid if np.ndim(solid) else [solid]
        labels = [*map(_number, given)]
    except (TypeError, ValueError):
        labels = []
    if not labels:
        raise InputError(f"{key} is {solid!r:.60}, and {label} holds {census}. {_HOW}.")
    if not any(
        np.isclose([*census.counts], one).any() if census.has_labels else census.low <= one <= census.high
        for one in labels
    ):
        raise InputError(f"{key} is {solid!r:.60}, but {label} holds only {census}.")
    return lambda values: np.isin(values, np.array(labels, values.dtype if values.dtype.kind == "f" else float))


def _number(given: Any) -> float:
    number = float(given if isinstance(given, numbers.Real | np.bool_) else {"true": 1, "false": 0}.get(given, given))
    if not math.isfinite(number):
        raise ValueError(given)
    return number
