"""The pictures of `parlbm plot`, one kind to a file."""
