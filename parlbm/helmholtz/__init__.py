"""Solvers for (σ − Δ)x = b on the periodic box, for the mean-free part of x."""
