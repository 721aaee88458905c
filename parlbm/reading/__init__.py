"""Opening HDF5 files without locks, which NFS and Lustre may not grant, and without hanging on a damaged one."""

import os
from pathlib import Path

import h5py

from parlbm.reading import heaps

_SIEVE_BYTES = 512
"""HDF5 fetches this much for any shorter piece. Its default, 64 KiB, is many times a patch's row; with none at all,
a strided read would make a system call for each number."""


def without_locks() -> dict[str, bool]:
    """Keywords for `h5py.File`. An HDF5 that lacks this setting looks at the environment whenever it opens a file."""
    version = tuple(h5py.version.hdf5_version_tuple)
    if version >= (1, 12, 1) or (1, 10, 7) <= version < (1, 11):
        return {"locking": False}
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    return {}


def open_hdf5(path: Path) -> h5py.File:
    """An existing file, to read on one rank. If parlbm wrote it, damage to its structure raises OSError here."""
    file = open_unchecked(path)
    try:
        if "format_version" in file.attrs:
            heaps.check(file, Path(path))
    except BaseException:
        file.close()
        raise
    return file


def open_unchecked(path: Path, writable: bool = False) -> h5py.File:
    """Readers need no lock: parlbm never changes an HDF5 file that has its final name."""
    try:
        return _open(path, writable, unlocked=bool(without_locks()))
    except OSError as error:
        if "locking flag" not in str(error):
            raise
    return _open(path, writable, unlocked=False)  # this process has it open already, and HDF5 insists on that setting


def _open(path: Path, writable: bool, unlocked: bool) -> h5py.File:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(_SIEVE_BYTES)
    if unlocked:
        access.set_file_locking(False, ignore_when_disabled=False)
    return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDWR if writable else h5py.h5f.ACC_RDONLY, access))
