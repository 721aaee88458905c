"""The [forcing] table, checked."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from parlbm import checks
from parlbm.arrays import AXES
from parlbm.errors import InputError
from parlbm.expressions.python import components
from parlbm.expressions.values import Values
from parlbm.features.protocol import Feature, Problem, Settings
from parlbm.grid.box import Grid
from parlbm.lattice import LATTICES
from parlbm.names import entries

if TYPE_CHECKING:
    from parlbm.features.flow import Flow


@dataclass(frozen=True)
class Spectrum:
    """That of a random start or force. `size` is the energy or the power."""

    wavenumber: float
    size: float
    seed: int
    width: float

    @classmethod
    def checked(cls, key: str, given: Any, grid: Grid, is_force: bool) -> Spectrum:
        size, example = ("power", "power = 0.1") if is_force else ("energy", "energy = 0.5")
        table = entries(key, given, ("wavenumber", size, "seed", *["width"] * is_force), f"wavenumber = 8, {example}")
        for name in {"wavenumber", size} - table.keys() - {"energy"}:
            raise InputError(f"{key}.{name} is missing. Write for example {{ wavenumber = 8, {example} }}.")
        if (seed := checks.whole(f"{key}.seed", table.get("seed", 0), 0)) >= 2**53:
            raise InputError(f"{key}.seed is {seed}, but must be below 2^53.")
        return cls(
            checks.positive(f"{key}.wavenumber", table["wavenumber"]),
            checks.non_negative(f"{key}.{size}", table.get(size, 0.5)),
            seed,
            checks.positive(f"{key}.width", table.get("width", 4 * math.pi / max(grid.length))),
        )


class ForcingSettings(Settings):
    table, keys, arguments = "forcing", ("f1", "f2", "f3", "random", "bulk"), ("force", "random_force", "bulk")
    is_complete = False

    def __init__(self, problem: Problem, force: Any, random: Any, bulk: Any) -> None:
        self._force = [] if force is None else components("force", "forcing.f", force, problem.grid.dimensions)
        self._random = None if random is None else Spectrum.checked("forcing.random", random, problem.grid, True)
        if self._random:
            problem.traits["forcing.random"] = None
        table = entries(
            "forcing.bulk", {} if bulk is None else bulk, LATTICES[problem.grid.dimensions].velocity, "u1 = 1"
        )
        self._bulk = {name: checks.real(f"forcing.bulk.{name}", table[name]) for name in sorted(table)}

    def check(self, problem: Problem) -> None:
        for name in self._bulk:
            if problem.grid.bounded[k := int(name[1]) - 1]:
                raise InputError(
                    f"forcing.bulk.{name} needs {AXES[k]} to be periodic. Between sides, an inflow sets the flow rate."
                )

    @classmethod
    def read(cls, table: dict[str, Any], read: Values) -> Sequence[Any]:
        names, force = cls.keys[: read.dimensions], None
        read.check_components("forcing", names)
        if table.keys() - {"random", "bulk"}:
            table.update(dict.fromkeys(names, "0") | table)
            force = [read.timed(f"forcing.{name}", table[name], read.fields) for name in names]
        return force, *(read.each(f"forcing.{key}", table.get(key), read.number) for key in ("random", "bulk"))

    def entries(self) -> dict[str, Any]:
        random = dataclasses.asdict(self._random) if self._random else {}
        tables = {"random": random and {"power": random.pop("size"), **random}, "bulk": self._bulk}
        return {key: table for key, table in tables.items() if table}

    def build(self, flow: Flow) -> list[Feature]:
        """The sources go with the forces that use the fields, since they can drive each other."""
        from parlbm.features.forcing.body_force import BodyForce
        from parlbm.features.forcing.bulk import BulkForce
        from parlbm.features.forcing.feedback import Feedback
        from parlbm.features.forcing.random import NoRandomForcing, RandomForcing

        d, velocity = flow.basis.lattice.dimensions, flow.basis.lattice.velocity
        known = [*velocity, *flow.problem.initial]
        flow.forces = [flow.narrow.averaged(force, flow.basis.offset((k,))) for k, force in enumerate(self._force)]
        forces = dict(zip(velocity, flow.forces, strict=False))
        sources = {name: flow.narrow.averaged(source) for name, source in flow.problem.sources.items()}
        coupled = {name: force for name, force in forces.items() if force.fields(d, known)}
        features: list[Feature] = []
        if len(coupled) < len(forces):
            features.append(BodyForce(flow, {name: forces[name] for name in forces if name not in coupled}))
        if coupled or sources:
            features.append(Feedback(flow, coupled | sources, known))
        if self._bulk:
            features.append(BulkForce(flow, self._bulk))
        return [*features, RandomForcing(flow, self._random) if self._random else NoRandomForcing(flow)]
