"""The pictures of studies: errors against the grid, the step and ε, and the results of a sweep."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parlbm.plotting import drawing
from parlbm.plotting.caption import plain

_MOST_LABELS = 12
Curves = Mapping[str, Sequence[float]]


def draw_errors(axes: Any, sizes: Sequence[float], curves: Curves, ylabel: str, xlabel: str = "cells in x") -> None:
    """Errors against cells or steps on log-log axes, each labelled with its last order."""
    for name, errors in curves.items():
        if len(sizes) > 1 and min(errors):
            name = f"{name} (order {np.log(errors[-2] / errors[-1]) / abs(np.log(sizes[-1] / sizes[-2])):.2f})"
        axes.plot(sizes, errors, "o-", label=name)
    axes.set(xscale="log", xlabel=xlabel, ylabel=ylabel)
    axes.set_xticks(sizes, [f"{size:.4g}" for size in sizes])
    _finish(axes, curves)


def draw_against_epsilon(axes: Any, epsilons: Sequence[float], curves: Curves, ylabel: str) -> None:
    """ε = 0 stands a decade to the left of the others."""
    least = min(filter(None, epsilons), default=1.0)
    places = [epsilon or least / 10 for epsilon in epsilons]
    for name, errors in curves.items():
        axes.plot(places, errors, "o-", label=name)
    axes.set(xscale="log", xlabel="ε", ylabel=ylabel)
    axes.set_xticks(places, [f"{epsilon:g}" for epsilon in epsilons])
    _finish(axes, curves)


def _finish(axes: Any, curves: Curves) -> None:
    if any(max(errors) > 0 for errors in curves.values()):
        axes.set_yscale("log")
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def draw_values(
    path: Path, key: str, values: Sequence[float | str], panels: Mapping[str, Curves], title: str = ""
) -> None:
    """A panel for each quantity, against the values of one key. A missing result is NaN."""
    across = min(len(panels), 3)
    drawn = drawing.figure(1 + 4 * across, 0.4 + 3.2 * math.ceil(len(panels) / across))
    numbers = np.array([value for value in values if not isinstance(value, str)], float)
    is_numeric = numbers.size == len(values)
    order = np.argsort(numbers) if is_numeric else np.arange(len(values))
    for n, (name, curves) in enumerate(panels.items()):
        axes = drawn.add_subplot(math.ceil(len(panels) / across), across, n + 1)
        for label, results in curves.items():
            axes.plot(
                numbers[order] if is_numeric else order,
                np.take(results, order),
                "o-" if is_numeric else "o",
                label=plain(label),
            )
        if not is_numeric:
            axes.set_xticks(order, [plain(f"{value!s:.24}") for value in values], rotation=20, ha="right")
        elif 0 < 20 * numbers.min() <= numbers.max():
            axes.set_xscale("log")
        found = np.array([x for results in curves.values() for x in results if math.isfinite(x)])
        if found.size and 0 < 100 * found.min() <= found.max():
            axes.set_yscale("log")
        axes.set(xlabel=plain(key), ylabel=plain(name))
        axes.grid(alpha=0.3)
        if not n and 1 < len(curves) <= _MOST_LABELS:
            axes.legend(fontsize="small")
    drawn.suptitle(plain(title))
    drawing.save(drawn, path)
