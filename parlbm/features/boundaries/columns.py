"""The sides' columns of the diagnostics: the shear stress on each wall, and the flow through each other side."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.features.boundaries.kinds import Kind
from parlbm.features.flow import Flow
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall, side_name
from parlbm.space.walled import WalledStencils


class SideColumns:
    """A stress is the mean over the wall of the momentum that the scheme takes out there."""

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind]) -> None:
        self._flow, self._basis, domain = flow, cast(WalledStencils, flow.basis), flow.domain
        self._sides, walls = sides, [wall for wall, side in sides.items() if not side.is_open]
        pairs = [(wall, i) for wall in walls for i in range(domain.grid.dimensions) if i != wall[0]]
        self.names = [f"{side_name(*wall)}_stress{i + 1}" for wall, i in pairs]
        here = touched(domain.layout, domain.comm.rank)
        self._parts = {n: self._stencils(*pair) for n, pair in enumerate(pairs) if pair[0] in here}
        crossed = [wall for wall in sides if wall not in walls]
        self._crossed = {n: wall for n, wall in enumerate(crossed, start=len(pairs)) if wall in here}
        self.names += [f"{side_name(*wall)}_flow" for wall in crossed]

    def _stencils(self, wall: Wall, i: int) -> tuple[tuple[Array, Array], ...]:
        """A view of u and its weights for the viscous stress, and likewise of V, which lacks any traction."""
        (k, side), domain, state, weights = wall, self._flow.domain, self._flow.state, self._basis.scheme.difference
        ghost, box, area = domain.ghost, [], np.ones([1] * len(domain.shape))
        for axis, (n, before) in enumerate(zip(domain.shape[::-1], domain.before[::-1], strict=True)):
            box.append(slice(ghost - (before and axis == i), ghost + n))
            if axis != k:
                line = domain.line(axis, self._basis.quadrature((i,), axis)).array
                area = area * line[(..., box[-1], *[slice(None)] * axis)] / domain.grid.cells[axis]
        face = ghost - 1 + side * domain.shape[-1 - k]

        def across(first: int, stop: int) -> Box:
            return (*box[:k], slice(first, stop), *box[k + 1 :])[::-1]

        inwards, metric = 1 - 2 * side, domain.axes[k].metric(True)[-side]
        gradient = np.r_[np.negative(weights[::-1]), weights].reshape(-1, *[1] * k) * inwards / metric
        stress = state.v[self._flow.space.stress.index((min(i, k), max(i, k)))]
        near = state.u[i][across(face + 1 - len(weights), face + 1 + len(weights))]
        viscous = near, self._flow.model.viscosity * gradient * area
        return viscous, viscous if self._sides[wall].loads else (stress[across(face, face + 1)], -inwards * area)

    def __call__(self) -> dict[str, float]:
        """Collective."""
        flow, sums = self._flow, np.zeros(len(self.names))
        is_carried = "v" in flow.state.carried
        for n, stencils in self._parts.items():
            sums[n] = np.multiply(*stencils[is_carried]).sum()
        for n, (k, side) in self._crossed.items():
            area = np.prod(flow.domain.grid.length) / flow.domain.grid.length[k]
            sums[n] = area * flow.domain.part_of_mean(flow.state.u[k][flow.domain.on_side((k, side))], k)
        return dict(zip(self.names, flow.domain.sum(sums), strict=True))
