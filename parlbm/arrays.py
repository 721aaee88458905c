"""Names for the array types used throughout."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Weights = tuple[float, ...]
Offset = tuple[float, float]
"""Where a field sits, in cells from the node, as (x, y)."""
Terms = Iterable[tuple[float, Array]]
"""A linear combination, as (weight, field) pairs."""
