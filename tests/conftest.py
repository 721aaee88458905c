"""Tests marked `mpi` run inside mpirun. Those under jobs/ start jobs of their own, and the rest run on one rank."""

from parlbm.parallel import environment

environment.use_one_thread()
