"""The output directory: writing it during a run, resuming from it, and reading it back."""
