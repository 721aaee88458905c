"""One job per directory, without the file locks that NFS and Lustre may lack.

The lock is a file that names its owner, who touches it regularly. On the owner's machine a lock is dead when the
process is. From elsewhere it is dead when it has not been touched for a while.
"""

import contextlib
import json
import os
import socket
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from parlbm.errors import InputError
from parlbm.output import heartbeat
from parlbm.output.files import LOCK

HEARTBEAT, SILENCE = 2.0, 30.0
_DYING = 2.0
"""Ranks outlive a killed mpirun by about a second."""


def _machine() -> str:
    """Processes that agree on this see the same process ids."""
    name = socket.gethostname()
    with contextlib.suppress(OSError):
        name += Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return name


def _started(pid: int) -> float | None:
    """When a living process started, counted from boot so that a change of the clock does not matter."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


class DirectoryLock:
    def __init__(self, directory: Path) -> None:
        self._path = directory / LOCK
        me = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid(), "started": _started(os.getpid())}
        self._text = json.dumps(me | {"token": uuid.uuid4().hex})
        try:
            self._write("x")
        except FileExistsError:
            self._take_over()
        self._heart = heartbeat.start(str(self._path), self._text, HEARTBEAT)

    def _write(self, mode: str) -> None:
        with self._path.open(mode) as file:
            file.write(self._text)

    def _read(self) -> tuple[str, float]:
        """Opening the file makes NFS fetch its attributes anew."""
        try:
            with self._path.open(errors="replace") as file:
                return file.read(10000), os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return "", 0.0

    def _take_over(self) -> None:
        seen = self._read()
        if self._owner_lives(seen) or self._read()[0] not in (seen[0], ""):
            raise self._refusal()
        self._write("w")
        time.sleep(0.25)  # of two jobs that found the same dead lock, the later write wins
        if self._read()[0] != self._text:
            raise self._refusal()

    def _owner_lives(self, seen: tuple[str, float]) -> bool:
        owner, since = _parse(seen[0]), time.monotonic()
        if owner.get("machine") == _machine():
            while owner["pid"] != os.getpid() and abs((_started(owner["pid"]) or -9) - owner["started"]) < 1.5:
                if time.monotonic() - since > _DYING:
                    return True
                time.sleep(0.05)
            return False
        if time.time() - seen[1] > 10 * SILENCE:  # more than two machines' clocks differ by
            return False
        while time.monotonic() - since < (SILENCE if owner else 2 * HEARTBEAT):
            time.sleep(0.1)
            if (now := self._read()) != seen:
                return bool(now[1])
        return False

    def _refusal(self) -> InputError:
        owner = _parse(self._read()[0])
        return InputError(
            f"'{self._path.parent}' is in use by another parlbm job (process {owner.get('pid', '?')} on "
            f"{owner.get('host', '?')}). Wait for it, stop it, or choose another --output."
        )

    def is_held(self, reclaim: bool) -> bool:
        """With `reclaim`, a lock file that has vanished is written again."""
        if self._heart.poll() is not None:  # someone has killed it
            heartbeat.stop(self._heart)
            self._heart = heartbeat.start(str(self._path), self._text, HEARTBEAT)
        if reclaim and not self._read()[0]:
            self._write("w")
        return self._read()[0] == self._text

    def release(self) -> None:
        heartbeat.stop(self._heart)
        with contextlib.suppress(OSError):
            if self._read()[0] == self._text:
                self._path.unlink()


def _parse(text: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if isinstance(owner := json.loads(text), dict):
            return owner
    return {}
