"""Text as editors and spreadsheets save it."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that begins with these bytes is in one of them."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:200].count(0) > len(data[:200]) // 4:  # UTF-16 without a mark: every other byte of ASCII is zero
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return None


def with_legacy_bytes(text: str) -> str:
    """Read what "surrogateescape" has left as Windows-1252, byte by byte: a file edited on two systems can mix both."""
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)


def decode(data: bytes) -> tuple[str, bool]:
    """The text with plain line ends and no marks around it, and whether it was in a legacy code page."""
    wide = wide_encoding(data)
    escaped = data.decode(wide, "replace") if wide else data.decode("utf-8", "surrogateescape")
    text = with_legacy_bytes(escaped)
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0")), text != escaped
