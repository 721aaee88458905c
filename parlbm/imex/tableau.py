"""Globally stiffly accurate (GSA) IMEX tableaux."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parlbm import checks
from parlbm.arrays import Array
from parlbm.errors import InputError

MOST_STAGES = 16
_TOLERANCE = 1e-7
_TURNS = np.geomspace(0.01, 3, 100)
"""The angles ω·Δt by which a wave may turn in one step."""
Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, init=False)
class Tableau:
    """A pair of Butcher matrices, by rows. Entries missing from the end of a row are 0.

    The last stage is the new state, so the last rows are also the weights. A pair that does not qualify is refused.
    """

    explicit: Rows
    implicit: Rows
    name: str = field(compare=False)

    def __init__(
        self, explicit: Sequence[Sequence[float]], implicit: Sequence[Sequence[float]], name: str = "custom"
    ) -> None:
        object.__setattr__(self, "explicit", _square("explicit", explicit))
        object.__setattr__(self, "implicit", _square("implicit", implicit))
        object.__setattr__(self, "name", name)
        if problem := self._problem():
            raise InputError(f"scheme.time: {problem}")

    @property
    def matrices(self) -> tuple[Array, Array]:
        """(ã, a)."""
        return np.array(self.explicit), np.array(self.implicit)

    @property
    def stages(self) -> int:
        return len(self.implicit)

    @property
    def implicit_stages(self) -> range:
        """The stages that need a solve. A first stage with a = 0 is the old state."""
        return range(self.implicit[0][0] == 0, self.stages)

    @property
    def type(self) -> str:
        """'A' if every stage is implicit; else 'ARS' if the first implicit column is zero, and 'CK' if not."""
        return "A" if self.implicit[0][0] else "CK" if any(row[0] for row in self.implicit) else "ARS"

    @property
    def order(self) -> int:
        """The order of the pair, coupling conditions included, checked up to 4."""
        return _order(self.matrices)

    @property
    def explicit_order(self) -> int:
        """That of the explicit part, which is all that counts in the incompressible limit."""
        return _order(self.matrices[:1])

    @functools.cached_property
    def has_weak_stage_order(self) -> bool:
        """Whether the defect of the inner stages, r = (Ã − A)c, never reaches the result, so that the error in time
        does not stall near ε². It does not if both sets of weights, and the last stage, are blind to each Aⁿr."""
        explicit, implicit = self.matrices
        c = implicit.sum(axis=1)
        defects = [np.linalg.matrix_power(implicit, n) @ (explicit - implicit) @ c for n in range(self.stages)]
        seen = np.array([explicit[-1], implicit[-1], np.eye(self.stages)[-1]]) @ np.transpose(defects)
        return bool(np.abs([*seen.flat, *(explicit.sum(axis=1) - c)]).max() < _TOLERANCE)

    @functools.cached_property
    def explicit_limit(self) -> float:
        """The largest |λ|·Δt at which the explicit part lets no decay or rotation at the rate λ grow by 1% a step."""
        sizes = np.linspace(0, 2 * self.stages, 400 * self.stages)
        z = np.outer(sizes, np.exp(1j * np.pi * np.linspace(0.5, 1, 10)))
        return float(sizes[np.argmax(np.abs(_amplification(self.matrices[0], z)).max(axis=1) > 1.01) - 1])

    @functools.cached_property
    def _wave_errors(self) -> tuple[Array, Array]:
        """In each radian, for each of the `_TURNS`: the share of a wave's energy that the explicit part takes or adds,
        and the error of the implicit part in its amplitude and phase."""
        explicit, implicit = (_amplification(matrix, 1j * _TURNS) for matrix in self.matrices)
        lost = np.abs(1 - np.abs(explicit) ** 2) / _TURNS
        wrong = np.abs(implicit - np.exp(1j * _TURNS)) / _TURNS
        return np.maximum.accumulate(lost), np.maximum.accumulate(wrong)

    def turn_of_a_carried_wave(self, loss: float) -> float:
        """The largest ω·Δt at which a wave that the flow carries loses at most this share of its energy a radian."""
        return float(np.interp(loss, self._wave_errors[0], _TURNS))

    def turn_of_sound(self, error: float) -> float:
        """The largest ω·Δt at which sound gains at most this relative error a radian."""
        return float(np.interp(error, self._wave_errors[1], _TURNS))

    def __str__(self) -> str:
        return f"{self.name} (type {self.type}, order {self.order}{', weak stage order' * self.has_weak_stage_order})"

    def _problem(self) -> str | None:
        explicit, implicit = self.matrices
        if explicit.shape != implicit.shape:
            return (
                f"the explicit matrix has {len(explicit)} rows and the implicit one {len(implicit)}. Make them equal."
            )
        if np.triu(explicit).any():
            return "the explicit matrix must be strictly lower triangular: zero on and above its diagonal."
        if np.triu(implicit, 1).any():
            return "the implicit matrix must be lower triangular: zero above its diagonal."
        for label, matrix in (("explicit", explicit), ("implicit", implicit)):
            if abs(matrix[-1].sum() - 1) > _TOLERANCE:
                return (
                    f"the tableau is not globally stiffly accurate (GSA): the last {label} row holds the weights and "
                    f'must sum to 1, not {matrix[-1].sum():.9g}. Write fractions such as "1/3" in full.'
                )
        for i in self.implicit_stages:
            if implicit[i, i] < 1e-6:
                return (
                    f"the implicit diagonal is {implicit[i, i]:g} in row {i + 1}. Each stage divides by it, so it must "
                    "be positive; only the first may be 0."
                )
        return None


def _amplification(matrix: Array, z: Array) -> Array:
    """The factor by which one step of a Butcher matrix multiplies y, if y′ = λy and z = λΔt."""
    stages = np.zeros((len(matrix), *z.shape), complex)
    for i, row in enumerate(matrix):
        stages[i] = (1 + z * np.tensordot(row, stages, 1)) / (1 - z * row[i])
    return np.asarray(stages[-1])


def _order(both: Sequence[Array]) -> int:
    sums = [matrix.sum(axis=1) for matrix in both]
    squares, nested = [c * d for c in sums for d in sums], [matrix @ c for matrix in both for c in sums]
    conditions = (
        [(sums, 2)],
        [(squares, 3), (nested, 6)],
        [
            ([c * d for c in sums for d in squares], 4),
            ([c * d for c in sums for d in nested], 8),
            ([matrix @ c for matrix in both for c in squares], 12),
            ([matrix @ c for matrix in both for c in nested], 24),
        ],
    )
    for order, trees in enumerate(conditions, start=1):
        if any(abs(m[-1] @ c - 1 / density) > _TOLERANCE for cs, density in trees for c in cs for m in both):
            return order
    return 4


def _square(label: str, rows: Any) -> Rows:
    key, lists = f"scheme.time.{label}", (list, tuple, np.ndarray)
    if not isinstance(rows, lists) or not all(isinstance(row, lists) for row in rows):
        raise InputError(f"{key} must be a list of rows, such as [[0, 0], [1, 0]].")
    if not 2 <= len(rows) <= MOST_STAGES:
        raise InputError(f"{key} has {len(rows)} rows, but must have from 2 to {MOST_STAGES}.")
    if any(len(row) > len(rows) for row in rows):
        raise InputError(f"{key} must be square, but has {len(rows)} rows and a longer row.")
    return tuple((*(checks.real(key, entry) for entry in row), *[0.0] * (len(rows) - len(row))) for row in rows)


def _second_order(name: str, c: float) -> Tableau:
    gamma = (c - 1 / 2) / (c - 1)
    return Tableau([[0], [c], [1 - 1 / (2 * c), 1 / (2 * c)]], [[0], [0, c], [0, 1 - gamma, gamma]], name)


TABLEAUX = {
    tableau.name: tableau
    for tableau in (
        Tableau([[0], [1]], [[0], [0, 1]], "euler"),
        _second_order("gsa2", 2.25),
        _second_order("ars222", 1 - 1 / math.sqrt(2)),
        Tableau(
            [[0], [1 / 2], [11 / 18, 1 / 18], [5 / 6, -5 / 6, 1 / 2], [1 / 4, 7 / 4, 3 / 4, -7 / 4]],
            [[0], [0, 1 / 2], [0, 1 / 6, 1 / 2], [0, -1 / 2, 1 / 2, 1 / 2], [0, 3 / 2, -3 / 2, 1 / 2, 1 / 2]],
            "ars443",
        ),
        Tableau(
            [[0], [3 / 5], [-11 / 96, 35 / 96], [-17 / 15, 16 / 21, 48 / 35], [1 / 9, 125 / 252, 16 / 63, 5 / 36]],
            [[0], [0, 3 / 5], [0, -5 / 8, 7 / 8], [0, -17 / 14, 12 / 7, 1 / 2], [0, 25 / 84, 32 / 63, -5 / 36, 1 / 3]],
            "gsa43",
        ),
        Tableau(
            [
                [0],
                [0.5077465179296488],
                [-0.08815295438908606, 0.41388478982488214],
                [-0.2756781759456312, 0.2479517909987386, 0.8584812878181284],
                [0.13120527549752237, 0.35202520756483463, -0.29546665150127815, 0.045072494169279165],
                [0.028950050468973847, 0.2692769786137194, -0.2830511836840143, 0.37826470749171814, 0.606559447109603],
            ],
            [
                [0],
                [0, 0.5077465179296488],
                [0, -0.05588189622189634, 0.38161373165769247],
                [0, 0.13829575387789195, 0.24834495174232174, 0.4441141972510221],
                [0, 0.1442755335622662, -0.16264243412114723, -0.33115186422118664, 0.5823550905104257],
                [
                    0,
                    0.40154610095775145,
                    0.33077387782947776,
                    -0.2451651550593323,
                    0.1574634496315507,
                    0.35538172664055245,
                ],
            ],
            "gsa54",
        ),
        Tableau(
            [[0], [1], [4 / 9, 2 / 9], [1 / 4, 0, 3 / 4], [1 / 4, 0, 3 / 4]],
            [[0], [1 / 2, 1 / 2], [5 / 18, -1 / 9, 1 / 2], [1 / 2, 0, 0, 1 / 2], [1 / 4, 0, 3 / 4, -1 / 2, 1 / 2]],
            "bpr353",
        ),
        Tableau(
            [[0], [1 / 3], [1], [1 / 2, 0, 1 / 2]],
            [[1 / 2], [1 / 6, 1 / 2], [-1 / 2, 1 / 2, 1 / 2], [3 / 2, -3 / 2, 1 / 2, 1 / 2]],
            "dp1a242",
        ),
        Tableau([[0], [0], [0, 1], [0, 1 / 2, 1 / 2]], [[2], [-2, 2], [0, -1, 2], [0, 1 / 2, -3 / 2, 2]], "dp2a242"),
    )
}


def as_tableau(choice: str | Tableau | Mapping[str, Any]) -> Tableau:
    """From a name, or from a table with the keys `explicit` and `implicit`."""
    if isinstance(choice, Tableau):
        return choice
    if isinstance(choice, Mapping):
        if set(choice) != {"explicit", "implicit"}:
            raise InputError(f"scheme.time needs exactly the keys explicit and implicit, not {', '.join(choice)}.")
        return Tableau(choice["explicit"], choice["implicit"])
    return TABLEAUX[checks.choice("scheme.time", choice, TABLEAUX)]
