"""From stored numbers to values, by NetCDF's conventions for packed and missing data."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parlbm.arrays import Array
from parlbm.data.variable import Variable
from parlbm.errors import InputError

LARGEST = 1e100
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2,
    "f4": 15 * 2.0**119, "f8": 15 * 2.0**119,
}  # fmt: skip
_LIMITS: dict[str, list[np.ufunc]] = {
    "valid_range": [np.less, np.greater],
    "valid_min": [np.less],
    "valid_max": [np.greater],
}


def default_fill(dtype: np.dtype[Any]) -> Any:
    """What NetCDF leaves where nothing was written, or None. It counts for integers marked `_DefaultFill`."""
    value = _DEFAULT_FILLS.get(dtype.str[1:])
    return None if value is None else dtype.type(value)


def unpack(label: str, variable: Variable, stored: Any, place: Callable[[tuple[int, ...]], str]) -> Array:
    """A part of `variable` as doubles. A missing value is refused, and `place` says where its index in the part is."""
    raw = np.asarray(np.ma.getdata(stored))
    if raw.dtype.kind not in "fiub":
        raise InputError(f"{label} must give real numbers, not {raw.dtype}.")
    with np.errstate(all="ignore"):
        values = _signed(variable, raw, raw.dtype).astype(np.float64)
        for name, operation in (("scale_factor", np.multiply), ("add_offset", np.add)):
            for number in _numbers(label, variable, name, count=1):
                operation(values, number, out=values)
        for bad, fault in _faults(label, variable, stored, raw, values):
            if bad.any():
                index = tuple(map(int, np.unravel_index(np.argmax(bad), bad.shape)))
                raise InputError(
                    f"{label} {fault.format(raw[index])} at {place(index)}. It must be finite, with no gaps: "
                    "fill in the missing values, or correct the metadata if they are not missing."
                )
    return values


def _faults(label: str, variable: Variable, stored: Any, raw: Array, values: Array) -> Iterator[tuple[Array, str]]:
    def comparable(numbers: Array) -> tuple[Array, Array]:
        """The data and an attribute, in the same type and units."""
        if raw.dtype.kind == "f":
            return raw, numbers.astype(raw.dtype)
        if numbers.dtype.kind == "f":  # against the conventions, but common: in the units of the unpacked values
            return values, numbers
        return _signed(variable, raw, raw.dtype), _signed(variable, numbers, raw.dtype)

    if np.ma.is_masked(stored):
        yield np.ma.getmaskarray(stored), "is masked"
    for name in ("_FillValue", "missing_value"):
        if (marks := _numbers(label, variable, name)).size:
            yield np.isin(raw, marks) | np.isin(*comparable(marks)), f"has its {name}, {{}},"
    marked = variable.attributes.get("_DefaultFill") and not {"_FillValue", "_Unsigned"} & variable.attributes.keys()
    if (marked or raw.dtype.kind == "f") and (default := default_fill(raw.dtype)) is not None:
        yield raw == default, "has {}, NetCDF's default _FillValue for what was never written,"
    for name, tests in _LIMITS.items():
        data, limits = comparable(_numbers(label, variable, name, count=len(tests)))
        for test, limit in zip(tests, limits, strict=False):
            # Packing may round a value at an unpacked limit to just beyond it.
            step = np.abs(_numbers(label, variable, "scale_factor")).sum() if data is values else 0
            yield (
                test(data, limit) & (np.abs(data - limit) > step if step else True),
                f"has {{}}, beyond the {limit} of its {name},",
            )
    yield ~(np.abs(values) < LARGEST), "is {}"


def _signed(variable: Variable, numbers: Array, stored: np.dtype[Any]) -> Array:
    """NetCDF-3 has no unsigned integers, so `_Unsigned` says how the bits are meant."""
    kind = {"true": "u", "false": "i"}.get(variable.text("_Unsigned").lower())
    return numbers.astype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else numbers


def _numbers(label: str, variable: Variable, name: str, count: int | None = None) -> Array:
    if variable.attributes.get(name) is None:
        return np.empty(0)
    numbers = np.ravel(variable.attributes[name])
    try:
        if numbers.dtype.kind not in "fiu":
            numbers = np.array(variable.text(name).replace(",", " ").split(), dtype=float)
        if count is None or (numbers.size == count and not np.isnan(numbers).any()):
            return numbers
    except ValueError:
        pass
    wanted = "two numbers" if count == 2 else "a number"
    raise InputError(f"{label} has {name} = {variable.text(name)!r:.60}. Make that attribute {wanted}, or remove it.")
