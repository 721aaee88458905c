"""A viscosity that varies: models of unresolved eddies, and the user's own law."""
