"""Sampling expressions on a patch for the first time, with every check, so that all ranks agree on an error."""

from collections.abc import Sequence

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError
from parlbm.expressions.expression import Expression, Input
from parlbm.expressions.python import Data
from parlbm.grid.domain import Domain
from parlbm.lattice import Kind
from parlbm.parallel.failure import together, warn
from parlbm.space.recorded import Recorded


def inputs(basis: Recorded, kind: Kind, expressions: Sequence[Expression]) -> list[Input]:
    """The components of a tensor, each at its own points."""
    return [Input(part, basis.points(at)) for at, part in zip(kind, expressions, strict=True)]


def load(domain: Domain, given: Sequence[Input], *time: float, periodic: bool = True) -> Array:
    """A new field with a component for each input. It warns of one that should be `periodic` and is not. Collective."""
    field = domain.zeros(len(given))
    for values, (expression, points) in zip(domain.interior(field), given, strict=True):
        with together(domain.comm, f"evaluate {expression.key}", InputError):
            values[...] = expression.finite_sample(points, *time)
            jumps = expression.jumps(domain.grid, *time) if periodic else {}
        size = domain.peak(values - domain.mean(values)) if periodic else 0.0
        for k in [k for k, jump in jumps.items() if jump > 1e-3 * size > 0][:1]:
            low, high = (f"{AXES[k]} = {domain.axes[k].origin + side * domain.axes[k].length:.6g}" for side in (0, 1))
            ends = f"the two ends of {AXES[k]}" if isinstance(expression, Data) else f"{low} and {high}"
            warn(
                domain.comm,
                f"{expression.key} is not periodic on the box: it jumps by {jumps[k]:.3g} between {ends}. "
                "The solver takes that jump as part of the flow; check grid.length.",
            )
    return field
