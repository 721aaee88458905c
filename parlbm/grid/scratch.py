"""The memory of programs. Fields that are not needed at the same time share it."""

import ctypes
import functools
import gc
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

from parlbm.arrays import Array
from parlbm.grid.layout import advise
from parlbm.grid.statements import Component, Field, Statement
from parlbm.kernels.formula import UNSHIFTED, Operand

Span = tuple[float, float]
"""From the statement that writes a component to the first that may write over it."""
_WORTH_RELEASING = 10**8
"""In bytes. Collecting the cycles takes a tenth of a second."""


class Patch(Protocol):
    """Where a program's loops run. One with ghost cells is a `Domain`."""

    shape: tuple[int, ...]
    ghost: int
    before: tuple[int, ...]

    def zeros(self, components: int) -> Array: ...


class Scratch:
    """The arrays that programs use between their statements. Programs run one at a time, so they share them."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch
        self.arrays: list[Array] = []

    def clear(self) -> None:
        """After a step that may have left NaN in cells which later loops multiply by 0."""
        for array in self.arrays:
            array.fill(0)

    def release(self) -> None:
        """Give the pages back to the system until they are next written, so that an output and a step can have the same
        memory. Programs that ran once go too: they hold their arrays in cycles, and malloc would keep those."""
        if sum(array.nbytes for array in self.arrays) < _WORTH_RELEASING:
            return
        for array in self.arrays:
            advise(array, "MADV_DONTNEED")
        gc.collect()
        if hasattr(libc := ctypes.CDLL(None), "malloc_trim"):  # only glibc has it
            libc.malloc_trim(0)

    def allocate(
        self, statements: Sequence[Statement], results: Sequence[Field], borrows: bool, ringed: Collection[Operand]
    ) -> None:
        """Give each field an array. If the program `borrows`, those of its `results` serve until they are written.

        Of what is `ringed`, a sweep touches just the rim. With small pages, the rest of a component that serves nothing
        else takes no memory.
        """
        spans = _spans(statements, results)
        tenants: dict[int, list[Span]] = defaultdict(list)
        whole: set[int] = set()

        def places(new: Field, array: Array) -> Iterator[tuple[list[Span], Span]]:
            pairs = zip(new.components(), array, strict=True)
            return ((tenants[part.ctypes.data], spans[operand]) for operand, part in pairs if operand in spans)

        def fits(new: Field, array: Array) -> bool:
            return all(
                free <= own[0] or own[1] <= written or written == own[0] == -1
                for others, own in places(new, array)
                for written, free in others
            )

        def cost(new: Field, array: Array) -> tuple[int, ...]:
            """What the program uses anyway comes first, and then what a loop can write over as it reads."""
            parts = [part.ctypes.data for part in array]
            in_place = sum(free == own[0] for others, own in places(new, array) for _, free in others)
            if any(operand in ringed for operand in new.components()):
                return sum(not tenants[part] for part in parts), sum(part in whole for part in parts)
            return sum(part not in whole for part in parts), sum(not tenants[part] for part in parts), -in_place

        borrowed = [result.array for result in results if borrows]
        fields = dict.fromkeys(operand.field for operand in spans if isinstance(operand, Component))
        for new in sorted(fields, key=lambda field: (field.array is None, -field.count)):
            if new.array is None:
                slices = (
                    a[n : n + new.count] for a in (*borrowed, *self.arrays) for n in range(len(a) - new.count + 1)
                )
                free = [array for array in slices if fits(new, array)]
                if not free:
                    self.arrays += (free := [self.patch.zeros(new.count)])
                new.array = min(free, key=functools.partial(cost, new))
            elif not fits(new, new.array):
                raise AssertionError("A result would replace a field that the program still reads.")
            for others, own in places(new, new.array):
                others.append(own)
            whole.update(o.array.ctypes.data for o in new.components() if o in spans and o not in ringed)
        for operand in ringed if borrows else ():  # it is the step, and so has the say
            if operand.array.ctypes.data not in whole:
                advise(operand.array, "MADV_NOHUGEPAGE")


def _spans(statements: Sequence[Statement], results: Sequence[Field]) -> dict[Operand, Span]:
    spans: dict[Operand, Span] = {}
    for n, statement in enumerate(statements):
        for operand, shifts in statement.reads.items():
            is_given = isinstance(operand, Component) and operand.field.array is not None
            # A loop may write over what it reads at the cell itself.
            free = n if statement.listing and shifts == {UNSHIFTED} else n + 1
            spans[operand] = (spans.get(operand, (-1 if is_given else n,))[0], free)
        for operand in statement.writes:
            spans[operand] = (spans.get(operand, (n,))[0], n + 1)
    for operand in (operand for result in results for operand in result.components() if operand in spans):
        spans[operand] = (spans[operand][0], math.inf)
    return spans
