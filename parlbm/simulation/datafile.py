"""Initial data in a file: a snapshot or checkpoint, or arrays in an HDF5, .npz or .npy file."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlbm.errors import InputError
from parlbm.grid.domain import Domain
from parlbm.parallel.failure import together, warn
from parlbm.reading import open_hdf5
from parlbm.simulation.sampling import Sampled, check_shape


@dataclass(frozen=True)
class Contents:
    fields: dict[str, Sampled]
    """u1 and u2, or else the vorticity; and theta if the file has it."""
    time: float | None


@contextlib.contextmanager
def open_data(domain: Domain, path: Path) -> Iterator[Contents]:
    """Collective. HDF5 and .npy data stay on disk until sliced; each rank reads an .npz array whole."""
    with contextlib.ExitStack() as files:
        with together(domain.comm, f"read initial.file '{path}'", InputError):
            arrays, attributes = _open(path, files)
            fields = _choose(path, arrays)
            # Our own files state their box, so their shape cannot be mistaken.
            if ours := {"format_version", "time", "case"} <= set(attributes):
                _check_box(domain, path, arrays)
            else:
                for name, field in fields.items():
                    check_shape(domain, f"initial.file: '{name}' in '{path}'", field.data.shape)
            repeats = not ours and _repeats_first_point([field.data for field in fields.values()])
        if repeats:
            warn(
                domain.comm,
                f"In '{path}' the last row and column repeat the first. Arrays must leave out the periodic end point "
                "(as in linspace(0, L, n, endpoint=False)), or the flow is slightly stretched.",
            )
        yield Contents(fields, float(attributes["time"]) if ours else None)


def _open(path: Path, files: contextlib.ExitStack) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """By content, not by name."""
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PK"):
        return files.enter_context(np.load(path, allow_pickle=False)), {}
    if magic == b"\x93NUMPY":
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        if array.ndim != 3 or len(array) != 2:
            raise InputError(
                f"initial.file: '{path}' has shape {array.shape}. An .npy file holds u1 and u2 as (2, ny, nx); "
                "save a vorticity by name, with numpy.savez(file, vorticity=…)."
            )
        return {"u1": array[0], "u2": array[1]}, {}
    if not h5py.is_hdf5(path):
        raise InputError(f"initial.file: '{path}' is not an HDF5, .npz or .npy file.")
    file = files.enter_context(open_hdf5(path))
    return file, file.attrs


def _choose(path: Path, arrays: Mapping[str, Any]) -> dict[str, Sampled]:
    names = {name.lower(): name for name in arrays}
    wanted = ["u1", "u2"] if {"u1", "u2"} <= names.keys() else ["vorticity"]
    if wanted[0] not in names:
        raise InputError(
            f"initial.file: '{path}' needs arrays named u1 and u2, or vorticity. It has: {', '.join(arrays) or 'none'}."
        )
    chosen = {name: arrays[names[name]] for name in (*wanted, "theta") if name in names}
    return {
        name: Sampled(data, tuple(getattr(data, "attrs", {}).get("offset", (0, 0)))) for name, data in chosen.items()
    }


def _check_box(domain: Domain, path: Path, arrays: Mapping[str, Any]) -> None:
    box = [float(arrays[axis][1]) * len(arrays[axis]) for axis in "xy"]
    if not np.allclose(box, domain.grid.length, rtol=1e-6, atol=0):
        raise InputError(
            f"initial.file: '{path}' is on a box of {box}, but grid.length is {list(domain.grid.length)}. "
            "Set grid.length to match."
        )


def _repeats_first_point(arrays: list[Any]) -> bool:
    """In both directions, and where the field does change from one point to the next."""
    edges = [np.array([data[n, :] for n in (0, -1, 1)]) * 1.0 for data in arrays]
    edges += [np.array([data[:, n] for n in (0, -1, 1)]) * 1.0 for data in arrays]
    across, beside = (max(np.abs(edge[n] - edge[0]).max() for edge in edges) for n in (1, 2))
    return bool(across < 1e-6 * beside)
