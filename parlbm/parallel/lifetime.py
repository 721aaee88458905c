"""Destroying PETSc objects on all ranks at once, also for owners that were dropped without being closed."""

import atexit
import weakref
from contextlib import ExitStack

import numpy as np

from parlbm.parallel.runtime import MPI, Comm

_open: list[tuple[weakref.ref[object], Comm, ExitStack]] = []


def register(owner: object, comm: Comm) -> ExitStack:
    """A stack for the clean-up of `owner`, whose callbacks must not refer to the owner itself. Collective.

    Python frees an object at a different moment on each rank, so the stacks of earlier owners on this communicator
    are closed here, where the ranks can agree on which of them are gone.
    """
    earlier = [entry for entry in _open if entry[1] == comm]
    gone = np.array([reference() is None for reference, _, _ in earlier], dtype=np.intc)
    comm.Allreduce(MPI.IN_PLACE, gone, op=MPI.MIN)
    for (_, _, stack), everywhere in zip(earlier, gone, strict=True):
        if everywhere:
            stack.close()
    stack = ExitStack()
    _open.append((weakref.ref(owner), comm, stack))
    stack.callback(_forget, stack)
    return stack


def _forget(stack: ExitStack) -> None:
    _open[:] = [entry for entry in _open if entry[2] is not stack]


@atexit.register
def _close_all() -> None:
    """PETSc itself finalises only after Python has gone, too late for objects that call back into Python."""
    while _open and not MPI.Is_finalized():
        _open[0][2].close()
