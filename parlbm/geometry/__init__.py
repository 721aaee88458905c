"""Bodies, the solid that they make on the grid, and which cells the fluid connects."""
