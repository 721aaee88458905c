"""Where a rank's time goes, and how much it communicates. The phases are also events in PETSc's -log_view."""

from collections import Counter
from time import perf_counter

from parlbm.parallel.runtime import PETSc

PHASES = ("stencils", "helmholtz", "exchange", "output", "planning", "idle", "other")
"""Planning is the stability analysis, which is made a few times in a run and does not grow with the grid."""


class Profile:
    """Seconds per phase, each without the phases nested in it, and counts of messages, bytes and reductions."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = dict.fromkeys(PHASES, 0.0)
        self.counts: Counter[str] = Counter()
        self._active = ["other"]
        self._since = perf_counter()

    def phase(self, name: str) -> "Phase":
        return Phase(self, name)

    def reset(self) -> None:
        self.seconds = dict.fromkeys(self.seconds, 0.0)
        self.counts.clear()
        self._since = perf_counter()

    def settle(self) -> None:
        """Book the time since the last change of phase."""
        now = perf_counter()
        self.seconds[self._active[-1]] += now - self._since
        self._since = now


class Phase:
    """A reusable context that books its time to one phase."""

    def __init__(self, profile: Profile, name: str) -> None:
        self._profile, self._name = profile, name
        self._event = PETSc.Log.Event(f"LBM{name.capitalize()}")

    def __enter__(self) -> None:
        self._profile.settle()
        self._profile._active.append(self._name)
        self._event.begin()

    def __exit__(self, *exception: object) -> None:
        self._event.end()
        self._profile.settle()
        self._profile._active.pop()
