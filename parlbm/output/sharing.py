"""Seeing that all ranks reach the same files. A collective open that fails on only some of them never returns."""

import contextlib
import socket
from pathlib import Path

from parlbm.errors import InputError, ParlbmError, RunError, cause
from parlbm.output import files
from parlbm.parallel.failure import on_root, together
from parlbm.parallel.runtime import Comm


def partial(comm: Comm, path: Path) -> Path:
    """Collective. A new partial file for `path`, with the same name on every rank."""
    return path.with_name(comm.bcast(files.partial(path).name))


def check_file(comm: Comm, path: Path, kind: type[ParlbmError] = RunError) -> None:
    """Collective. Rank 0 has just made `path`, under a name that no other file has."""
    with together(comm, f"open '{path}'", kind):
        try:
            path.open("r+b").close()
        except OSError as error:
            raise kind(
                f"Rank {comm.rank}, on {socket.gethostname()}, cannot open the file that rank 0 made in "
                f"'{path.parent}' ({cause(error)}). Give --output an absolute path on a file system that all "
                "nodes share."
            ) from None


def check_directory(comm: Comm, directory: Path) -> None:
    """Collective. Refuse an existing directory that is not the same for all ranks."""
    probe = partial(comm, directory / "probe")
    try:
        on_root(comm, f"use the output directory '{directory}'", probe.touch, InputError)
        check_file(comm, probe, InputError)
    finally:
        if comm.rank == 0:
            with contextlib.suppress(OSError):
                probe.unlink()
