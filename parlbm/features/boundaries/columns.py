"""The sides' columns of the diagnostics: the shear stress on each wall, and the flow through each other side."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from parlbm import compatibility
from parlbm.arrays import Array, Box
from parlbm.features.boundaries.kinds import Kind
from parlbm.features.boundaries.loads import SideLoads
from parlbm.features.flow import Flow
from parlbm.geometry.surface import WallSurface
from parlbm.grid.extension import touched
from parlbm.grid.sides import Wall, side_name
from parlbm.grid.statements import Action
from parlbm.kernels.formula import Parameter
from parlbm.space.walled import WalledStencils


class SideColumns:
    """A stress is the mean over the wall of the momentum that the scheme takes out there."""

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind], loads: SideLoads | None) -> None:
        self._loads = loads
        self._flow, self._basis, domain = flow, cast(WalledStencils, flow.basis), flow.domain
        self._sides, walls = sides, [wall for wall, side in sides.items() if not side.is_open]
        pairs = [(wall, i) for wall in walls for i in range(domain.grid.dimensions) if i != wall[0]]
        self.names = [f"{side_name(*wall)}_stress{i + 1}" for wall, i in pairs]
        here = touched(domain.layout, domain.comm.rank)
        rough = [wall for wall in here if not sides[wall].is_symmetry_plane]
        self._extra = (
            self._basis.zeros(len(flow.space.stress)) if pairs and compatibility.EXTRA in flow.problem.traits else None
        )
        """Minus the stress of a viscosity that varies. That of an eddy viscosity vanishes on a wall."""
        self._time = Parameter()
        self._find_extra: Action | None = None
        self._pairs, self._parts = pairs, {pair: self._stencils(*pair) for pair in pairs if pair[0] in rough}
        crossed = [wall for wall in sides if wall not in walls]
        self._crossed = {n: wall for n, wall in enumerate(crossed, start=len(pairs)) if wall in here}
        self.names += [f"{side_name(*wall)}_flow" for wall in crossed]

    def _stencils(self, wall: Wall, i: int) -> tuple[Array, list[tuple[Array, Array | int]]]:
        """The weights of a mean over the wall. Then a view of u and its weights for the viscous stress, and likewise
        of V, which lacks any traction."""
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
        n = self._flow.space.stress.index((min(i, k), max(i, k)))
        near = state.u[i][across(face + 1 - len(weights), face + 1 + len(weights))]
        viscous = near, self._flow.model.viscosity * gradient
        if self._loads and self._sides[wall].is_sheared:
            traction = self._loads.traction(wall, i)[(*box[:k], slice(None), *box[k + 1 :])[::-1]]
            return area, [(traction, -1)] * 2
        stresses = (v[n][across(face, face + 1)] for v in (state.v, self._extra) if v is not None)
        return area, [viscous, *((stress, -inwards) for stress in stresses)]

    def _stresses(self, time: float) -> dict[tuple[Wall, int], Array]:
        """Each component along each wall, at its points on this patch."""
        flow, stresses = self._flow, {}
        is_carried = "v" in flow.state.carried
        if self._extra is not None and not is_carried:
            self._time.set(time)
            self._find_extra = self._find_extra or self._basis.compile(
                [(-1.0 * flow.stress(flow.now(self._time)), self._extra)]
            )
            self._find_extra()
        for (wall, i), (_, (viscous, carried, *extra)) in self._parts.items():
            parts = [carried] if is_carried else [viscous, *extra]
            stresses[wall, i] = np.sum([np.multiply(*pair).sum(-1 - wall[0], keepdims=True) for pair in parts], axis=0)
        return stresses

    def along(self, surface: WallSurface, time: float) -> dict[str, Array]:
        """The stress at each point of a wall. Collective."""
        own, wall, table = self._stresses(time), surface.wall, {}
        means = self._columns(own)
        for i in range(self._flow.domain.grid.dimensions):
            total = means.get(f"{side_name(*wall)}_stress{i + 1}", 0.0) * surface.areas.sum()
            stress = surface.whole(own.get((wall, i)), None if i == wall[0] else i)
            table[f"stress{i + 1}"] = surface.summing_to(stress, total)
        return table

    def __call__(self, time: float) -> dict[str, float]:
        """Collective."""
        return self._columns(self._stresses(time))

    def _columns(self, stresses: Mapping[tuple[Wall, int], Array]) -> dict[str, float]:
        flow, sums = self._flow, np.zeros(len(self.names))
        for pair, stress in stresses.items():
            sums[self._pairs.index(pair)] = (stress * self._parts[pair][0]).sum()
        for n, (k, side) in self._crossed.items():
            area = np.prod(flow.domain.grid.length) / flow.domain.grid.length[k]
            normal = flow.state.u[k]
            speeds = normal[flow.domain.on_side((k, side))] + flow.domain.excess_flow((k, side), normal)
            sums[n] = area * flow.domain.part_of_mean(speeds, k)
        return dict(zip(self.names, flow.domain.sum(sums), strict=True))
