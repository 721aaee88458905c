"""A sequence of loops and calls, recorded once and then run as often as wanted.

Whoever records it says only what is computed. The program drops what nothing reads, fills just the ghost cells that
its stencils reach, joins loops into sweeps, and lets fields that are not needed at the same time share an array. Each
statement declares all that it reads and writes, so any order that respects those gives the same result.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import cast

from parlbm.arrays import Array
from parlbm.grid import sweeps
from parlbm.grid.domain import Domain
from parlbm.grid.rings import Rings
from parlbm.grid.scratch import Scratch
from parlbm.grid.statements import Action, Component, Field, Statement
from parlbm.grid.sweeps import Sweep
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import UNSHIFTED, Operand, Shift, Value
from parlbm.kernels.loop import Assignment, Listing, Loop

_MOST_ARRAYS = 24
"""A loop that walks through more at once is slower than two."""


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

    def compile(self, results: Sequence[tuple[Field, Array]] = (), borrows: bool = False) -> Action:
        """Each of the `results` ends up in the array beside it, which may be one that the program began with."""
        for result, array in results:
            result.array = array
        needed = [operand for result, _ in results for operand in result.components()]
        self._prune(set(needed))
        if self._fuse():
            self._prune(set(needed))
        self._add_exchanges()
        parts: Sequence[Statement | Sweep] = self._statements
        if isinstance(self._patch, Domain) and sweeps.pays(self._patch):
            parts = sweeps.grouped(self._statements, needed)
            self._statements = [s for part in parts for s in (part.statements() if isinstance(part, Sweep) else [part])]
        ringed = {operand for part in parts if isinstance(part, Sweep) for operand in part.inner}
        self._scratch.allocate(self._statements, [result for result, _ in results], borrows, ringed)
        return functools.partial(_run, [action for part in parts for action in self._actions(part)])

    def _actions(self, part: Statement | Sweep) -> list[Action]:
        domain = cast(Domain, self._patch)
        if isinstance(part, Sweep):
            rings = Rings(part, domain)
            fills = [action for fill in rings.fills() for action in self._actions(fill)]
            return [rings.rim(), *fills, rings.bands()] if part.leaders else [rings.bands()]
        if part.listing:
            return [Loop(self._patch.shape, part.listing, before=self._patch.before)]
        action = domain.ghost_exchange(*part.reaches).in_place if part.reaches else part.action
        action = cast(Callable[..., object], action)
        return [functools.partial(action, part.fills.array) if part.fills else action]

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

    def _fuse(self) -> bool:
        """Move each sum into the loop that makes its last term, which then need not go out to memory and back."""
        reaching = {o.field for s in self._statements for o in s.neighbours if isinstance(o, Component)}
        kept: list[Statement] = []
        for statement in self._statements:
            # A field whose ghost cells have yet to be filled may change on a wall when they are.
            is_free = all(
                not isinstance(o, Component) or o.field.filled or o.field not in reaching for o in statement.reads
            )
            is_new = all(cast(Component, o).field.array is None for o, _ in statement.assignments)
            last = next((s for s in reversed(kept) if not statement.reads.keys().isdisjoint(s.writes)), None)
            if statement.assignments and is_free and is_new and not statement.neighbours and last and last.assignments:
                arrays = {o for s in (last, statement) for o in (*s.reads, *s.writes) if not o.uniform}
                if len(arrays) <= _MOST_ARRAYS:
                    last.assignments += statement.assignments
                    last.reads, last.writes = statement.reads | last.reads, last.writes + statement.writes
                    continue
            kept.append(statement)
        self._statements, before = kept, self._statements
        return len(kept) < len(before)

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
                exchanges[n] += self._exchange(source, tuple(reaches), {o: {UNSHIFTED} for o in source.components()})
        self._statements = [part for n, statement in enumerate(self._statements) for part in (*exchanges[n], statement)]

    def _exchange(self, source: Field, reaches: tuple[Reach, ...], reads: dict[Operand, set[Shift]]) -> list[Statement]:
        statements = []
        if source.extension:
            extension = source.extension(reaches)
            statements.append(Statement([], extension, reads, uses=[extension.values], fills=source))
        return [*statements, Statement(reads=reads, fills=source, reaches=reaches)]


def _operands(items: Sequence[object]) -> tuple[list[Operand], list[object]]:
    """Those among the items, with a field's components for it; and the rest."""
    parts = [part for item in items for part in (item.components() if isinstance(item, Field) else [item])]
    return [part for part in parts if isinstance(part, Operand)], [
        part for part in parts if not isinstance(part, Operand)
    ]


def _run(actions: list[Action]) -> None:
    for action in actions:
        action()
