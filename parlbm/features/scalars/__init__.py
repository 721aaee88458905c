"""Scalars, such as heat or dye, that the flow carries."""
