"""The six moments on one patch."""

from parlbm.arrays import Array
from parlbm.grid.domain import Domain
from parlbm.model import MOMENTS


class State:
    """Each moment at its own points. Between steps, the ghost cells of u, v and q are filled."""

    def __init__(self, domain: Domain) -> None:
        self.u, self.theta, self.v, self.q = domain.vector(), domain.scalar(), domain.vector(), domain.scalar()
        self.mean_theta = 0.0
        """Conserved, and not determined by the Helmholtz equation when ε is small."""

    @property
    def moments(self) -> dict[str, Array]:
        return dict(zip(MOMENTS, (*self.u, self.theta, *self.v, self.q), strict=True))
