"""The operators of a scalar c that the flow carries, each with the ghost cells that it needs beyond a wall."""

import functools
from collections.abc import Callable, Collection

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.grid.extension import Extension, Rule, WallValues
from parlbm.grid.sides import Closure, End, Wall, about_itself, ghost_weights
from parlbm.grid.statements import Edges
from parlbm.grid.transfer import Reach
from parlbm.kernels.formula import Parameter
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.pointwise import Pointwise
from parlbm.space.recorded import Recorded
from parlbm.space.tensor import Tensor


class ScalarField:
    """One scalar and its state. It has a value on the walls in `valued`, and a gradient on the others."""

    def __init__(self, basis: Recorded, space: Operators, diffusivity: float, valued: Collection[Wall]) -> None:
        self._basis, self._space, self._domain, self.diffusivity = basis, space, basis.domain, diffusivity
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
        self._of_value, self._of_gradient, self._of_flux = map(self._edges, (self._value, self._gradient, self._flux))
        crossed = (wall for wall, side in sides_of(basis.domain.grid).items() if side.is_open)
        self._inlets = {wall for wall in crossed if not (self._ends[wall].odd or self._ends[wall].mirrored)}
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
        weights = ghost_weights(end, depth)
        if end.mirrored and not end.odd:  # the image lies on the given slope
            weights[1:, 0] = (2 * wall[1] - 1) * self._domain.axes[wall[0]].image_gaps(wall[1], depth)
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
        return self._basis.store_with(self._space.gradient(c), self._of_gradient)

    def diffusion(self, c: Tensor) -> Tensor:
        """DΔc."""
        if not self.diffusivity:
            return Tensor(SCALAR)
        return self.diffusivity * self._space.divergence(self.gradient(c))

    def transport(self, points: Pointwise, u: Tensor, c: Tensor, diffuses: bool) -> Tensor:
        """−∇·(u (c − c̄)), with the numerical dissipation, and if it `diffuses` with DΔc."""
        space, velocity = self._space, u.parts()
        carried = self._basis.store_with(c, self._of_carried) if self._inlets else c
        flux = Tensor.build(
            u.kind,
            lambda i: points.entry(points.value(velocity[i], (i,)) * (points.value(carried, (i,)) - self.mean), (i,)),
        )
        rest = space.dissipation(c)
        if diffuses and self._ends:
            rest += self.diffusion(c)
        elif diffuses:  # without walls, one flux serves both
            flux -= self.diffusivity * space.gradient(c)
        return rest - space.divergence(self._basis.store_with(flux, self._of_flux))
