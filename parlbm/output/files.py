"""The names in an output directory, and replacing a file so that a kill leaves either the old or the new one."""

import contextlib
import itertools
import os
import re
import shutil
import sys
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from parlbm.errors import InputError, ParlbmWarning

if sys.version_info >= (3, 11):
    import tomllib as tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 4
CASE, DIAGNOSTICS, CHECKPOINT, XDMF = "case.toml", "diagnostics.csv", "checkpoint.h5", "fields.xdmf"
AVERAGES, SPECTRA, PROFILES = "averages.h5", "spectra.h5", "profiles.csv"
PREVIOUS_CHECKPOINT, PERMEABILITY = "checkpoint-previous.h5", "permeability.json"
SNAPSHOTS, SLICES, LINES, SURFACES, STOP, LOCK = "snapshots", "slices", "lines", "surfaces", "stop", ".lock"


def snapshot_path(directory: Path, index: int, folder: str = SNAPSHOTS) -> Path:
    return directory / folder / f"{index:06d}.h5"


def snapshot_paths(directory: Path, folder: str = SNAPSHOTS) -> list[Path]:
    found = (path for path in directory.glob(f"{folder}/*.h5") if re.fullmatch(r"[0-9]{6,}", path.stem))
    return sorted(found, key=lambda path: int(path.stem))


def slice_paths(directory: Path) -> list[Path]:
    return snapshot_paths(directory, f"{SLICES}/*")


def table_paths(directory: Path, case: str) -> list[Path]:
    """Those that exist of the lines and the surfaces that a case names."""
    try:
        output = tomllib.loads(case)["output"]
        names = {folder: set(output.get(folder, ())) for folder in (LINES, SURFACES)}
    except (ValueError, KeyError, TypeError, AttributeError):
        return []
    return [
        path for folder in names for path in sorted(directory.glob(f"{folder}/*.csv")) if path.stem in names[folder]
    ]


def run_files(directory: Path) -> list[Path]:
    """What a run has written there. The checkpoint comes first and the case last, the safe order for removal."""
    named = [directory / CHECKPOINT, directory / XDMF, *snapshot_paths(directory), directory / DIAGNOSTICS]
    if (directory / CASE).exists():  # or they are the user's
        named += [directory / name for name in (PREVIOUS_CHECKPOINT, AVERAGES, SPECTRA)]
        with contextlib.suppress(OSError):  # and so are these, beside a run that did not ask for them
            case = (directory / CASE).read_bytes()
            named += [directory / PROFILES] * (b"[output.profiles]" in case)
            named += slice_paths(directory) if b"[output.slices." in case else []
            named += table_paths(directory, case.decode("utf-8-sig", "replace"))
    return [path for path in (*named, directory / CASE) if path.exists()]


def partial(path: Path) -> Path:
    """Where to write `path` until it is complete.

    The name is new each time. An NFS client may remember which file an earlier name led to, now the published one.
    """
    return path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}.parlbm-part")


def remove_partial_files(directory: Path) -> None:
    """Also the side files that MPI-IO keeps next to an open file."""
    for folder in (
        directory,
        *(directory / name for name in (SNAPSHOTS, LINES, SURFACES)),
        *directory.glob(f"{SLICES}/*/"),
    ):
        for path in folder.glob(".*.parlbm-part*"):
            path.unlink(missing_ok=True)


def publish(written: Path, path: Path) -> None:
    """Force a partial file to disk, then give it its name."""
    _sync(written)
    os.replace(written, path)
    with contextlib.suppress(OSError):  # some file systems cannot sync a directory
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A partial file, which becomes `path` if the block ends well."""
    written = partial(path)
    try:
        yield written
        publish(written, path)
    finally:
        written.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    with writing(path) as written, written.open("w", encoding="utf-8") as file:
        yield file


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def duplicate(source: Path, path: Path) -> None:
    """Give a file a second name, before another takes its first."""
    with writing(path) as written:
        try:
            os.link(source, written)
        except OSError:  # a file system without hard links
            shutil.copyfile(source, written)


def earlier(path: Path) -> Path:
    """A free name for a file that is about to be replaced."""
    return next(p for n in itertools.count(1) if not (p := path.with_stem(f"{path.stem}-earlier-{n}")).exists())


def keep_aside(path: Path, why: str) -> None:
    """Save a file that holds something which its replacement will not, and say so."""
    duplicate(path, aside := earlier(path))
    warnings.warn(f"'{path}' {why}. The file as it was is kept as '{aside.name}'.", ParlbmWarning, stacklevel=2)


def check_format(path: Path, attributes: Any) -> None:
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"'{path}' has format version {version}, but this parlbm reads up to {FORMAT_VERSION}. Upgrade parlbm."
        )
