"""What is read off a run without changing it: fields, diagnostics, and the signs that it has gone wrong."""
