"""Signals that ask a run to stop. The handler only takes note: one rank alone cannot write a checkpoint."""

import importlib
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
received: list[int] = []
_plain = importlib.import_module("_signal")
"""`signal` without its conversions to enumerations, which would cost each step some 15 µs."""
_INSISTING = 3
"""This many presses of Ctrl-C act at once, since the user's own code may be stuck."""


def _note(number: int, frame: FrameType | None) -> None:
    received.append(number)


def listen() -> Callable[[], None]:
    """Install the handlers. Returns a function that puts the old ones back."""
    before = {number: signal.signal(number, _note) for number in STOP_SIGNALS}
    for number in STOP_SIGNALS:
        signal.siginterrupt(number, False)  # MPI-IO would take an interrupted system call for a failure

    def restore() -> None:
        received.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)

    return restore


class Interrupt:
    """Within `with`, Ctrl-C is held back until `deliver` passes it to the handler that was there before."""

    def __init__(self, alone: bool) -> None:
        self._alone, self._depth = alone, 0
        self._handler: Any = None
        self.presses = 0
        """On this rank."""
        self.agreed = False
        """Whether every rank knows of one."""

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth > 1:
            return
        self._holds = False
        if threading.current_thread() is threading.main_thread():  # no other gets signals, or may set handlers
            handler = _plain.getsignal(signal.SIGINT)
            if callable(handler) and handler is not _note and handler != self._hold:
                self._handler, self._holds = handler, True
                _plain.signal(signal.SIGINT, self._hold)
                if not self._alone:
                    signal.siginterrupt(signal.SIGINT, False)

    def _hold(self, number: int, frame: FrameType | None) -> None:
        self.presses += 1
        if self.presses >= _INSISTING or not self._depth:
            self.deliver()

    def deliver(self) -> None:
        self.presses, self.agreed = 0, False
        (self._handler or signal.default_int_handler)(signal.SIGINT, None)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._depth -= 1
        if self._depth:
            return
        if self._holds and (current := _plain.signal(signal.SIGINT, self._handler)) != self._hold:
            _plain.signal(signal.SIGINT, current)  # a callback has set its own
        if kind:
            self.presses = 0
        elif self.presses and self._alone:  # on several ranks it waits for the next step, where they all learn of it
            self.deliver()
