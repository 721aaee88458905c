"""Names for the array types used throughout."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Weights = tuple[float, ...]
Offset = tuple[float, ...]
"""Where a field sits, in cells from the node, x first."""
Box = tuple[slice, ...]
"""Part of a whole field, in the order of its array: z, y, x."""
AXES = "xyz"
