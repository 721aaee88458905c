"""The boundary conditions on the sides of the box. kinds.py has a class for each."""
