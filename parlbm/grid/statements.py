"""What a program is made of: fields, their components, and the statements that read and write them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from parlbm.arrays import Array
from parlbm.grid.extension import Extension
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import UNSHIFTED, Formula, Operand, Shift
from parlbm.kernels.loop import Assignment, Listing

Action = Callable[[], object]
Edges = Callable[[tuple[Reach, ...]], Extension]
"""Makes what fills a field's ghost cells beyond walls, as far as each component reaches."""


class Field:
    """Components that share an array. Without an `array`, it gets one that lasts only while the program needs it.
    If it is `filled`, its owner keeps its ghost cells up to date, other than the corners."""

    def __init__(self, count: int, ghost: int, array: Array | None = None, filled: bool = False) -> None:
        self.count, self.ghost, self.filled = count, ghost, filled
        self.array: Any = array
        self.extension: Edges | None = None

    def components(self) -> list["Component"]:
        """Made anew each time: a field that kept them would form a cycle, and its array would be freed late."""
        return [Component(self, index) for index in range(self.count)]


class Component(Operand):
    __slots__ = ("field", "index")

    def __init__(self, field: Field, index: int) -> None:
        Formula.__init__(self, "read")
        self.field, self.index, self.ghost, self.uniform = field, index, field.ghost, False

    @property
    def array(self) -> Array:  # type: ignore[override]
        return self.field.array[self.index]  # type: ignore[no-any-return]

    def __hash__(self) -> int:
        return id(self.field) + self.index

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Component) and other.field is self.field and other.index == self.index


@dataclass(eq=False)
class Statement:
    """A loop's assignments, a measurement's listing, a call, or the filling of ghost cells."""

    assignments: list[Assignment] = field(default_factory=list)
    action: Callable[..., object] | None = None
    reads: dict[Operand, set[Shift]] = field(default_factory=dict)
    writes: list[Operand] = field(default_factory=list)
    listing: Listing | None = None
    uses: Sequence[object] = ()
    changes: Sequence[object] = ()
    """What it reads and writes other than operands, such as the values on the walls."""
    fills: Field | None = None
    """The field whose ghost cells it writes."""
    reaches: tuple[Reach, ...] = ()
    """If it is an exchange: those of each component."""

    @property
    def neighbours(self) -> list[Operand]:
        """What it reads at other cells."""
        return [operand for operand, shifts in self.reads.items() if shifts != {UNSHIFTED}]

    @property
    def is_optional(self) -> bool:
        """Whether it writes nothing but fields."""
        return bool(self.writes) and not self.changes and all(isinstance(o, Component) for o in self.writes)
