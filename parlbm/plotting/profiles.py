"""The profiles of a run: as they are, and those of the velocity in wall units."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from parlbm.arrays import Array
from parlbm.output.results import Results
from parlbm.plotting.caption import Caption, plain, setting

_KARMAN, _INTERCEPT = 0.41, 5.2
_MOST_PANELS = 12


class WallUnits(NamedTuple):
    """Profiles against the distance from a wall, over the friction velocity and its length ν/u_τ."""

    reynolds: float
    """Re_τ, on half the distance between the sides."""
    distance: Array
    mean: Array
    """Of the velocity along the wall's stress."""
    fluctuations: dict[str, Array]
    """The rms of each component whose square is a profile, and the shear stress of the eddies if their product is."""


def _factors(text: str) -> tuple[str, ...]:
    """Those of a component of the velocity, or of a product of two."""
    text = re.sub(r"^(u\d)(?:\^2|\*\*2|²)$", r"\1*\1", text.replace(" ", ""))
    return tuple(sorted(text.split("*"))) if re.fullmatch(r"u\d(\*u\d)?", text) else ()


def in_wall_units(results: Results) -> WallUnits | None:
    """None unless a wall across the profiles' axis has friction, and the velocity along that is a profile. Two walls
    whose friction is within a fifth are folded onto each other."""
    last, profiles, history = results.at(), results.profiles(), results.diagnostics()
    axis, given = next(iter(profiles)), setting(last, "output", "profiles")
    moments = {_factors(given[name]): values for name, values in profiles.items() if name in given}
    is_late = history["time"] > (setting(last, "output", "average_from") or history["time"][0])
    weights, k = history["dt"] * is_late, list(last.axes).index(axis)
    stresses = {
        f"u{n}": [
            float(np.nansum(weights * history.get(f"{axis}_{end}_stress{n}", 0.0)) / (weights.sum() or 1))
            for end in ("min", "max")
        ]
        for n in range(1, len(last.axes) + 1)
    }
    along = max(stresses, key=lambda name: max(map(abs, stresses[name])))
    (low, high), viscosity = stresses[along], (setting(last, "model", "tau") or 0) / (len(last.axes) + 2)
    if not ((low or high) and viscosity and (along,) in moments):
        return None
    sides = [0, 1] if abs(low - high) < 0.2 * abs(low) else [int(abs(high) > 1.2 * abs(low))]
    stress = float(np.mean(np.take(stresses[along], sides)))
    friction, nodes, length = math.copysign(math.sqrt(abs(stress)), stress), profiles[axis], last.length[k]
    first = last.faces[axis][0] if axis in last.faces else nodes[0] - last.spacing[k] / 2
    distances = [nodes - first, (first + length - nodes)[::-1]]
    distance = distances[sides[0]][distances[sides[0]] <= length / len(sides)]

    def folded(values: Array, sign: int = 1) -> Array:
        halves = (sign**side * np.interp(distance, distances[side], values[:: 1 - 2 * side]) for side in sides)
        return np.asarray(sum(halves) / len(sides))

    def covariance(a: str, b: str) -> Array:
        return np.asarray(moments[min(a, b), max(a, b)] - moments.get((a,), 0.0) * moments.get((b,), 0.0))

    squared, normal = [name for name in stresses if (name, name) in moments], f"u{k + 1}"
    fluctuations = {f"{u} rms": np.sqrt(np.maximum(folded(covariance(u, u)), 0)) / abs(friction) for u in squared}
    if tuple(sorted((along, normal))) in moments:
        fluctuations[f"−{along}′{normal}′"] = -folded(covariance(along, normal), -1) / stress
    scale = abs(friction) / viscosity
    return WallUnits(scale * length / 2, scale * distance, folded(moments[along,]) / friction, fluctuations)


def draw_wall_units(drawn: Figure, units: WallUnits) -> None:
    law, *others = drawn.subplots(1, 1 + bool(units.fluctuations), squeeze=False)[0]
    near, far = np.geomspace(min(units.distance[0], 1), 13), np.geomspace(7, max(units.distance[-1], 30))
    law.plot(units.distance, units.mean, "o-", markersize=3, label=f"Re_τ = {units.reynolds:.1f}")
    law.plot(near, near, ":", color="0.4", label="U⁺ = y⁺")
    law.plot(far, np.log(far) / _KARMAN + _INTERCEPT, "--", color="0.4", label=f"ln(y⁺)/{_KARMAN} + {_INTERCEPT}")
    law.set(xscale="log", ylabel="mean velocity U⁺")
    for axes in others:
        for name, values in units.fluctuations.items():
            axes.plot(units.distance, values, label=name)
        axes.set(ylabel="fluctuations, in wall units")
    for axes in drawn.axes:
        axes.set_xlabel("distance from the wall y⁺")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")


def pictures(results: Results, caption: Caption) -> Iterator[tuple[str, Figure]]:
    """With the stems of their files."""
    (axis, nodes), *columns = results.profiles().items()
    for page, first in enumerate(range(0, len(columns), _MOST_PANELS), start=1):
        shown = columns[first : first + _MOST_PANELS]
        across = 2 if len(shown) == 4 else min(len(shown), 3)
        rows = math.ceil(len(shown) / across)
        drawn = caption.figure(max(3.9 * across, 5.5), 2.7 * rows + 0.3)
        for n, (name, values) in enumerate(shown, start=1):
            axes, text = (
                drawn.add_subplot(rows, across, n),
                str(setting(results.at(), "output", "profiles", name) or name),
            )
            axes.plot(nodes, values, ".-", markersize=4)
            axes.set(xlabel=axis, ylabel=plain(name if text == name or len(text) > 20 else f"{name}: mean of {text}"))
            axes.grid(alpha=0.3)
        yield "profiles" if page == 1 else f"profiles_{page}", drawn
    if units := in_wall_units(results):
        draw_wall_units(drawn := caption.figure(9.5 if units.fluctuations else 5.5, 3.9), units)
        yield "profiles_wall_units", drawn
