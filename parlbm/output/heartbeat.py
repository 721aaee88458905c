"""A small process that touches a lock file for as long as its parent lives.

A thread would fall silent whenever the parent waits inside PETSc, which keeps Python's interpreter lock. This file is
also that process's script, so it imports only the standard library.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys


def start(path: str, text: str, period: float) -> subprocess.Popen[bytes]:
    """Touch `path` every `period` seconds, whenever it holds `text`."""
    command = [sys.executable, "-I", "-S", __file__, path, text, str(period), str(os.getpid())]
    # The child inherits the mask. A request to stop may go to the whole job, which then has a checkpoint to write.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1))
    try:
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def stop(process: subprocess.Popen[bytes]) -> None:
    with process:
        process.kill()


def _beat(path: str, text: str, period: float, parent: int) -> None:
    """The parent's death closes the pipe, unless a fork of the parent holds it too."""
    while not select.select([sys.stdin], [], [], period)[0] and os.getppid() == parent:
        with contextlib.suppress(OSError), open(path, errors="replace") as file:
            if file.read(len(text) + 1) == text:
                os.utime(path)


if __name__ == "__main__":
    _beat(sys.argv[1], sys.argv[2], float(sys.argv[3]), int(sys.argv[4]))
