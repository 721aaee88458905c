"""Making sure that a file's bytes will fit on its disk, before a library that handles a full disk badly writes them."""

import ctypes
import errno
import os
import shutil
from pathlib import Path


def reserve(path: Path, size: int) -> None:
    """Raise OSError unless `path` can grow to `size` bytes. Its blocks are set aside where that is possible."""
    path.touch()
    with path.open("r+b") as file:
        while (code := _allocate(file.fileno(), size)) == errno.EINTR:
            pass
    if code in (errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
        disk = shutil.disk_usage(path)  # some file systems report no size at all
        code = errno.ENOSPC if disk.total and disk.free < size - 512 * path.stat().st_blocks else 0
    if code:
        raise OSError(code, os.strerror(code), str(path))


def _allocate(descriptor: int, size: int) -> int:
    """0 or an errno. Not `os.posix_fallocate`: where the file system lacks the call, glibc writes to every block."""
    libc = ctypes.CDLL(None, use_errno=True)
    fallocate = getattr(libc, "fallocate64", None) or getattr(libc, "fallocate", None)
    if fallocate is None:
        return errno.ENOSYS
    return ctypes.get_errno() if fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) else 0
