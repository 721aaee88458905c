"""A scalar c that the flow carries: its state, and the operators of its equation."""

from typing import cast

import numpy as np

from parlbm.arrays import Array
from parlbm.features.boundaries.settings import sides_of
from parlbm.features.flow import Flow
from parlbm.features.protocol import Stage
from parlbm.features.scalars.barrier import Barrier
from parlbm.features.scalars.settings import INFLUX, INSULATED, VALUE, Scalar
from parlbm.features.scalars.sides import ScalarSides
from parlbm.grid.sides import Wall
from parlbm.kernels.formula import Parameter, Value, shifted, total
from parlbm.lattice import SCALAR, Indices
from parlbm.model import DEFAULT_EPSILON
from parlbm.space.tensor import Tensor
from parlbm.space.walled import WalledStencils


class ScalarField:
    """One scalar. Its `sides` give the ghost cells, and its `barrier` keeps it out of the fixed obstacles."""

    def __init__(self, flow: Flow, scalar: Scalar) -> None:
        self._flow = flow
        self._basis = flow.basis
        self._space = flow.space
        self._domain = flow.domain
        self.diffusivity = scalar.diffusivity
        self.drift = scalar.drift
        self.sides = ScalarSides(flow.basis, scalar)

        fixed = flow.solid.bodies if flow.solid else ()
        sealed = scalar.on_obstacles(INSULATED, INFLUX, among=fixed)
        held = scalar.on_obstacles(VALUE, among=fixed)
        self.barrier = Barrier(flow, sealed, held) if sealed or held else None
        self.array = flow.basis.zeros(1)
        self.mean = Parameter()
        """The mean at the start. Only what differs from it is carried, so an offset changes nothing."""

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
                spared.append(None if side.is_symmetry_plane and self.sides.is_mirrored((axis, n)) else 0)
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
        field.extension = self.sides.of_value
        return Tensor.of(SCALAR, field.components())

    def store(self, c: Tensor) -> Tensor:
        """With the walls' values at this point of the step."""
        return self._basis.store_with(c, self.sides.of_value)

    def gradient(self, c: Tensor) -> Tensor:
        gradient = self._space.gradient(c)
        return self._basis.store_with(
            self.barrier.closed(gradient) if self.barrier else gradient, self.sides.of_gradient
        )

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

    def diffused_through(self, wall: Wall, gradient: Array) -> Array:
        """The flux along the axis, on a side of this patch, from the field of that component of the `gradient`."""
        flux = self.sides.diffused_through(wall, gradient)
        return flux * self.barrier.passes_on(wall) if self.barrier else flux

    def carried_through(self, wall: Wall, normal: Array) -> Array:
        """The state's flux along the axis, on an open side of this patch. `normal` is the velocity's field."""
        domain, k = self._domain, wall[0]
        is_open = self.barrier.faces[k].array[domain.on_side(wall)] if self.barrier else 1.0
        speed = is_open * (normal[domain.on_side(wall)] + self.drift[k])
        flux = speed * self.sides.carried_value(wall, self.array[0])
        return np.asarray(flux + domain.excess_flow(wall, normal, self.array[0]))

    def _excess_inflow(self, u: Tensor) -> Value:
        """Beside the sides that hold a pressure: what the divergence lets in beyond the velocity on them, per volume.
        It must bring the scalar along, or a uniform one would not stay so."""
        terms = []
        for k, side in self._domain.vents:
            axis = self._domain.axes[k]
            inwards = 1 - 2 * side
            for offset in range(1 - len(axis.vent_excess), axis.vent_excess.shape[1]):
                # One diagonal at a time: each of its cells reads the face that lies `offset` further in.
                diagonal = np.diagonal(axis.vent_excess, offset)
                weights = np.zeros(axis.cells)
                weights[::inwards][max(-offset, 0) :][: diagonal.size] = inwards * diagonal
                if weights.any():
                    velocity = shifted(u.at(k), k, inwards * offset + side - 1)
                    terms.append(self._domain.line(k, weights / axis.metric(False)) * velocity)
        return cast(Value, total(terms))

    def transport(self, stage: Stage, u: Tensor, c: Tensor, diffuses: bool) -> Tensor:
        """−∇·(u (c − c̄) + drift·c), with the numerical dissipation, and if it `diffuses` with DΔc."""
        space, velocity, barrier, points = self._space, u.parts(), self.barrier, stage.pointwise
        seals = barrier if barrier and barrier.is_sealed else None
        c = self.store(seals.filled(c)) if seals else c
        carried = self._basis.store_with(c, self.sides.of_carried) if self.sides.inlets else c

        def along(i: int) -> Value:
            value = points.value(carried, (i,))
            by_flow = points.value(velocity[i], (i,)) * (value - self.mean)
            return points.entry(by_flow + self._drift_flux(carried, value, i), (i,))

        flux = Tensor.build(u.kind, along)
        rest = seals.dissipation(c) if seals else space.dissipation(c, self._eighth_difference)
        if self._flow.eddy_diffusion:
            flux -= self._flow.eddy_diffusion(stage, space.gradient(c))
        if diffuses and any(self._domain.grid.bounded):
            rest += self.diffusion(c)
        elif diffuses:  # without walls, one flux serves both
            flux -= self.diffusivity * space.gradient(c)
        excess = self._excess_inflow(u)
        if self._flow.displacement and self._flow.model.epsilon <= DEFAULT_EPSILON:  # then ∇·u is only that
            excess += space.divergence(u).at()
        if excess:
            rest += Tensor.of(SCALAR, [excess * (c.at() - self.mean)])
        rate = rest - space.divergence(
            self._basis.store_with(barrier.closed(flux) if barrier else flux, self.sides.of_flux)
        )
        return seals.handed_on(rate) if seals else rate
