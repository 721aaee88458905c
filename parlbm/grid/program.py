"""A sequence of loops and calls, recorded once and then run as often as wanted.

Whoever records it says only what is computed. The program drops what nothing reads, fills just the ghost cells that
its stencils reach, and lets fields that are not needed at the same time share an array. Each statement
declares all that it reads and writes, so any order that respects those gives the same result.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, cast

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.grid.extension import Extension
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import UNSHIFTED, Formula, Operand, Shift, Value
from parlbm.kernels.loop import Assignment, Listing, Loop

Action = Callable[[], object]
Edges = Callable[[tuple[Reach, ...]], Extension]
"""Makes what fills a field's ghost cells beyond walls, as far as each component reaches."""


class Patch(Protocol):
    """Where a program's loops run. One with ghost cells is a `Domain`."""

    shape: tuple[int, ...]
    ghost: int
    before: tuple[int, ...]

    def zeros(self, components: int) -> Array: ...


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


@dataclass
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

    @property
    def is_optional(self) -> bool:
        """Whether it writes nothing but fields."""
        return bool(self.writes) and not self.changes and all(isinstance(o, Component) for o in self.writes)


class Scratch:
    """The arrays that programs use between their statements. Programs run one at a time, so they share them."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch
        self.arrays: dict[int, list[Array]] = defaultdict(list)
        """By their number of components."""

    def clear(self) -> None:
        """After a step that may have left NaN in cells which later loops multiply by 0."""
        for array in itertools.chain(*self.arrays.values()):
            array.fill(0)


class Program:
    """Collects statements. A field is assigned once, though calls may then change it in place. Collective, like running
    the result."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._patch = scratch, scratch.patch
        self._statements: list[Statement] = []

    def assign(self, assignments: Sequence[Assignment], fuse: bool = False) -> None:
        """One loop. With `fuse` it joins a loop just before it, whose results it must read at the cell only."""
        if not assignments:
            return
        if not (fuse and self._statements and self._statements[-1].assignments):
            self._statements.append(Statement())
        self._statements[-1].assignments += assignments

    def measure(self, sums: Sequence[Value] = (), maxima: Sequence[Value] = ()) -> Array:
        """The array in which each run leaves the sums and then the maxima over this patch."""
        listing = Listing([], sums, maxima)
        self._statements.append(Statement(reads=listing.reads, listing=listing, changes=[listing.results]))
        return listing.results

    def call(
        self, action: Action, reads: Sequence[object], writes: Sequence[object], stencils: Sequence[Value] = ()
    ) -> None:
        """`reads` and `writes` list fields, operands, and any other objects whose state `action` uses or changes. It
        may also read what the `stencils` would. It is dropped if it writes only fields that nothing reads."""
        if not writes:
            raise AssertionError("A call must declare what it writes.")
        (read, uses), (written, changes) = map(_operands, (reads, writes))
        listed = Listing([], [*read, *stencils]).reads
        self._statements.append(Statement([], action, listed, written, uses=uses, changes=changes))

    def loop(self, shape: Sequence[int], assignments: Sequence[Assignment]) -> None:
        """One over arrays of another shape than the patch's."""
        listing = Listing(assignments)
        self.call(Loop(shape, listing), list(listing.reads), [target for target, _ in assignments])

    def compile(self, results: Sequence[tuple[Field, Array]] = ()) -> Action:
        """Each of the `results` ends up in the array beside it, which may be one that the program began with."""
        for result, array in results:
            result.array = array
        self._prune({operand for result, _ in results for operand in result.components()})
        self._add_exchanges()
        self._allocate()
        return functools.partial(_run, [self._action(statement) for statement in self._statements])

    def _action(self, statement: Statement) -> Action:
        if statement.listing:
            return Loop(self._patch.shape, statement.listing, before=self._patch.before)
        action = cast(Callable[..., object], statement.action)
        return functools.partial(action, statement.fills.array) if statement.fills else action

    def _prune(self, needed: set[Operand]) -> None:
        kept = []
        for statement in reversed(self._statements):
            if statement.assignments:
                wanted = [(target, value) for target, value in statement.assignments if target in needed]
                if not wanted:
                    continue
                statement.listing = Listing(wanted, inlined=dict(statement.assignments))
                statement.reads, statement.writes = statement.listing.reads, [target for target, _ in wanted]
            elif statement.is_optional and needed.isdisjoint(statement.writes):
                continue
            needed.update(statement.reads)
            kept.append(statement)
        self._statements = kept[::-1]

    def _allocate(self) -> None:
        written: dict[Operand, float] = {}
        free_from: dict[Operand, float] = {}
        fields: dict[Field, None] = {}
        for n, statement in enumerate(self._statements):
            for operand, shifts in statement.reads.items():
                # A loop may write over what it reads at the cell itself.
                free_from[operand] = n if statement.listing and shifts == {UNSHIFTED} else n + 1
            for operand in statement.writes:
                written[operand], free_from[operand] = written.get(operand, n), n + 1
            fields |= {o.field: None for o in (*statement.reads, *statement.writes) if isinstance(o, Component)}

        tenants: dict[int, list[Field]] = defaultdict(list)

        def fits(new: Field, array: Array) -> bool:
            pairs = (
                pair for old in tenants[id(array)] for pair in zip(old.components(), new.components(), strict=True)
            )
            return all(free_from.get(old, 0) <= written[part] for old, part in pairs if part in written)

        for new in sorted(fields, key=lambda f: any(operand in written for operand in f.components())):
            if new.array is None:
                pool = self._scratch.arrays[new.count]
                if not any(fits(new, array) for array in pool):
                    pool.append(self._patch.zeros(new.count))
                new.array = next(array for array in pool if fits(new, array))
            elif not fits(new, new.array):
                raise AssertionError("A result would replace a field that the program still reads.")
            tenants[id(new.array)].append(new)

    def _add_exchanges(self) -> None:
        """Before the first statement that reads a field's neighbours, the exchange that serves it and all later. With
        walls it comes before the first loop that reads the field at all, since that covers the points on them."""
        shifts: dict[Operand, set[Shift]] = defaultdict(set)
        first: dict[Field, int] = {}
        last: dict[Field, int] = {}
        for n, statement in enumerate(self._statements):
            for operand, read in statement.reads.items():
                if not isinstance(operand, Component):
                    continue
                if read != {UNSHIFTED}:
                    shifts[operand] |= read
                    last[operand.field] = n
                if read != {UNSHIFTED} or (statement.listing and operand.field.extension):
                    first.setdefault(operand.field, n)
        exchanges: dict[int, list[Statement]] = defaultdict(list)
        for source, n in first.items():
            if shifts.keys().isdisjoint(source.components()):
                continue
            reaches = [Reach.of(shifts[operand]) for operand in source.components()]
            if max(max(*reach.behind, *reach.ahead) for reach in reaches) > self._patch.ghost:
                raise AssertionError("A stencil reaches past the ghost cells. Store its inner part first.")
            if any(
                shifts.keys() & later.writes & set(source.components()) for later in self._statements[n : last[source]]
            ):
                raise AssertionError("A field changes after its ghost cells were filled.")
            if not source.filled or any(reach.corners for reach in reaches):
                exchanges[n] += self._exchange(
                    source, tuple(reaches), {o: {UNSHIFTED} for o in source.components() if o in shifts}
                )
        self._statements = [part for n, statement in enumerate(self._statements) for part in (*exchanges[n], statement)]

    def _exchange(self, source: Field, reaches: tuple[Reach, ...], reads: dict[Operand, set[Shift]]) -> list[Statement]:
        statements = []
        if source.extension:
            extension = source.extension(reaches)
            statements.append(Statement([], extension, reads, uses=[extension.values], fills=source))
        exchange = cast(Domain, self._patch).ghost_exchange(*reaches)
        return [*statements, Statement([], exchange.in_place, reads, fills=source)]


def _operands(items: Sequence[object]) -> tuple[list[Operand], list[object]]:
    """Those among the items, with a field's components for it; and the rest."""
    parts = [part for item in items for part in (item.components() if isinstance(item, Field) else [item])]
    return [part for part in parts if isinstance(part, Operand)], [
        part for part in parts if not isinstance(part, Operand)
    ]


def _run(actions: list[Action]) -> None:
    for action in actions:
        action()
