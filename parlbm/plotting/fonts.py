"""Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese."""

import contextlib
import functools
import warnings

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from parlbm.errors import ParlbmWarning


def cover(figure: Figure) -> None:
    """Give each text the fonts that its letters need. A letter that no font has is written as its code point."""
    for text in figure.findobj(Text):
        if (words := text.get_text()).isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        if lacking := [letter for letter in words if not letter.isascii() and not own.get_char_index(ord(letter))]:
            families, missing = _families("".join(dict.fromkeys(lacking)))
            if families:  # which may have no bold
                text.set(fontfamily=list(dict.fromkeys([*text.get_fontfamily(), *families])), fontweight="normal")
            text.set_text(words.translate({ord(letter): f"<{ord(letter):04X}>" for letter in missing}))


@functools.cache
def _installed() -> list[font_manager.FontEntry]:
    """Regular and sans-serif ones first. Matplotlib keeps its list on disk, and so misses fonts installed later."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # as for a font of bitmaps
            manager.addfont(path)
    real = (font for font in manager.ttflist if not font.name.startswith(("Last Resort", ".LastResort")))  # only boxes
    return sorted(
        real, key=lambda font: (font.weight != 400, font.style != "normal", "Sans" not in font.name, font.name)
    )


@functools.cache
def _families(letters: str) -> tuple[list[str], str]:
    """The font families that have some of the letters, and the letters that none has. It warns of these once."""
    families, missing = [], letters
    for entry in _installed():
        try:
            font = font_manager.get_font(entry.fname)
        except (OSError, RuntimeError):  # it was removed after Matplotlib listed it
            continue
        if (rest := "".join(letter for letter in missing if not font.get_char_index(ord(letter)))) != missing:
            families.append(entry.name)
        if not (missing := rest):
            return families, ""
    warnings.warn(
        f"No installed font has the letters '{missing:.40}', so the pictures show their Unicode numbers. Install one "
        "that has, such as Noto Sans CJK for Chinese, Japanese and Korean (fonts-noto-cjk on Debian).",
        ParlbmWarning,
        stacklevel=2,
    )
    return families, missing
