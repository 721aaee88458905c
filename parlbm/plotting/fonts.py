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
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
            text.set_text(words.translate({ord(letter): f"<{ord(letter):04X}>" for letter in missing}))


@functools.cache
def _installed() -> list[str]:
    """The families. Matplotlib keeps its list on disk, and so misses any font that was installed later."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # as for a font of bitmaps
            manager.addfont(path)
    names = {font.name for font in manager.ttflist if not font.name.startswith(("Last Resort", ".LastResort"))}
    return sorted(names, key=lambda name: ("Sans" not in name, name))  # those left out draw every letter as a box


@functools.cache
def _families(letters: str) -> tuple[list[str], str]:
    """Those that have some of the letters, and the letters that remain. It warns of these once."""
    families, missing = [], letters
    for family in _installed():
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        if (rest := "".join(letter for letter in missing if not font.get_char_index(ord(letter)))) != missing:
            families.append(family)
        if not (missing := rest):
            return families, ""
    warnings.warn(
        f"No installed font has the letters '{missing:.40}', so the pictures show their Unicode numbers. Install one "
        "that has, such as Noto Sans CJK for Chinese, Japanese and Korean (fonts-noto-cjk on Debian).",
        ParlbmWarning,
        stacklevel=2,
    )
    return families, missing
