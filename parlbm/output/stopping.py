"""The ways in which a run is asked to stop early."""

import contextlib
import math
import os
import re
import signal
import subprocess
import time
from pathlib import Path

from parlbm.errors import InputError
from parlbm.output.files import STOP
from parlbm.parallel import signals
from parlbm.parallel.environment import wall_seconds

REASONS = (None, "wall time", *(signal.Signals(number).name for number in signals.STOP_SIGNALS), "stop file")
"""Ranks agree on a reason by the largest index."""


def parse_duration(text: str) -> float:
    """Seconds, from H:MM:SS or D-H:MM:SS."""
    match = re.fullmatch(r"(?:([0-9]{1,6})-)?([0-9]{1,9}):([0-5]?[0-9]):([0-5]?[0-9])", text.strip())
    if not match:
        raise InputError(f"The wall time '{text:.40}' is not H:MM:SS. Write 1:30:00 for an hour and a half.")
    return sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))


def slurm_seconds_left() -> float | None:
    """Infinite outside Slurm and without a limit; None if Slurm does not say."""
    job = os.environ.get("SLURM_JOB_ID", "")
    if not job.isdigit():
        return math.inf
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):  # one task's job id also stands for its whole array
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    with contextlib.suppress(OSError, subprocess.SubprocessError, InputError):  # squeue knows of an extended limit
        reply = subprocess.run(["squeue", "-h", "-j", job, "-o", "%L"], capture_output=True, text=True, timeout=20)
        left = reply.stdout.strip().partition("\n")[0]
        return math.inf if left == "UNLIMITED" else parse_duration(f"0:{left}" if left.count(":") == 1 else left)
    end = os.environ.get("SLURM_JOB_END_TIME", "")  # from Slurm 23.02; also there in a container without squeue
    return int(end) - time.time() if end.isdigit() else None


class StopWatch:
    """What this rank knows of a request to stop. Only rank 0 looks at the clock and the file."""

    def __init__(self, directory: Path, deadline: float, is_root: bool) -> None:
        self._file, self._deadline, self._is_root = directory / STOP, deadline, is_root
        self._last = wall_seconds()
        self.write_seconds = 0.0
        """The longest that a snapshot or checkpoint has taken."""

    def reason(self) -> int:
        """An index into REASONS. Called after each step."""
        now = wall_seconds()
        step, self._last = now - self._last, now
        if self._is_root and self._file.exists():
            return REASONS.index("stop file")
        if signals.received:
            return REASONS.index(signal.Signals(signals.received[0]).name)
        # Leave room for one more step and the checkpoint, which is a few snapshots large and is read back.
        if self._is_root and now + 2 * step + 6 * self.write_seconds >= self._deadline:
            return REASONS.index("wall time")
        return 0

    def acknowledge(self) -> None:
        """A request that has been met must not stop the resumed run too."""
        signals.received.clear()
        if self._is_root:
            self._file.unlink(missing_ok=True)
