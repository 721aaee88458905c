"""A recorded program declares all that it reads and writes, so any order that respects that gives the same run."""

import random

import pytest

import parlbm
from parlbm.grid.scratch import Scratch
from parlbm.grid.statements import Component

DRIVEN = {
    "model": {"epsilon": 0.05, "viscosity": 0.02},
    "time": {"end": 0.1, "step": 0.025},
    "scalars": {"c": {"initial": "sin(pi*x)", "diffusivity": 0.01, "source": "sin(t) - tanh(c)*u1"}},
    "forcing": {"f1": "cos(3*t)*sin(2*pi*y)", "f2": "c*(1 + t)"},
    "diagnostics": {"mixed": "exp(c)*u2"},
    "grid": {"cells": [24, 12], "length": [2, 1]},
}
SIDES = {
    "boundaries": {"x_min": {"u1": "1 + 4*t"}, "x_max": "outflow", "y_min": "no-slip", "y_max": {"u1": "5*t"}},
    "scalars.c.x_min": "9*t",
}
RUNS = {
    "obstacle": SIDES | {"obstacles.rod.level": "hypot(x - 0.8, y - 0.45) - 0.2", "scalars.c.rod": "1 + 5*t"},
    "implicit": SIDES | {"scheme.viscosity": "implicit"},
    "fourier": {"scheme.space": "fourier", "forcing.random": {"wavenumber": 7, "power": 0.1}},
}


def place(thing):
    """Operands that share memory are one and the same."""
    if isinstance(thing, Component) and thing.field.array is None:
        return thing
    return thing.array.ctypes.data if hasattr(thing, "operation") else id(thing)


def shuffled(statements, draw):
    reads = [{*map(place, (*s.reads, *s.uses))} for s in statements]
    writes = [{*map(place, (*s.writes, *s.changes, *(s.fills.components() if s.fills else ())))} for s in statements]
    waiting = {
        n: {m for m in range(n) if writes[m] & (reads[n] | writes[n]) or reads[m] & writes[n]}
        for n in range(len(statements))
    }
    while waiting:
        ready = [n for n, earlier in waiting.items() if earlier.isdisjoint(waiting)]
        del waiting[chosen := draw(ready)]
        yield statements[chosen]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("name", RUNS)
def test_statements_may_run_in_any_order_that_their_declarations_allow(name, monkeypatch):
    def result():
        changes = dict(RUNS[name])
        case = parlbm.load_case(DRIVEN | {"boundaries": changes.pop("boundaries", {})}, changes)
        with case.simulation() as run:
            run.run(case.end)
            return run.diagnostics

    expected, allocate, moved = result(), Scratch.allocate, []
    for draw in (max, random.Random(0).choice, random.Random(1).choice):

        def reorder(scratch, statements, *others, draw=draw):
            before, statements[:] = list(statements), list(shuffled(statements, draw))
            moved.append(sum(a is not b for a, b in zip(before, statements, strict=True)))
            allocate(scratch, statements, *others)

        monkeypatch.setattr(Scratch, "allocate", reorder)
        assert result() == expected
    assert max(moved) > 20
