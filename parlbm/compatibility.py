"""What goes with what. Every refusal of a pair comes from these two tables, and so do those in docs/schemes.md."""

from collections.abc import Callable, Mapping

from parlbm.errors import InputError
from parlbm.grid.box import Grid
from parlbm.model import Model
from parlbm.space.schemes import SCHEMES, Scheme

Traits = Mapping[str, object]
"""What a run has, by the names in the tables. A value is what a message may say of it."""
WALLS, OBSTACLES, IMPLICIT = "walls, inflow and outflow", "obstacles", "implicit viscosity"
INVISCID, NOT_ARS, NO_SLIP = "no viscosity", "a tableau that is not of type ARS", "a no-slip wall"
KINETIC, ALPHA_BY_AXES = "a mean free path of more than a cell", 'scheme.alpha = "axes"'
PREPARED, OPEN, STRETCHED = "initial.prepared", "a side that fluid crosses", "a stretched grid"
BOUNDS, EDDY, EXTRA = "a scalar's bounds", "model.eddy_viscosity", "model.extra_viscosity"
TRACTION = "a side with a traction"

OFFERED: dict[str, Callable[[Scheme], bool]] = {
    "2D": lambda scheme: True,
    "3D": lambda scheme: not scheme.upwind,
    WALLS: lambda scheme: scheme.staggered,
    STRETCHED: lambda scheme: scheme.staggered,
    OBSTACLES: lambda scheme: scheme.staggered and len(scheme.difference) == 1,
    "scalars": lambda scheme: not scheme.upwind,
    BOUNDS: lambda scheme: scheme.staggered,
    EDDY: lambda scheme: not scheme.upwind,
    EXTRA: lambda scheme: not scheme.upwind,
    IMPLICIT: lambda scheme: not scheme.upwind,
    ALPHA_BY_AXES: lambda scheme: scheme.staggered,
    PREPARED: lambda scheme: not scheme.upwind,
    "scheme.dealias": lambda scheme: bool(scheme.dealias),
}
"""Which schemes offer each trait."""

_USE_NOISE = "needs a periodic box. Between walls, use noise() in an expression."
_UNPREPARED = "initial.prepared does not go with"
_RESOLVE = "Remove it. To follow the start's sound, set time.max_step."
_NOT_KINETIC = (
    "The mean free path τε spans {1:.2g} cells, where only τ itself gives a viscosity. For one that varies, set "
    "model.epsilon = 0."
)
CONFLICTS = {
    (NO_SLIP, INVISCID): "The wall {0} is no-slip, which an inviscid flow cannot follow. Set model.viscosity, or make "
    'it "free-slip".',
    (OBSTACLES, INVISCID): "An obstacle is no-slip, which an inviscid flow cannot follow. Set model.viscosity.",
    (TRACTION, INVISCID): "The traction on {0} needs viscosity to reach the fluid. Set model.viscosity.",
    (TRACTION, KINETIC): "The mean free path τε spans {1:.2g} cells, and the traction on {0} would make a singular "
    "layer. Set model.epsilon = 0 for an incompressible flow, or give that side a velocity.",
    (IMPLICIT, NOT_ARS): "Implicit viscosity needs a tableau of type ARS, such as gsa43, and not {1}.",
    (OBSTACLES, IMPLICIT): 'Obstacles need scheme.viscosity = "explicit", which is the default.',
    (OBSTACLES, NOT_ARS): "Obstacles need a tableau of type ARS, such as gsa43, and not {1}.",
    (
        OBSTACLES,
        KINETIC,
    ): "The mean free path τε spans {1:.2g} cells, and an obstacle would slip by far more than a wall "
    "does. Set model.epsilon = 0 for an incompressible flow, or make the walls sides of the box.",
    (PREPARED, OBSTACLES): f"{_UNPREPARED} obstacles. {_RESOLVE}",
    (PREPARED, EDDY): f"{_UNPREPARED} an eddy viscosity. {_RESOLVE}",
    (PREPARED, EXTRA): f"{_UNPREPARED} a viscosity that varies. {_RESOLVE}",
    (EDDY, KINETIC): _NOT_KINETIC,
    (EXTRA, KINETIC): _NOT_KINETIC,
    (PREPARED, OPEN): f"{_UNPREPARED} the flow through {{1}}. {_RESOLVE}",
    (PREPARED, "forcing.random"): f"{_UNPREPARED} a random force, which is never slow. {_RESOLVE}",
    ("initial.random", WALLS): f"initial.random {_USE_NOISE}",
    ("forcing.random", WALLS): f"forcing.random {_USE_NOISE}",
    ("output.spectra", WALLS): "output.spectra needs a periodic box, and this one has walls. Remove it.",
    ("an initial vorticity in 3D", WALLS): "In a 3D box with walls the initial flow cannot be a vorticity. Give the "
    "velocity.",
}
"""The pairs that no scheme offers, with their refusals."""


def traits_of(grid: Grid, model: Model | None = None) -> dict[str, object]:
    traits: dict[str, object] = dict.fromkeys([f"{grid.dimensions}D", *([WALLS] if any(grid.bounded) else [])])
    if grid.is_stretched:
        traits[STRETCHED] = None
    if model and not model.tau:
        traits[INVISCID] = None
    if model and model.mean_free_path > grid.narrowest:
        traits[KINETIC] = model.mean_free_path / grid.narrowest
    return traits


def refusal(traits: Traits, scheme: Scheme | None = None) -> str | None:
    """Why these do not go together, or not with `scheme`. What the fewest schemes offer is named first."""
    lacking = {
        trait: [name for name, other in SCHEMES.items() if offers(other)]
        for trait, offers in OFFERED.items()
        if scheme and trait in traits and not offers(scheme)
    }
    if scheme and lacking:
        trait = min(lacking, key=lambda trait: len(lacking[trait]))
        return f"scheme.space = '{scheme.name}' does not offer {trait}. Choose from: {', '.join(lacking[trait])}."
    found = (text.format(*map(traits.get, pair)) for pair, text in CONFLICTS.items() if traits.keys() >= set(pair))
    return next(found, None)


def require(traits: Traits, scheme: Scheme | None = None) -> None:
    if reason := refusal(traits, scheme):
        raise InputError(reason)


def as_markdown() -> list[str]:
    offered = [["", *(f"`{name}`" for name in SCHEMES)], ["---"] * (len(SCHEMES) + 1)]
    offered += [
        [name, *("yes" if has(scheme) else "no" for scheme in SCHEMES.values())] for name, has in OFFERED.items()
    ]
    refused = [["No scheme offers", "together with"], ["---"] * 2, *map(list, CONFLICTS)]
    return ["".join(f"| {' | '.join(row)} |\n" for row in rows) for rows in (offered, refused)]
