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
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps

from parlbm.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and no reference count stands in the vectoriser's way.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}

notes = logging.getLogger("parlbm.kernels")
"""Says that a run is compiling. All ranks but one switch it off."""

if numba.config.CPU_NAME and numba.config.CPU_FEATURES is None:
    # Numba would add each node's own features to those of the named processor.
    os.environ["NUMBA_CPU_FEATURES"] = ""
    numba.config.reload_config()


@functools.cache
def processor() -> tuple[str, str]:
    """LLVM's name of what kernels are compiled for, and its further features: this one, or NUMBA_CPU_NAME."""
    features = numba.config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    return numba.config.CPU_NAME or binding.get_host_cpu_name(), features or ""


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


class _WithoutProbe:
    """Numba tries a directory by making a file in it, for each kernel on each rank. This asks for the permission."""

    get_cache_path: Callable[[], str]

    def ensure_cache_path(self) -> None:
        if not os.path.isdir(path := self.get_cache_path()):
            os.makedirs(path, exist_ok=True)
        if not os.access(path, os.W_OK | os.X_OK):
            raise PermissionError(path)


class _Locators(CompileResultCacheImpl):
    _locator_classes = tuple(
        type(kind.__name__, (_WithoutProbe, kind), {}) for kind in CompileResultCacheImpl._locator_classes
    )


class _Cache(FunctionCache):
    _impl_class = _Locators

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
