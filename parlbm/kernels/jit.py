"""Numba's options for parlbm, and a disk cache that any number of processes can fill at once."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from parlbm.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and no reference count stands in the vectoriser's way.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}

notes = logging.getLogger("parlbm.kernels")
"""Says that a run is compiling. All ranks but one switch it off."""


@functools.cache
def _announce() -> None:
    notes.info("Compiling kernels for this processor. Later runs find them in the cache.")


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

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            _announce()
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only cache costs time, not the run
            super().save_overload(signature, data)


@functools.cache
def _loops() -> _FilePerSignature | None:
    try:
        return _Cache(cached)._cache_file
    except RuntimeError:  # Numba found no directory that it may write to
        return None


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """The machine code that `build` makes, kept beside Numba's."""
    files = _loops()
    code = files.load(name) if files else None
    if code is None:
        _announce()
        code = build()
        with contextlib.suppress(OSError):
            if files:
                files.save(name, code)
    return bytes(code)


def kernel(function: Function) -> Function:
    """A loop called from Python."""
    compiled = numba.njit(fastmath={"contract"}, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Numba found no directory that it may write to
        compiled._cache = _Cache(function)
    return compiled


def inline(function: Function) -> Function:
    """A piece of a kernel."""
    return numba.njit(fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@inline
def at(a: Array, j: int, i: int) -> float:
    """a[j, i]. Unsigned indices spare the test for negative ones, which would stop vectorisation."""
    return a[np.uintp(j), np.uintp(i)]


@inline
def put(a: Array, j: int, i: int, value: float) -> None:
    a[np.uintp(j), np.uintp(i)] = value


@inline
def add(a: Array, j: int, i: int, value: float) -> None:
    a[np.uintp(j), np.uintp(i)] += value
