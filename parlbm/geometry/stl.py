"""Reading the facets of an STL file, as programs really write them."""

import codecs
import re
from pathlib import Path

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError

MOST_FACETS, MOST_BYTES = 4_000_000, 400_000_000
_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_VERTEX = re.compile(rb"vertex[ \t]+(\S+[ \t]+\S+[ \t]+\S+)")
_NAME = re.compile(rb"solid(?:(?!facet\s+normal)[^\r\n])*")


def is_stl(path: Path) -> bool:
    """By its name, or else by its content."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEADER)
    fits = len(head) == _HEADER and path.stat().st_size == _binary_size(head) > _HEADER
    return path.suffix.lower() == ".stl" or fits or head.lstrip().lower().startswith(b"solid")


def _binary_size(head: bytes) -> int:
    return _HEADER + _FACET.itemsize * int.from_bytes(head[80:_HEADER], "little")


def read_stl(label: str, path: Path) -> Array:
    """The corners, as [facet, corner, axis]. The stored normals are ignored: the order of the corners tells as much."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{label} is past the limit of {MOST_BYTES // 10**6} MB. Save it in binary, or coarser.")
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and len(data) != _binary_size(data):
        data = data.decode("utf-16", "replace").encode()
    # A binary header may begin with "solid" too, but the count after it has a zero byte, which no text has.
    corners = _binary(label, data) if b"\0" in data[:_HEADER] else _text(label, data)
    if not len(corners):
        raise InputError(f"{label} has no facets.")
    if len(corners) > MOST_FACETS:
        raise InputError(f"{label} has more than the limit of {MOST_FACETS:,} facets. Export it coarser.")
    if (bad := np.flatnonzero(~(np.abs(corners) < 1e30).all(axis=(1, 2)))).size:
        raise InputError(f"{label}: facet {bad[0] + 1} has a corner that is not finite.")
    return corners


def _binary(label: str, data: bytes) -> Array:
    stated, (held, spare) = int.from_bytes(data[80:_HEADER], "little"), divmod(len(data) - _HEADER, _FACET.itemsize)
    if held < stated or len(data) < _HEADER:
        raise InputError(f"{label} is cut short, or no STL file: it has {max(held, 0)} of {stated} facets.")
    count = held if not stated and not spare else stated  # a program that writes to a pipe cannot count ahead
    if held > count and data[_HEADER + count * _FACET.itemsize :].strip(b"\0\x1a \r\n"):
        raise InputError(f"{label} states {stated} facets, but has room for {held}. Export it again.")
    return np.array(np.frombuffer(data, _FACET, count, _HEADER)["corners"])


def _text(label: str, data: bytes) -> Array:
    data = _NAME.sub(b"solid", data.lower())
    if b"solid" not in data and b"facet" not in data:
        raise InputError(f"{label} is not an STL file. Export the shape as STL, in binary or ASCII.")
    rows, facets = _VERTEX.findall(data), len(re.findall(rb"end\s*loop", data))
    if not re.search(rb"end\s*solid", data[data.rfind(b"vertex") + 1 :]):
        raise InputError(f"{label} is cut short: it does not end with 'endsolid'. Copy it again.")
    if len(rows) != 3 * facets:
        raise InputError(f"{label} has {len(rows)} whole vertices in {facets} facets, but each needs three.")
    corners = np.empty(9 * facets)
    for first in range(0, len(rows), 2**16):
        words = b" ".join(rows[first : first + 2**16]).replace(b",", b".").replace(b"d", b"e").split()
        try:
            corners[3 * first : 3 * first + len(words)] = list(map(float, words))
        except ValueError as error:
            word = str(error).rpartition(": ")[2].removeprefix("b")
            raise InputError(f"{label} has a vertex with {word:.40}, which is not a number.") from None
    return corners.reshape(-1, 3, 3)
