"""What can go wrong, and the exit status that each kind maps to."""

import difflib
from collections.abc import Iterable


class ParlbmError(Exception):
    """An error whose message is written for the user, so it needs no traceback."""

    status = 3


class InputError(ParlbmError, ValueError):
    """Bad input or set-up. Nothing was computed or overwritten."""

    status = 2


class GridError(InputError):
    """A refusal that more cells may lift."""


class RunError(ParlbmError, RuntimeError):
    """The run failed: blow-up, solver or disk. What was written before is intact."""


class NotFiniteError(RunError):
    """A field holds an infinity or a NaN."""


class ParlbmWarning(UserWarning):
    """The run goes on, but its result may not be what the user wants."""


class GridWarning(ParlbmWarning):
    """One that may not hold on other cells."""


class ResolutionWarning(GridWarning):
    """The grid was too coarse for the flow."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: its nearest match, or else the choices."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower()[:100], names, n=1)
    if sum(name[:-1] == word.lower() for name in names) > 1:  # as for u among u1 and u2
        nearest = []
    return f"Did you mean '{names[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(names.values())}."


def cause(error: BaseException) -> str:
    """A one-line reason from a library's exception."""
    return getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
