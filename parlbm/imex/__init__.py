"""IMEX Runge–Kutta time stepping: tableaux as data, one stage routine, and its linear stability."""
