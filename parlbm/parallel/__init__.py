"""The MPI job as a whole: loading the libraries, failing together, and accounting for time and messages."""
