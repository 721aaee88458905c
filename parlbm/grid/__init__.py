"""The box and its axes, its division among the ranks, and ghost exchange."""

from parlbm.grid.box import Grid

__all__ = ["Grid"]
