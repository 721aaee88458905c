"""A scalar at the sides of the box: the ghost cells that each of its operators needs, and what crosses each side."""

import functools
from collections.abc import Callable

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.scalars.settings import BY_GRADIENT, INFLUX, VALUE, Scalar
from parlbm.grid.extension import Extension, Rule, WallValues, touched
from parlbm.grid.sides import Closure, End, Wall, about_itself, ghost_weights, with_slope
from parlbm.grid.statements import Edges
from parlbm.grid.transfer import Reach
from parlbm.space.recorded import Recorded

_LAYERS = 4
"""Of nodes, from which the ghost cells of an average are found."""


class ScalarSides:
    """On each side the scalar has a value or a gradient, which `on_walls` holds.

    Its ghost cells never lie on that gradient, which is absurdly steep if the diffusivity is small. Only diffusion
    reads it, on the side itself. The one exception is what the flow carries in.
    """

    def __init__(self, basis: Recorded, scalar: Scalar) -> None:
        self._domain = domain = basis.domain
        self._scalar = scalar
        self._average = np.array(basis.scheme.average)
        self.on_walls = WallValues(domain.layout, domain.comm.rank, 1)

        valued = scalar.on_sides(VALUE)
        self._ends = {
            (axis, side): end._replace(odd=(axis, side) in valued)
            for axis, both in enumerate(domain.closure(()))
            for side, end in enumerate(both or ())
        }
        self.closure = self._as_closure(self._ends)
        is_narrow = len(basis.scheme.difference) == 1
        stiff = {wall: End(False, True, is_narrow) for wall in scalar.on_sides(INFLUX, *BY_GRADIENT)}
        self.stiffest = self._as_closure(self._ends | stiff)
        """For the step: a condition that depends on the scalar may act like a value."""

        self._direct = set() if scalar.diffusivity else set(scalar.on_sides(INFLUX))
        """The walls whose influx joins the flux of the flow, since nothing diffuses."""
        crossed = [wall for wall, side in sides_of(domain.grid).items() if side.is_open]
        self.inlets = {wall for wall in crossed if not (self._ends[wall].odd or self.is_mirrored(wall))}
        """Where the flow may carry in something else than what the ghost cells of the value hold."""
        self.of_value = self._edges(self._value)
        self.of_carried = self._edges(self._carried)
        self.of_gradient = self._edges(self._gradient)
        self.of_flux = self._edges(self._flux)

        here = touched(domain.layout, domain.comm.rank)
        self.entering = {
            wall: np.zeros(domain.points().on(wall).shape)
            for wall in scalar.on_sides(VALUE, *BY_GRADIENT)
            if wall in here and (wall in crossed or wall not in valued)
        }
        """The values on this patch's sides that reach `on_walls` through a `SideExchange`, which also moves them."""

    def _as_closure(self, ends: dict[Wall, End]) -> Closure:
        return tuple(axis.sides and (ends[k, 0], ends[k, 1]) for k, axis in enumerate(self._domain.axes))

    def is_mirrored(self, wall: Wall) -> bool:
        """Whether the ghost cells are its plain mirror image."""
        return self._ends[wall].mirrored and not self._ends[wall].odd and not self._scalar.is_sloped(wall)

    def layer(self, wall: Wall) -> Array:
        """The part of `on_walls` for a side that this patch touches, without ghost cells."""
        return self.on_walls.inside(self.on_walls.layers[0, wall], wall)

    def given_on(self, wall: Wall) -> Array | None:
        """The present value, entering value or gradient on a side, if this patch touches it."""
        if wall in self.entering or (0, wall) not in self.on_walls.layers:
            return self.entering.get(wall)
        return self.layer(wall)

    def conductance(self, wall: Wall) -> float:
        """The flux through a side over the gradient that `on_walls` holds for it."""
        return 1.0 if wall in self._direct else self._scalar.diffusivity

    def beyond(self, wall: Wall, c: Array) -> Array:
        layer = self.entering.get(wall)
        if layer is None and (0, wall) in self.on_walls.layers:
            layer = c[self._domain.across(wall, 0)]
        return self._domain.whole_side(wall, layer)

    def is_steady_beyond(self, wall: Wall) -> bool:
        given = self._scalar.on_sides(*BY_GRADIENT).get(wall)
        return given is not None and not given.uses_time

    def to_faces(self, values: Array, axis: int) -> Array:
        average = self._average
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

    def _value(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        return end, ghost_weights(end, depth) if end.odd else self._plain_ghosts(wall, depth)

    def _carried(self, wall: Wall, end: End, depth: int) -> tuple[End, Array]:
        """What enters must not be extrapolated from downstream, or it would grow without bound."""
        if wall not in self.inlets:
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

    @functools.cached_property
    def _diffused_weights(self) -> dict[Wall, Array]:
        axes = self._domain.axes
        return {(k, side): axes[k].flux_weights(side, end.differenced) for (k, side), end in self._ends.items()}

    @functools.cached_property
    def _carried_weights(self) -> dict[Wall, Array]:
        """Those of the value that the flow carries through each side: for the side's entry in `on_walls`, and then for
        the first layers of nodes."""
        depth = self._average.size
        nodes = np.eye(1 + _LAYERS)[1 : 1 + depth]
        ghosts = {wall: self._carried(wall, end, depth)[1] for wall, end in self._ends.items()}
        return {wall: self._average @ (nodes + weights[1:, : 1 + _LAYERS]) for wall, weights in ghosts.items()}

    def diffused_through(self, wall: Wall, gradient: Array) -> Array:
        """The flux along the axis, on a side of this patch, from the field of that component of the `gradient`."""
        k, side = wall
        weights = self._diffused_weights[wall]
        on_side = np.einsum("i,i...", weights, self._domain.inwards(gradient, wall, side - 1, weights.size))
        return -self.conductance(wall) * np.expand_dims(on_side, -1 - k)

    def carried_value(self, wall: Wall, c: Array) -> Array:
        """What the flow carries through an open side of this patch, from the scalar's field with its ghost cells."""
        weights = self._carried_weights[wall]
        inside = np.einsum("i,i...", weights[1:], self._domain.inwards(c, wall, 0, _LAYERS))
        return np.asarray(np.expand_dims(inside, -1 - wall[0]) + weights[0] * self.layer(wall))
