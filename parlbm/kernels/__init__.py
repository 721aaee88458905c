"""Compiled loops over plain arrays. Nothing here knows of MPI or PETSc.

A field is a C-contiguous array indexed [y, x] or [z, y, x], with the same number of ghost cells on every side.
Stencils are written as a `formula`, which `loop` turns into vector code for any number of dimensions. The few loops
that go by tables of indices are written for Numba.
"""
