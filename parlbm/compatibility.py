"""What each scheme can do. The refusals come from this table, and so does the one in docs/schemes.md."""

from collections.abc import Callable

from parlbm.errors import InputError
from parlbm.space.schemes import SCHEMES, Scheme

FEATURES: dict[str, Callable[[Scheme], bool]] = {
    "2D": lambda scheme: True,
    "3D": lambda scheme: not scheme.upwind,
    "walls, inflow and outflow": lambda scheme: scheme.staggered,
    "obstacles": lambda scheme: scheme.staggered and len(scheme.difference) == 1,
    "scalars": lambda scheme: not scheme.upwind,
    "implicit viscosity": lambda scheme: not scheme.upwind,
    "scheme.dealias": lambda scheme: bool(scheme.dealias),
}


def require(scheme: Scheme, feature: str) -> None:
    if not FEATURES[feature](scheme):
        able = [name for name, other in SCHEMES.items() if FEATURES[feature](other)]
        raise InputError(f"scheme.space = '{scheme.name}' does not offer {feature}. Choose from: {', '.join(able)}.")


def as_markdown() -> str:
    rows = [["", *(f"`{name}`" for name in SCHEMES)], ["---"] * (len(SCHEMES) + 1)]
    rows += [[name, *("yes" if has(scheme) else "no" for scheme in SCHEMES.values())] for name, has in FEATURES.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
