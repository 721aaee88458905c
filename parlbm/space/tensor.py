"""Fields with tensor indices, and their linear combinations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from parlbm.kernels.formula import Value, total
from parlbm.lattice import Kind

Entry = Any
"""One component at one cell: a formula, or whatever else the basis computes with."""


class Tensor:
    """Σ weight·term, where each term has an entry per component of `kind`.

    Sums and multiples only combine the weights. So a recurrence between stages, written as in the paper, collapses
    to one weight for each field that was stored.
    """

    __array_ufunc__ = None

    def __init__(self, kind: Kind, terms: dict[tuple[Entry, ...], Value] | None = None) -> None:
        self.kind, self.terms = kind, {term: weight for term, weight in (terms or {}).items() if weight != 0}

    @classmethod
    def of(cls, kind: Kind, entries: Iterable[Entry]) -> Tensor:
        return cls(kind, {tuple(entries): 1.0})

    @classmethod
    def build(cls, kind: Kind, entry: Callable[..., Entry]) -> Tensor:
        """From a function of a component's indices."""
        return cls.of(kind, (entry(*indices) for indices in kind))

    @functools.cached_property
    def entries(self) -> list[Entry]:
        return [total(weight * term[n] for term, weight in self.terms.items()) for n in range(len(self.kind))]

    def at(self, *indices: int) -> Entry:
        """With two indices the tensor is symmetric, and the diagonal entry that is not stored cancels the trace."""
        if (key := tuple(sorted(indices))) in self.kind:
            return self.entries[self.kind.index(key)]
        return -total(entry for (i, j), entry in zip(self.kind, self.entries, strict=True) if i == j)

    def parts(self) -> list[Tensor]:
        """Each component by itself."""
        return [Tensor.of((indices,), [entry]) for indices, entry in zip(self.kind, self.entries, strict=True)]

    def __add__(self, other: Tensor) -> Tensor:
        return Tensor(self.kind, self.terms | {term: self.terms.get(term, 0.0) + w for term, w in other.terms.items()})

    def __sub__(self, other: Tensor) -> Tensor:
        return Tensor(self.kind, self.terms | {term: self.terms.get(term, 0.0) - w for term, w in other.terms.items()})

    def __rmul__(self, factor: Value) -> Tensor:
        return Tensor(self.kind, {term: factor * weight for term, weight in self.terms.items()})

    def __truediv__(self, divisor: Value) -> Tensor:
        return (1 / divisor) * self


def weighted(weights: Sequence[float], tensors: Sequence[Tensor], kind: Kind) -> Tensor:
    """Σ_j weights[j]·tensors[j], over the tensors that there are so far."""
    return sum((w * tensor for w, tensor in zip(weights, tensors, strict=False) if w), Tensor(kind))
