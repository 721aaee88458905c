"""The fluid's shear stress on the walls."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from parlbm.arrays import Array, Box
from parlbm.features.flow import Flow
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall, side_name
from parlbm.space.walled import WalledStencils


class WallStresses:
    """The mean over each wall, for each direction along it. It is the momentum that the scheme takes out there."""

    def __init__(self, flow: Flow, walls: Iterable[Wall]) -> None:
        self._flow, self._basis, domain = flow, cast(WalledStencils, flow.basis), flow.domain
        pairs = [(wall, i) for wall in walls for i in range(domain.grid.dimensions) if i != wall[0]]
        self._names = [f"{side_name(*wall)}_stress{i + 1}" for wall, i in pairs]
        here = touched(domain.layout, domain.comm.rank)
        self._parts = {n: self._stencils(*pair) for n, pair in enumerate(pairs) if pair[0] in here}

    def _stencils(self, wall: Wall, i: int) -> tuple[tuple[Array, Array], ...]:
        """A view of u and its weights for the inward gradient, and likewise of V for its inward flux."""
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
        return (
            (state.u[i][across(face + 1 - len(weights), face + 1 + len(weights))], gradient * area),
            (stress[across(face, face + 1)], -inwards * area),
        )

    def __call__(self) -> dict[str, float]:
        """Collective."""
        flow, sums = self._flow, np.zeros(len(self._names))
        is_carried = "v" in flow.state.carried
        for n, stencils in self._parts.items():
            sums[n] = np.multiply(*stencils[is_carried]).sum() * (1.0 if is_carried else flow.model.viscosity)
        return dict(zip(self._names, flow.domain.sum(sums), strict=True))
