"""The state at the start, from expressions, arrays, files or random numbers."""
