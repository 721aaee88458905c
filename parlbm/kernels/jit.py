"""Numba's options for parlbm, and a disk cache that any number of processes can fill at once."""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and no reference count stands in the vectoriser's way.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}


@functools.cache
def _sources() -> str:
    """A digest of every kernel's source, since a kernel inlines helpers from other files."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _FilePerSignature:
    """Stands in for Numba's numbered files, whose shared index can pair a signature with another writer's code."""

    def __init__(self, directory: str, name: str) -> None:
        self._directory, self._name = Path(directory), name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__, _sources())).encode()).hexdigest()
        return self._directory / f"{self._name}-{digest[:24]}.nbc"

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        digest, payload = stored[:32], stored[32:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == digest else None

    def save(self, key: Any, data: Any) -> None:
        payload, partial = dumps(data), self._directory / f"{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(partial, self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """There is no index to empty."""


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _FilePerSignature(self.cache_path, f"{function.__module__}.{function.__name__}")

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only cache costs time, not the run
            super().save_overload(signature, data)


def _compile(function: Function, fastmath: set[str]) -> Function:
    compiled = numba.njit(fastmath=fastmath, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Numba found no directory that it may write to
        compiled._cache = _Cache(function)
    return compiled


def kernel(function: Function) -> Function:
    """A loop called from Python."""
    return _compile(function, {"contract"})


def reduction(function: Function) -> Function:
    """A kernel that may reorder its sums, which lets them vectorise."""
    return _compile(function, {"contract", "reassoc", "nsz"})


def inline(function: Function) -> Function:
    """A piece of a kernel."""
    return numba.njit(fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
