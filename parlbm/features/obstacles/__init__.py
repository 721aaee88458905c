"""Solid bodies in the flow, and the forces on them."""
