"""The operators of a scalar c that the flow carries, each with the ghost cells that it needs beyond a wall."""

import functools
from collections.abc import Callable

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.flow import Flow
from parlbm.features.protocol import Stage
from parlbm.features.scalars.barrier import Barrier
from parlbm.features.scalars.settings import ENTERING, INFLUX, INSULATED, VALUE, Scalar
from parlbm.grid.extension import Extension, Rule, WallValues
from parlbm.grid.sides import Closure, End, Wall, about_itself, ghost_weights, with_slope
from parlbm.grid.statements import Edges
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import Parameter, Value
from parlbm.lattice import SCALAR
from parlbm.space.tensor import Tensor


class ScalarField:
    """One scalar and its state. On each wall it has a value or a gradient, which `on_walls` holds."""

    def __init__(self, flow: Flow, scalar: Scalar) -> None:
        self._basis, self._space, self._domain = basis, _, _ = flow.basis, flow.space, flow.domain
        self._flow = flow
        self.diffusivity, self.drift, valued = scalar.diffusivity, scalar.drift, scalar.on_sides(VALUE)
        fixed = flow.solid.bodies if flow.solid else ()
        sealed, held = scalar.on_obstacles(INSULATED, INFLUX, among=fixed), scalar.on_obstacles(VALUE, among=fixed)
        self.barrier, self._entering = (
            Barrier(flow, sealed, held) if sealed or held else None,
            scalar.on_sides(ENTERING),
        )
        self.array, self.mean = basis.zeros(1), Parameter()
        """The mean is that at the start. Only what differs from it is carried, so an offset changes nothing."""
        self.on_walls = WallValues(basis.domain.layout, basis.domain.comm.rank, 1)
        self._ends = {
            (axis, side): end._replace(odd=(axis, side) in valued)
            for axis, both in enumerate(basis.domain.closure(()))
            for side, end in enumerate(both or ())
        }
        self.closure: Closure = tuple(
            axis.sides and (self._ends[k, 0], self._ends[k, 1]) for k, axis in enumerate(basis.domain.axes)
        )
        stiff = {
            wall: End(False, True, len(basis.scheme.difference) == 1) for wall in scalar.on_sides(INFLUX, ENTERING)
        }
        self.stiffest: Closure = tuple(
            ends and (stiff.get((k, 0), ends[0]), stiff.get((k, 1), ends[1])) for k, ends in enumerate(self.closure)
        )
        """For the step: a condition that depends on the scalar may act like a value."""
        self._of_value, self._of_gradient, self._of_flux = map(self._edges, (self._value, self._gradient, self._flux))
        crossed = (wall for wall, side in sides_of(basis.domain.grid).items() if side.is_open)
        self._inlets = {
            wall
            for wall in crossed
            if wall not in self._entering and not (self._ends[wall].odd or self._ends[wall].mirrored)
        }
        self._of_carried = self._edges(self._carried)

    def _edges(self, rule: Callable[[Wall, End, int], tuple[End, Array]]) -> Edges | None:
        @functools.cache
        def extension(reaches: tuple[Reach, ...]) -> Extension:
            """A component of a vector is only ever differenced along its own axis."""
            rules: list[Rule] = [
                {
                    wall: rule(wall, end, max(reach.behind[wall[0]], reach.ahead[wall[0]]))
                    for wall, end in self._ends.items()
                    if len(reaches) == 1 or wall[0] == component
                }
                for component, reach in enumerate(reaches)
            ]
            return Extension(self._domain.layout, self._domain.comm.rank, rules, self.on_walls)

        return extension if self._ends else None

    def _value(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        weights = ghost_weights(end := end._replace(mirrored=end.mirrored or wall in self._entering), depth)
        if end.mirrored and not end.odd:
            with_slope(weights, wall[1], self._domain.axes[wall[0]].image_gaps(wall[1], depth))
        return end, weights

    def _carried(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        """What enters must not be extrapolated from downstream, or it would grow without bound."""
        return self._value(wall, end._replace(mirrored=end.mirrored or wall in self._inlets), depth)

    def _gradient(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        return end.differenced, ghost_weights(end.differenced, depth)

    def _flux(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        end = end._replace(on_faces=True, odd=True)
        return end, about_itself(ghost_weights(end, depth))

    def state(self) -> Tensor:
        field = self._basis.field(SCALAR, self.array)
        field.extension = self._of_value
        return Tensor.of(SCALAR, field.components())

    def store(self, c: Tensor) -> Tensor:
        """With the walls' values at this point of the step."""
        return self._basis.store_with(c, self._of_value)

    def gradient(self, c: Tensor) -> Tensor:
        gradient = self._space.gradient(c)
        return self._basis.store_with(self.barrier.closed(gradient) if self.barrier else gradient, self._of_gradient)

    def diffusion(self, c: Tensor) -> Tensor:
        """DΔc."""
        return self.diffusivity * self._space.divergence(self.gradient(c)) if self.diffusivity else Tensor(SCALAR)

    def _drift(self, axis: int) -> Value:
        """At the faces. It crosses no wall."""
        along, speed = self._domain.axes[axis], self.drift[axis]
        if not (speed and along.sides):
            return speed
        low, high = (sides_of(self._domain.grid)[axis, side].is_open for side in (0, 1))
        return self._domain.line(axis, speed * np.r_[low, np.ones(along.cells - 1), high])

    def transport(self, stage: Stage, u: Tensor, c: Tensor, diffuses: bool) -> Tensor:
        """−∇·(u (c − c̄) + drift·c), with the numerical dissipation, and if it `diffuses` with DΔc."""
        space, velocity, barrier, points = self._space, u.parts(), self.barrier, stage.pointwise
        seals = barrier if barrier and barrier.is_sealed else None
        c = self.store(seals.filled(c)) if seals else c
        carried = self._basis.store_with(c, self._of_carried) if self._inlets else c

        def along(i: int) -> Value:
            value = points.value(carried, (i,))
            return points.entry(points.value(velocity[i], (i,)) * (value - self.mean) + self._drift(i) * value, (i,))

        flux, rest = Tensor.build(u.kind, along), (seals or space).dissipation(c)
        if self._flow.eddy_diffusion:
            flux -= self._flow.eddy_diffusion(stage, space.gradient(c))
        if diffuses and self._ends:
            rest += self.diffusion(c)
        elif diffuses:  # without walls, one flux serves both
            flux -= self.diffusivity * space.gradient(c)
        rate = rest - space.divergence(self._basis.store_with(barrier.closed(flux) if barrier else flux, self._of_flux))
        return seals.handed_on(rate) if seals else rate
