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


def trailing(*index: Any) -> Any:
    """An index for the last axes of an array that may have more."""
    return (..., *index)
