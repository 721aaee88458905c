"""Turning an error on any rank into one message and the end of the job."""

import atexit
import contextlib
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import TypeVar

from parlbm.errors import ParlbmError, ParlbmWarning, RunError, cause
from parlbm.parallel.runtime import MPI, Comm

Result = TypeVar("Result")
_PATIENCE = 2.0
"""Seconds that a failed rank waits to learn whether all the others failed too."""


@contextlib.contextmanager
def together(comm: Comm, doing: str, kind: type[ParlbmError] = RunError) -> Iterator[None]:
    """Run a block that makes no collective call. If it fails on any rank, raise the same error on all of them."""
    failure: ParlbmError | None = None
    original = None
    try:
        yield
    except ParlbmError as error:
        failure = error
    except Exception as error:
        name = "" if isinstance(error, OSError) else f"{type(error).__name__}: "
        failure, original = kind(f"Cannot {doing}: {name}{cause(error)}."), error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first < comm.size:
        raise comm.bcast(failure, root=first) from original


def on_root(comm: Comm, doing: str, action: Callable[[], Result], kind: type[ParlbmError] = RunError) -> Result:
    """Call `action` on rank 0. Every rank gets its result, or its error."""
    with together(comm, doing, kind):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: Comm, message: str, kind: type[ParlbmWarning] = ParlbmWarning) -> None:
    """Warn once, not once per rank."""
    if comm.rank == 0:
        warnings.warn(message, kind, stacklevel=3)


def fail(error: BaseException) -> int:
    """Report `error` once. Return its exit status if every rank failed; else abort, since the others would hang."""
    world = MPI.COMM_WORLD
    status = error.status if isinstance(error, ParlbmError) else RunError.status
    if world.size == 1 or all_ranks_arrive(world):
        if world.rank == 0:
            _report(error, "")
        world.Barrier()
        return status
    _report(error, f" on rank {world.rank}")
    world.Abort(RunError.status)
    return RunError.status


def all_ranks_arrive(comm: Comm) -> bool:
    """Whether the others have failed too, and call this within a few seconds. If not, the job must end."""
    barrier = comm.Ibarrier()
    # Lower ranks give up sooner, so that one of several failed ranks speaks and ends the rest.
    deadline = time.monotonic() + _PATIENCE * (1 + comm.rank / comm.size)
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _report(error: BaseException, where: str) -> None:
    if isinstance(error, ParlbmError):
        text = f"parlbm: error{where}: {error}\n"
    elif isinstance(error, MemoryError):
        text = f"parlbm: error{where}: out of memory. Use fewer cells or more nodes.\n"
    else:
        text = f"parlbm: error{where}:\n{''.join(traceback.format_exception(error))}"
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    with contextlib.suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _excepthook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    fail(error)  # if it returns, all ranks failed, and Python shuts down as usual: files are flushed, the status is 1


def guard_script() -> None:
    """Make an uncaught exception in a script end every rank."""
    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = _excepthook


def guard_exit(request: SystemExit) -> None:
    """`sys.exit` bypasses the exception hook, and on one rank alone would wait in MPI_Finalize for ever."""
    if MPI.COMM_WORLD.size > 1:
        atexit.unregister(_abort_if_alone)  # one exit may pass several guards
        atexit.register(_abort_if_alone, request)


def _abort_if_alone(request: SystemExit) -> None:
    if not MPI.Is_finalized() and not all_ranks_arrive(MPI.COMM_WORLD):
        _report(RunError(f"sys.exit({request.code!r}) was called during a run."), f" on rank {MPI.COMM_WORLD.rank}")
        MPI.COMM_WORLD.Abort(RunError.status)


@contextlib.contextmanager
def guarding_exit() -> Iterator[None]:
    try:
        yield
    except SystemExit as request:
        guard_exit(request)
        raise
