"""One description of an array and its metadata, whichever file or library it comes from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    read: Callable[[Index], Any]
    """The values as stored, for one index or rising slice per dimension."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Mapping[int, str] = field(default_factory=dict)
    """The names of those that have one."""
    scales: Mapping[int, Variable] = field(default_factory=dict)
    """The coordinates of those that have them."""
    matlab: bool = False

    @classmethod
    def of(cls, name: str, array: Any, **metadata: Any) -> Variable:
        return cls(name, tuple(array.shape), array.__getitem__, **metadata)

    def text(self, attribute: str) -> str:
        """An attribute that holds a word, which libraries store as bytes, as a string, or in an array."""
        values = np.ravel(self.attributes.get(attribute, "")).tolist()
        return " ".join(v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values).strip()

    @property
    def is_downward(self) -> bool:
        """Whether it counts downward, as a depth does, by NetCDF's CF conventions."""
        return self.text("positive").lower() == "down"


Catalogue = Mapping[str, Callable[[], Variable]]
"""The arrays of a file by name. Each is opened on demand, since some formats can only load it whole."""


def find(names: Iterable[Any], wanted: str) -> str | None:
    """The name as it is spelled there: exactly, or else in another letter case."""
    matches = [name for name in names if str(name).lower() == wanted]
    return wanted if wanted in matches else next(iter(matches), None)
