"""What a picture says of the run that it shows."""

import itertools
import re
import textwrap
import unicodedata
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from parlbm.output.results import Snapshot
from parlbm.output.settings import tomllib

_LETTER, _LINE, _MOST_LINES = 0.071, 0.17, 4
"""The first two in inches."""


def plain(text: str) -> str:
    """Matplotlib would take what stands between two $ for a formula. A directory's name need not be valid Unicode."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def setting(snapshot: Snapshot, *keys: str) -> Any:
    """From the case that the snapshot holds; {} for what that does not have."""
    try:
        found: Any = tomllib.loads(snapshot.case)
    except ValueError:
        return {}
    for key in keys:
        found = found.get(key, {}) if isinstance(found, dict) else {}
    return found


def _number(value: Any) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.5g}") if isinstance(value, int | float) else str(value)


class Caption:
    """The name of the run's directory, which by default is the case's, over the parameters."""

    def __init__(self, directory: Path, snapshot: Snapshot) -> None:
        self.name = directory.resolve().name
        model, scheme = setting(snapshot, "model"), setting(snapshot, "scheme")
        numbers = {"ν": model["tau"] / (len(snapshot.axes) + 2) if "tau" in model else None, "ε": model.get("epsilon")}
        methods = (scheme[key] for key in ("space", "time") if key in scheme)
        self.facts = [
            " × ".join(str(nodes.size) for nodes in snapshot.axes.values()) + " cells",
            *(f"{name} = {_number(value)}" for name, value in numbers.items() if value is not None),
            *(method if isinstance(method, str) else "own tableau" for method in methods),
            *["implicit viscosity"] * (scheme.get("viscosity") == "implicit"),
            *(f"{name} = {_number(value)}" for name, value in setting(snapshot, "parameters").items()),
        ]

    def figure(self, width: float, height: float, layout: str | None = "constrained") -> Figure:
        """With that many inches left free below the caption."""
        room = int((width - 0.3) / _LETTER)
        unbroken = ", ".join(fact.replace(" ", "\xa0") for fact in self.facts)
        lines = textwrap.wrap(unbroken, room, max_lines=_MOST_LINES, placeholder=" …", break_on_hyphens=False)
        whole = height + 0.42 + _LINE * len(lines)
        drawn = Figure(figsize=(width, whole), dpi=110, layout=layout)
        if layout:
            drawn.get_layout_engine().set(rect=(0, 0, 1, height / whole), w_pad=0.1, h_pad=0.06)
        widths = itertools.accumulate(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in self.name)
        fitting = sum(width < 0.6 * room for width in widths)
        name = self.name[:fitting] + "…" * (fitting < len(self.name))
        drawn.text(0.15 / width, 1 - 0.12 / whole, plain(name), va="top", size=12, weight="bold")
        facts = plain("\n".join(lines).replace("\xa0", " "))
        drawn.text(0.15 / width, 1 - 0.36 / whole, facts, va="top", size=9, color="0.3")
        return drawn
