"""Compiled loops over plain arrays. Nothing here knows of MPI or PETSc.

A field is a C-contiguous array indexed [y, x] with `g` ghost cells on every side. Weights arrive as tuples,
whose length is part of the compiled type, so the loops over them unroll and the loop over x vectorises.
"""
