"""One scalar at the obstacles: the values that they hold, their influxes, and what passes from each into the fluid."""

from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.expressions import sampling
from parlbm.expressions.expression import Input
from parlbm.features.flow import Flow
from parlbm.features.obstacles.penalty import Penalty
from parlbm.features.protocol import Stage
from parlbm.features.scalars.carried import OnFleet
from parlbm.features.scalars.exchange import Influx
from parlbm.features.scalars.settings import INFLUX, INSULATED, VALUE, Scalar
from parlbm.geometry.cut import Crossings
from parlbm.geometry.solid import Solid
from parlbm.kernels.formula import Operand, Value
from parlbm.space.tensor import Tensor


class OnObstacles:
    """Collective."""

    def __init__(self, flow: Flow, name: str, scalar: Scalar, array: Array) -> None:
        self._basis, self._domain, self._array, domain = flow.basis, flow.domain, array, flow.domain
        fixed, fleet = (flow.solid.bodies, flow.solid.fleet) if flow.solid else ((), None)
        held, fed, insulated = (scalar.on_obstacles(kind, among=fixed) for kind in (VALUE, INFLUX, INSULATED))
        self.on_fleet = None
        if fleet and scalar.on_obstacles(VALUE, INFLUX, INSULATED, among=fleet.names):
            self.on_fleet = OnFleet(flow, fleet, name, scalar, array)
        self._fleet, self._fed_points = fleet, np.zeros(0, np.int64)
        self._feeds = bool(scalar.on_obstacles(INFLUX))
        self.columns = [f"{name}_flux_{body}" for body in (*held, *fed, *insulated)]
        self._fixed_columns, self.columns = (
            self.columns,
            self.columns + (self.on_fleet.columns if self.on_fleet else []),
        )
        self._given = [Input(value, domain.points()) for value in held.values()]
        self.penalty: Penalty | None = None
        if held:
            self.penalty = Penalty(domain, (), cast(Solid, flow.solid).cut((), held), scalar.diffusivity)
            sealed = cast(Solid, flow.solid).covers((), [*fed, *insulated])
            self._volumes = self.penalty.at_points(domain.volume() * ~domain.interior(sealed))
            for n, given in enumerate(self._given):
                self.penalty.aim(n, domain.interior(sampling.load(domain, [given], flow.start, periodic=False)[0]))
        self._fed: list[tuple[Crossings, Influx]] = []
        for body, flux in fed.items():
            surface = cast(Solid, flow.solid).crossings(body)
            resistance = surface.distances / scalar.diffusivity if scalar.diffusivity else 0.0
            self._fed.append((surface, Influx(flow, name, flux, surface.points, resistance)))
        self._source, self._passed = Operand(domain.scalar(), domain.ghost), np.zeros(len(self._fixed_columns))
        self.inputs = [
            Input(value, domain.points()) for value in scalar.on_obstacles(VALUE).values() if value.uses_time
        ]
        for flux in scalar.on_obstacles(INFLUX).values():  # the steps follow it on the nodes, which every patch has
            self.inputs += Influx(flow, name, flux, domain.points(), 0.0).inputs

    def move(self, time: float) -> None:
        for n, given in enumerate(self._given):
            if self.penalty and given.expression.uses_time:
                self.penalty.aim(n, given.sample(time))

    def held_values(self) -> list[Array]:
        """On this patch, as of the last stage."""
        return [*([self.penalty.targets] if self.penalty else []), *([self.on_fleet.extremes] if self.on_fleet else [])]

    def influxes(self) -> list[Influx]:
        """At the surfaces on this patch, where they are now."""
        moving = self.on_fleet.influxes() if self.on_fleet else ()
        return [influx for *_, influx in (*self._fed, *moving)]

    def hold(self, c: Tensor, stage: Stage) -> None:
        if penalty := self.penalty:
            field = self._basis.hold(c)
            self._basis.program.call(lambda: penalty(field.array[0], stage), [field, penalty], [field, penalty])
        if on_fleet := self.on_fleet:
            field = self._basis.hold(c)
            self._basis.program.call(
                lambda: on_fleet.hold(field.array[0], stage), [field, self._fleet], [field, on_fleet]
            )

    def source(self, c: Tensor, stage: Stage) -> Value:
        """The influxes, as a source at the nodes beside the surfaces."""
        if not self._feeds:
            return 0.0
        weight, source = stage.tableau.explicit[-1][stage.index], self._source.array

        def sample() -> None:
            source.ravel()[self._fed_points] = 0
            for surface, _ in self._fed:
                source[surface.nodes] = 0
            for n, (surface, influx) in enumerate(self._fed, start=len(self._given)):
                flux = influx(c.at().array[surface.nodes], stage.time())
                np.add.at(source, surface.nodes, surface.shares * flux)
                self._passed[n] = self._passed[n] * bool(stage.index) + weight * (surface.areas @ flux)
            if self.on_fleet:
                self._fed_points = self.on_fleet.add_influxes(c.at().array, source, stage, weight)

        self._basis.program.call(sample, [c.at()], [self._source, self._passed])
        return self._source

    def rate(self, time: float) -> float:
        """At which an influx feeds back on itself in the state, on this patch."""
        for surface, influx in self._fed:
            influx(self._array[surface.nodes], time)
        rates = [influx.conductance * surface.shares.max(initial=0) for surface, influx in self._fed]
        return max([*rates, self.on_fleet.rate(time) if self.on_fleet else 0.0])

    def _stored(self) -> Array | float:
        """What each point inside holds."""
        return self.penalty.is_inside * self._array.ravel()[self.penalty.points] if self.penalty else 0.0

    def before_step(self) -> None:
        self._before = self._stored()
        if self.on_fleet:
            self.on_fleet.before_step()

    def fluxes(self, dt: float) -> dict[str, float]:
        """The means over the last step. What the penalty gave and the solid has not kept has passed to the fluid."""
        if penalty := self.penalty:
            amounts = self._volumes * (self._before - self._stored() - penalty.taken)
            self._passed[: len(self._given)] = np.bincount(penalty.owners, amounts, len(self._given)) / dt
        columns = dict(zip(self._fixed_columns, self._domain.sum(self._passed), strict=True))
        return columns | (self.on_fleet.after_step(dt) if self.on_fleet else {})
