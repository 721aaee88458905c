"""What the comparisons share."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from parlbm.arrays import Array
from parlbm.case.case import load_case
from parlbm.diagnostics.tables import Table, Tables
from parlbm.simulation.simulation import Simulation


class Row(NamedTuple):
    quantity: str
    cells: tuple[int, ...]
    theirs: float
    ours: float
    tolerance: float
    """Relative, or absolute where theirs is 0."""

    @property
    def error(self) -> float:
        return (self.ours - self.theirs) / (self.theirs or 1.0)

    @property
    def holds(self) -> bool:
        return abs(self.error) <= self.tolerance


Comparison = Callable[[bool], Iterator[Row]]
"""Its argument asks for the quick form."""


def finished(source: str | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Simulation:
    case = load_case(source, changes or {})
    run = case.simulation()
    run.run(case.end)
    return run


def surface_table(run: Simulation, name: str) -> Table:
    """As output.surfaces would write it."""
    tables = Tables(run.engine.flow, run.engine.fields, {}, [name])
    return tables.completed(*tables.measure(run.time, run.engine.clock.dt).popitem())


def whole(run: Simulation, name: str) -> Array:
    """At its own points, on every rank. These grids are small."""
    return run.comm.bcast(run.gather(name, raw=True))  # type: ignore[no-any-return]
