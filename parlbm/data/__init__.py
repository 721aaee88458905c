"""The user's arrays and data files, read as they describe themselves and laid over the box. No communication."""
