"""The tableau of a run that names none."""

import math

from parlbm.features.flow import Flow
from parlbm.imex.linearised import INSTANT
from parlbm.imex.numerics import DEFAULT_TABLEAUX
from parlbm.model import DEFAULT_EPSILON
from parlbm.simulation.step_size import Speeds, StepSize

NEGLIGIBLE_MACH = 1e-4
_NEGLIGIBLE_PATH = 0.01
"""In cells."""
_TOLERATED = 0.9
"""The tableau that is accurate for every ε may have this share of another's step for each solve."""


def step_size_for(flow: Flow, speeds: Speeds, latent_speed: float) -> StepSize:
    """With the user's tableau, or the best for this start. One with no stable step is refused. Collective."""
    numerics, model = flow.numerics, flow.model
    if numerics.is_settled:
        chosen = StepSize(flow, numerics.tableau, latent_speed)
        chosen.limit(speeds)
        return chosen
    uniform, chosen, rival = (StepSize(flow, tableau, latent_speed) for tableau in DEFAULT_TABLEAUX)

    def per_solve(size: StepSize) -> float:
        return size.limit(speeds) / len(size.tableau.implicit_stages)

    # With central differences, gsa43 wins wherever V and q relax at once. That spares an analysis.
    if numerics.scheme.upwind or model.relaxation > INSTANT * chosen.limit(speeds):
        chosen = max(chosen, rival, key=per_solve)
    is_finite = _feels_epsilon(flow, max(speeds.top, latent_speed))
    return uniform if is_finite and per_solve(uniform) >= _TOLERATED * per_solve(chosen) else chosen


def _feels_epsilon(flow: Flow, speed: float) -> bool:
    """A fluid at rest counts with the speed that its force can give it. If nothing tells that yet, ε alone decides."""
    model, limits, grid = flow.model, flow.limits(), flow.domain.grid
    speed = max(speed, limits.speed, limits.random_speed, math.sqrt(limits.force * max(grid.length)))
    is_compressible = model.epsilon * speed > NEGLIGIBLE_MACH if speed else model.epsilon > DEFAULT_EPSILON
    return is_compressible or model.mean_free_path > _NEGLIGIBLE_PATH * grid.narrowest
