"""Sweeps: successive loops of a program that cross a large patch together, so that they pass through memory once.

This finds them, and `rings.py` runs them.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import cast

from parlbm.grid.domain import Domain
from parlbm.grid.statements import Component, Statement
from parlbm.kernels.formula import UNSHIFTED, Operand

SMALLEST_PATCH = 200_000
"""In cells. A smaller one stays in the cache anyway."""


@dataclass
class Sweep:
    """The loops that lead, the statements that fill the ghost cells of their fields, and the loops that follow.
    A leader makes a flux: something that only the followers read, and at other cells."""

    leaders: list[Statement] = field(default_factory=list)
    fills: list[Statement] = field(default_factory=list)
    followers: list[Statement] = field(default_factory=list)
    inner: list[Operand] = field(default_factory=list)
    """What it writes and nothing else reads."""

    def __len__(self) -> int:
        return len(self.leaders) + len(self.fills) + len(self.followers)

    @property
    def fluxes(self) -> list[Operand]:
        return [operand for loop in self.leaders for operand in loop.writes]

    def admits(self, statement: Statement, needed: Collection[Operand]) -> bool:
        """Take the statement before, if it can join. Statements after the sweep read what is `needed`."""
        # A program's result may take the array of a field whose neighbours an earlier loop reads.
        is_closed = any(cast(Component, o).field.array is not None for loop in self.followers for o in loop.writes)
        if is_closed or not (statement.assignments or statement.fills):
            return False
        reached = {operand for loop in self.followers for operand in loop.neighbours}
        reached |= {operand for fill in self.fills for operand in fill.reads}
        barred = {*needed, *(operand for loop in self.leaders for operand in loop.reads)}
        if statement.fills:
            self.fills.insert(0, statement)
        elif reached.isdisjoint(statement.writes) and not self.leaders:
            self.followers.insert(0, statement)
        elif reached.issuperset(statement.writes) and barred.isdisjoint(statement.writes):
            self.leaders.insert(0, statement)
        else:
            return False
        return True

    def statements(self) -> list[Statement]:
        """As the allocator must see them. What is read away from the followers' cell lasts until the end."""
        lasting = [o for loop in self.leaders for o in loop.reads] + self.fluxes
        lasting += [o for loop in self.followers for o in loop.neighbours]
        return [*self.leaders, *self.fills, *self.followers, Statement(reads={o: {UNSHIFTED} for o in lasting})]


def pays(domain: Domain) -> bool:
    """The same on every rank."""
    return domain.grid.size >= SMALLEST_PATCH * domain.comm.size


def _last_sweep(statements: Sequence[Statement], needed: Collection[Operand]) -> Sweep:
    sweep = Sweep()
    for statement in reversed(statements):
        if not sweep.admits(statement, needed):
            break
    return sweep


def grouped(statements: Sequence[Statement], results: Collection[Operand]) -> list[Statement | Sweep]:
    """The same statements, with as many in each sweep as can be. They are gathered from the end."""
    parts: list[Statement | Sweep] = []
    waiting, needed = list(statements), set(results)
    while waiting:
        sweep = _last_sweep(waiting, needed)
        if sweep.leaders:  # they may do better as the followers of larger fluxes
            alone = _last_sweep(waiting[waiting.index(sweep.leaders[-1]) + 1 :], needed)
            read = {operand for loop in alone.followers for operand in loop.reads}
            if len(_last_sweep(waiting[: -len(alone)], needed | read).fluxes) > len(sweep.fluxes):
                sweep = alone
        del waiting[len(waiting) - len(sweep) :]
        members, own = sweep.leaders + sweep.followers, {cast(Component, flux).field for flux in sweep.fluxes}
        earlier = [fill for fill in sweep.fills if fill.fills not in own]
        sweep.fills = [fill for fill in sweep.fills if fill.fills in own]
        sweep.inner = [operand for loop in members for operand in loop.writes if operand not in needed]
        if not (members or earlier):  # a call, or a measurement
            members = [waiting.pop()]
        parts[:0] = [*earlier, *([sweep] if len(members) > 1 else members)]
        needed.update(operand for member in members for operand in member.reads)
    return parts
