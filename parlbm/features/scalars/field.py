"""The operators of a scalar c that the flow carries, each with the ghost cells that it needs beyond a wall."""

import collections
import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.flow import Flow
from parlbm.features.protocol import Stage
from parlbm.features.scalars.barrier import Barrier
from parlbm.features.scalars.settings import BY_GRADIENT, INFLUX, INSULATED, VALUE, Scalar
from parlbm.grid.extension import Extension, Rule, WallValues, touched
from parlbm.grid.sides import Closure, End, Wall, about_itself, ghost_weights, with_slope
from parlbm.grid.statements import Edges
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import Parameter, Value, shifted, total
from parlbm.lattice import SCALAR, Indices
from parlbm.space.tensor import Tensor
from parlbm.space.walled import WalledStencils

_LAYERS = 4
"""Of nodes, from which the ghost cells of an average are found."""


class ScalarField:
    """One scalar and its state. On each side it has a value or a gradient, which `on_walls` holds.

    Its ghost cells never lie on that gradient, which is absurdly steep if the diffusivity is small. Only diffusion
    reads it, on the side itself. The one exception is what the flow carries in.
    """

    def __init__(self, flow: Flow, scalar: Scalar) -> None:
        self._flow = flow
        self._basis = basis = flow.basis
        self._space = flow.space
        self._domain = flow.domain
        self._scalar = scalar
        self.diffusivity = scalar.diffusivity
        self.drift = scalar.drift
        valued = scalar.on_sides(VALUE)
        fixed = flow.solid.bodies if flow.solid else ()
        sealed = scalar.on_obstacles(INSULATED, INFLUX, among=fixed)
        held = scalar.on_obstacles(VALUE, among=fixed)
        self.barrier = Barrier(flow, sealed, held) if sealed or held else None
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
        is_narrow = len(basis.scheme.difference) == 1
        stiff = {wall: End(False, True, is_narrow) for wall in scalar.on_sides(INFLUX, *BY_GRADIENT)}
        self.stiffest: Closure = tuple(
            ends and (stiff.get((k, 0), ends[0]), stiff.get((k, 1), ends[1])) for k, ends in enumerate(self.closure)
        )
        """For the step: a condition that depends on the scalar may act like a value."""
        self._direct = set() if self.diffusivity else set(scalar.on_sides(INFLUX))
        """The walls whose influx joins the flux of the flow, since nothing diffuses."""
        crossed = [wall for wall, side in sides_of(self._domain.grid).items() if side.is_open]
        self._inlets = {wall for wall in crossed if not (self._ends[wall].odd or self._is_mirrored(wall))}
        self._of_value = self._edges(self._value)
        self._of_gradient = self._edges(self._gradient)
        self._of_flux = self._edges(self._flux)
        self._of_carried = self._edges(self._carried)

        here = touched(self._domain.layout, self._domain.comm.rank)
        self.entering = {
            wall: np.zeros(self._domain.points().on(wall).shape)
            for wall in scalar.on_sides(VALUE, *BY_GRADIENT)
            if wall in here and (wall in crossed or wall not in valued)
        }
        """The values on this patch's sides that reach `on_walls` through a `SideExchange`, which also moves them."""

    def given_on(self, wall: Wall) -> Array | None:
        """The present value, entering value or gradient on a side, if this patch touches it."""
        if wall in self.entering or (0, wall) not in self.on_walls.layers:
            return self.entering.get(wall)
        return self.on_walls.inside(self.on_walls.layers[0, wall], wall)

    def conductance(self, wall: Wall) -> float:
        """The flux through a side over the gradient that `on_walls` holds for it."""
        return 1.0 if wall in self._direct else self.diffusivity

    def beyond(self, wall: Wall, c: Array) -> Array:
        layer = self.entering.get(wall)
        if layer is None and (0, wall) in self.on_walls.layers:
            layer = c[self._domain.across(wall, 0)]
        return self._domain.whole_side(wall, layer)

    def is_steady_beyond(self, wall: Wall) -> bool:
        given = self._scalar.on_sides(*BY_GRADIENT).get(wall)
        return given is not None and not given.uses_time

    def to_faces(self, values: Array, axis: int) -> Array:
        average = self._basis.scheme.average
        depth = len(average)
        line = np.moveaxis(values, -1 - axis, 0)
        if (axis, 0) in self._ends:
            low, high = (
                np.tensordot(
                    self._plain_ghosts((axis, side), depth)[1:, 1 : 1 + _LAYERS], line[:: 1 - 2 * side][:_LAYERS], 1
                )
                for side in (0, 1)
            )
            line = np.concatenate([low[::-1], line, high])
        else:
            line = np.concatenate([line[len(line) + 1 - depth :], line, line[:depth]])
        count = len(line) + 1 - 2 * depth
        pairs = (w * (line[depth + m :][:count] + line[depth - 1 - m :][:count]) for m, w in enumerate(average))
        return np.moveaxis(np.asarray(sum(pairs)), 0, -1 - axis)

    def _plain_ghosts(self, wall: Wall, depth: int) -> Array:
        """The weights of ghost cells that take no value or gradient from the side."""
        end = self._ends[wall]
        if end.mirrored and (end.odd or self._scalar.is_sloped(wall)):
            return self._domain.axes[wall[0]].sloping_ghosts(wall[1], depth)
        return ghost_weights(end._replace(odd=False), depth)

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

    def _is_mirrored(self, wall: Wall) -> bool:
        """Whether the ghost cells are its plain mirror image."""
        return self._ends[wall].mirrored and not self._ends[wall].odd and not self._scalar.is_sloped(wall)

    def _value(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        return end, ghost_weights(end, depth) if end.odd else self._plain_ghosts(wall, depth)

    def _carried(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        """What enters must not be extrapolated from downstream, or it would grow without bound."""
        if wall not in self._inlets:
            return self._value(wall, end, depth)
        end = end._replace(mirrored=True)
        gaps = self._domain.axes[wall[0]].image_gaps(wall[1], depth)
        return end, with_slope(ghost_weights(end, depth), wall[1], gaps)

    def _gradient(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        return end.differenced, ghost_weights(end.differenced, depth)

    def _flux(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        end = end._replace(on_faces=True, odd=True)
        weights = ghost_weights(end, depth)
        if wall not in self._direct:
            return end, about_itself(weights)
        weights[:, 0] *= -1
        return end, weights

    def _eighth_difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        """It reaches past a plane of symmetry only if the scalar has no value or gradient there. It leaves alone the
        cell in which a drift piles it up."""
        sides = self._domain.axes[axis].sides
        if sides is None:
            return self._basis.eighth_difference(entry, indices, axis)  # type: ignore[no-any-return]
        spared: list[int | None] = []
        for n, side in enumerate(sides):
            if self._upwind_share((axis, n)):
                spared.append(1)
            else:
                spared.append(None if side.is_symmetry_plane and self._is_mirrored((axis, n)) else 0)
        return cast(WalledStencils, self._basis).damping(entry, indices, axis, spared)

    def _upwind_share(self, wall: Wall) -> float:
        """Above a cell Péclet number of 2, a drift into a wall makes a layer that is thinner than a cell. A central
        flux would send ripples upstream from it, so the nearest faces take this share from the upwind node."""
        k, side = wall
        towards = (2 * side - 1) * self.drift[k]
        if towards <= 0 or sides_of(self._domain.grid)[wall].is_open:
            return 0.0
        return max(1 - 2 * self.diffusivity / (towards * self._domain.axes[k].metric(False)[-side]), 0.0)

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

    def _drift_flux(self, c: Tensor, on_faces: Value, axis: int) -> Value:
        """From the stored scalar and its average `on_faces`. It crosses no wall."""
        along, speed = self._domain.axes[axis], self.drift[axis]
        if not (speed and along.sides):
            return speed * on_faces
        side = int(speed > 0)
        if share := self._upwind_share((axis, side)):
            shares = np.zeros(along.cells + 1)
            shares[:: 1 - 2 * side][1:4] = share
            on_faces += self._domain.line(axis, shares) * (shifted(c.at(), axis, 1 - side) - on_faces)
        low, high = (end.is_open for end in along.sides)
        return self._domain.line(axis, speed * np.r_[low, np.ones(along.cells - 1), high]) * on_faces

    @functools.cached_property
    def _diffused_weights(self) -> dict[Wall, Array]:
        axes = self._domain.axes
        return {(k, side): axes[k].flux_weights(side, end.differenced) for (k, side), end in self._ends.items()}

    @functools.cached_property
    def _carried_weights(self) -> dict[Wall, Array]:
        """Those of the value that the flow carries through each side: for the side's entry in `on_walls`, and then for
        the first layers of nodes."""
        average = np.array(self._basis.scheme.average)
        nodes = np.eye(1 + _LAYERS)[1 : 1 + average.size]
        ghosts = {wall: self._carried(wall, end, average.size)[1] for wall, end in self._ends.items()}
        return {wall: average @ (nodes + weights[1:, : 1 + _LAYERS]) for wall, weights in ghosts.items()}

    def diffused_through(self, wall: Wall, gradient: Array) -> Array:
        """The flux along the axis, on a side of this patch, from the field of that component of the `gradient`."""
        k, side = wall
        weights = self._diffused_weights[wall]
        on_side = np.einsum("i,i...", weights, self._domain.inwards(gradient, wall, side - 1, weights.size))
        return -self.conductance(wall) * np.expand_dims(on_side, -1 - k)

    def carried_through(self, wall: Wall, normal: Array) -> Array:
        """The state's flux along the axis, on an open side of this patch. `normal` is the velocity's field."""
        domain = self._domain
        k = wall[0]
        weights = self._carried_weights[wall]
        inside = np.einsum("i,i...", weights[1:], domain.inwards(self.array[0], wall, 0, _LAYERS))
        value = np.expand_dims(inside, -1 - k) + weights[0] * self.on_walls.inside(self.on_walls.layers[0, wall], wall)
        is_open = self.barrier.faces[k].array[domain.on_side(wall)] if self.barrier else 1.0
        flux = is_open * (normal[domain.on_side(wall)] + self.drift[k]) * value
        return np.asarray(flux + domain.excess_flow(wall, normal, self.array[0]))

    def _excess_inflow(self, u: Tensor) -> Value:
        """Beside the sides that hold a pressure: what the divergence lets in beyond the velocity on them, per volume.
        It must bring the scalar along, or a uniform one would not stay so."""
        terms = []
        for k, side in self._domain.vents:
            axis = self._domain.axes[k]
            inwards = 1 - 2 * side
            weights: dict[int, Array] = collections.defaultdict(lambda n=axis.cells: np.zeros(n))  # type: ignore[misc]
            for (cell, face), weight in np.ndenumerate(axis.vent_excess):
                weights[inwards * (face - cell) + side - 1][::inwards][cell] = inwards * weight
            lines = {shift: row / axis.metric(False) for shift, row in weights.items() if row.any()}
            terms += [self._domain.line(k, row) * shifted(u.at(k), k, shift) for shift, row in lines.items()]
        return cast(Value, total(terms))

    def transport(self, stage: Stage, u: Tensor, c: Tensor, diffuses: bool) -> Tensor:
        """−∇·(u (c − c̄) + drift·c), with the numerical dissipation, and if it `diffuses` with DΔc."""
        space, velocity, barrier, points = self._space, u.parts(), self.barrier, stage.pointwise
        seals = barrier if barrier and barrier.is_sealed else None
        c = self.store(seals.filled(c)) if seals else c
        carried = self._basis.store_with(c, self._of_carried) if self._inlets else c

        def along(i: int) -> Value:
            value = points.value(carried, (i,))
            by_flow = points.value(velocity[i], (i,)) * (value - self.mean)
            return points.entry(by_flow + self._drift_flux(carried, value, i), (i,))

        flux = Tensor.build(u.kind, along)
        rest = seals.dissipation(c) if seals else space.dissipation(c, self._eighth_difference)
        if self._flow.eddy_diffusion:
            flux -= self._flow.eddy_diffusion(stage, space.gradient(c))
        if diffuses and self._ends:
            rest += self.diffusion(c)
        elif diffuses:  # without walls, one flux serves both
            flux -= self.diffusivity * space.gradient(c)
        if excess := self._excess_inflow(u):
            rest += Tensor.of(SCALAR, [excess * (c.at() - self.mean)])
        rate = rest - space.divergence(self._basis.store_with(barrier.closed(flux) if barrier else flux, self._of_flux))
        return seals.handed_on(rate) if seals else rate
