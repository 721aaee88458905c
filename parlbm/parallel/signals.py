"""Signals that ask a run to stop. The handler only takes note: one rank alone cannot write a checkpoint."""

import signal
from collections.abc import Callable

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
received: list[int] = []


def listen() -> Callable[[], None]:
    """Install the handlers. Returns a function that puts the old ones back."""
    before = {number: signal.signal(number, lambda number, _: received.append(number)) for number in STOP_SIGNALS}
    for number in STOP_SIGNALS:
        signal.siginterrupt(number, False)  # MPI-IO would take an interrupted system call for a failure

    def restore() -> None:
        received.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)

    return restore
