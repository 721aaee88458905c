"""The whole viscosity beside the obstacles, which sets how hard they hold the fluid."""

import numpy as np

from parlbm.arrays import Array
from parlbm.features.flow import Flow
from parlbm.geometry.solid import Solid


class SurfaceViscosity:
    """ν with any extra viscosity, as of the start of the step. An eddy viscosity vanishes on a surface."""

    def __init__(self, flow: Flow, solid: Solid) -> None:
        self._flow = flow
        self._solid = solid
        self._weighted: Array | None = None
        """With ghost cells: the extra viscosity times each node's weight, and that weight."""
        self.largest = flow.model.viscosity

    def update(self) -> None:
        """Collective."""
        flow, domain = self._flow, self._flow.domain
        if not flow.extra_viscosity:
            return
        if self._weighted is None:
            self._weighted = domain.zeros(2)
        extra = np.nan_to_num(flow.extra_viscosity(), posinf=0.0)
        weights = np.where(self._solid.nodes, 1e-9, 1.0)  # a law has no meaning in the solid
        domain.interior(self._weighted)[...] = extra * weights, weights
        domain.exchange(self._weighted)
        self.largest = flow.model.viscosity + max(domain.max([extra.max()])[0], 0.0)

    def __call__(self, behind: Array, ahead: Array) -> Array | float:
        """Between these pairs of nodes in a flat field."""
        own = self._flow.model.viscosity
        if self._weighted is None:
            return own
        flat = self._weighted.reshape(2, -1)
        extra, weights = flat[:, behind] + flat[:, ahead]
        return np.asarray(own + extra / weights).clip(1e-12 * own)
