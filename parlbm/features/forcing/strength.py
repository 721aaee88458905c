"""How strongly a force can accelerate the fluid."""

import numpy as np

from parlbm.arrays import Array
from parlbm.features.protocol import Limits
from parlbm.grid.domain import Domain

SUSPICION = "the force is not finite or too strong at that time"


def strength(domain: Domain, values: Array, axis: int) -> Limits:
    """Of the component along `axis`, from its values on this patch. Collective.

    Between walls, its mean over each layer is a gradient, which the pressure balances unless sides hold it.
    So the weight of the fluid does not count, and neither does an offset in its temperature. What
    is not finite is left to the step.
    """
    values, (n, own) = np.broadcast_to(values, domain.shape), (domain.grid.cells[axis], domain.slices[-1 - axis])
    means, others = np.zeros(n), tuple(k for k in range(values.ndim) if k != values.ndim - 1 - axis)
    if domain.grid.bounded[axis] and domain.vents in ([], [(axis, 0)], [(axis, 1)]):
        means[own] = values.sum(others) * (n / domain.grid.size)
        means = domain.sum_array(means)
        extremes = np.array([values.max(others), values.min(others)])
    else:
        extremes = np.array([[values.max()], [values.min()]])
    with np.errstate(all="ignore"):
        force, whole = domain.max(
            np.nan_to_num([np.abs(extremes - means[own]).max(), np.abs(extremes).max()], posinf=0)
        )
    return Limits(force=force if force > 1e-13 * whole else 0.0, whole_force=whole)
