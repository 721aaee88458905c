"""Noticing damage in a TIFF. The format has no checksum, and tifffile reads on past what it cannot make sense of."""

import math
import mmap
import struct
from typing import Any

from parlbm.errors import InputError

MOST_PAGES = 4096
_SMALLEST_HEADER = 90
"""Bytes, for the seven tags that no page can do without."""
_WIDTH, _HEIGHT = 256, 257
_FURTHER_HEADERS = (330, 34665, 34853)
"""Tags that point to more than their own value: SubIFDs, Exif and GPS."""
_LZW, _PACKBITS = 5, 32773


class DamageError(ValueError):
    """Its text says what was found."""


def page_headers(label: str, data: mmap.mmap) -> list[range]:
    """The bytes of each page's header (its IFD). Each points to the next, and the last one to nothing."""
    order, is_big = "<" if data[:2] == b"II" else ">", b"+" in data[2:4]
    count, pointer = (struct.Struct(order + code) for code in ("QQ" if is_big else "HI"))
    entry = 4 + 2 * pointer.size
    headers: dict[int, range] = {}

    def number(form: struct.Struct, at: int) -> int:
        if at + form.size > len(data):
            raise DamageError(f"the file ends before the header of page {len(headers) + 1} does")
        return int(form.unpack_from(data, at)[0])

    start = number(pointer, pointer.size)
    while start or not headers:
        tags = range(start + count.size, start + count.size + entry * number(count, start), entry)
        following = number(pointer, tags.stop)
        if not start or start in headers or not tags or any(data[at + 2 : at + 4] == b"\0\0" for at in tags):
            raise DamageError(f"the header of page {len(headers) + 1} is not valid")
        headers[start], start = range(start, tags.stop + pointer.size), following
        if len(headers) > 2 * MOST_PAGES:  # each may have a thumbnail
            check_pages(label, len(headers))
    return list(headers.values())


def check_pages(label: str, count: int) -> None:
    if count > MOST_PAGES:
        raise InputError(f"{label} has more than the limit of {MOST_PAGES} pages. Scale it down.")


def spare_bytes(data: mmap.mmap, headers: list[range], pages: list[Any]) -> int:
    """How many at the file's end belong to no page, if there is room for one. A broken chain of pages leaves them."""
    end = max(header.stop for header in headers)
    if len(pages) > 1 and pages[-1].colormap is not None:  # tifffile leaves an unused copy after each header
        end += pages[-1].colormap.nbytes
    for n, page in enumerate(pages, 1):
        starts, sizes = page.dataoffsets, page.databytecounts
        if not (len(starts) == len(sizes) >= math.prod(page.chunked) and all(starts) and all(sizes)):
            raise DamageError(f"page {n} does not say where all its pixels are")
        if (last := max(map(sum, zip(starts, sizes, strict=True)))) > len(data):
            raise DamageError(f"the file ends before the pixels of page {n} do")
        end = max(end, last, *map(_end_of_value, page.tags))
    if any(code in page.tags for page in pages for code in _FURTHER_HEADERS):
        return 0
    tags = pages[0].tags
    sides = data[tags[_WIDTH].offset : tags[_HEIGHT].valueoffset + 4]
    if sides and data.find(sides, end) >= 0:
        raise DamageError(f"more pages follow page {len(pages)}, but nothing points to them")
    return len(data) - end if len(data) - end >= _SMALLEST_HEADER else 0


def _end_of_value(tag: Any) -> int:
    """OME puts its description last. If that is zeroed, so may be the headers before it."""
    return int(tag.valueoffset + (0 if tag.name == "ImageDescription" and not tag.value else tag.valuebytecount))


def check_lengths(data: mmap.mmap, page: Any) -> None:
    """Damaged LZW or PackBits still decodes, but hardly ever to the right length. tifffile drops any excess."""
    import imagecodecs

    decode = {_LZW: imagecodecs.lzw_decode, _PACKBITS: imagecodecs.packbits_decode}.get(page.compression)
    if decode is None:
        return
    width, rows = (page.tilewidth, page.tilelength) if page.is_tiled else (page.imagewidth, page.rowsperstrip)
    row = math.ceil(width * page.shaped[-1] * page.bitspersample / 8)
    written = page.tags.valueof("RowsPerStrip", rows)  # the last strip may be padded to this
    lengths = {row * count * page.tiledepth for count in (rows, written, page.imagelength % rows or rows)}
    for start, size in zip(page.dataoffsets, page.databytecounts, strict=True):
        strip = data[start : start + size]
        if len(decode(imagecodecs.bitorder_decode(strip) if page.fillorder == 2 else strip)) not in lengths:
            raise DamageError(f"the pixels of page {page.index + 1} do not unpack to their size")
