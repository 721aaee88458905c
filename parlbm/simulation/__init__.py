"""A simulation: its clock, step size, initial data, fields and callbacks. It prints nothing and writes no file."""
