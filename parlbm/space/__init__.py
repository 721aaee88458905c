"""Discretisations in space: their weights, and the operators that the stage routine calls."""
