"""Pictures on machines with other fonts, and movies with other builds of ffmpeg."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image

import parlbm
from parlbm.plotting import fonts

STORED = Path(__file__).parents[1] / "stored/format-1"


def write_font(path, letters):
    """Each letter is a filled square, so that it can be told from the hollow box of a missing one."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 900), (1000, 900), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font, glyphs = FontBuilder(1000), {".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()}
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "square"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.fixture
def installed(monkeypatch):
    """The system's font files, which are none until a test adds one."""
    paths, manager = [], font_manager.fontManager
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if "mpl-data" in font.fname])
    for remembered in (fonts._installed, fonts._families):
        remembered.cache_clear()
    yield paths
    for remembered in (fonts._installed, fonts._families):
        remembered.cache_clear()


def plotted(run):
    """The top left corner of the field's picture, and the warnings."""
    shutil.copytree(STORED, run)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        picture = parlbm.plot(run, movie=True)[0]
    with Image.open(picture) as image:
        return np.asarray(image.convert("L"))[:38, :200], caught


def test_chinese_is_drawn_with_a_font_that_has_it(installed, tmp_path):
    write_font(tmp_path / "squares.ttf", "涡流")
    installed.append(str(tmp_path / "squares.ttf"))
    corner, caught = plotted(tmp_path / "涡流")
    assert not caught
    assert (corner < 128).sum() == pytest.approx(2 * 0.9 * (12 * 110 / 72) ** 2, rel=0.15)  # 12 points at 110 dpi


@pytest.mark.long
def test_without_such_a_font_one_warning_names_the_cure(installed, tmp_path):
    corner, (warning,) = plotted(tmp_path / "涡流")
    assert warning.category is parlbm.ParlbmWarning and "'涡流'" in str(warning.message)
    assert "Noto Sans CJK" in str(warning.message)
    assert np.array_equal(corner, plotted(tmp_path / "<6DA1><6D41>")[0])


FFMPEG = """#!/bin/sh
if [ "$1" = -encoders ]; then printf ' V....D %s  words\\n' {listed} mpeg4; exit; fi
for last; do :; done
case "$*" in
*"-c:v {broken} "*) exit 1 ;;
*"-c:v libx264 "* | *"-c:v libvpx-vp9 "*) ;;
*-crf*) echo "Unrecognized option 'crf'." >&2; exit 8 ;;
esac
cat >/dev/null
echo "$*" >"${{last#file:}}"
"""


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("listed", "broken", "chosen"),
    [
        ("libvpx-vp9 libopenh264 libx264", "none", "libx264"),
        ("libx264rgb h264_nvenc libopenh264", "none", "libopenh264"),
        ("libopenh264 libvpx-vp9", "libopenh264", "libvpx-vp9"),
        ("h264_vaapi", "none", "mpeg4"),
    ],
)
def test_the_encoder_is_one_that_this_ffmpeg_has(listed, broken, chosen, tmp_path, monkeypatch):
    (tmp_path / "ffmpeg").write_text(FFMPEG.format(listed=listed, broken=broken))
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        movie = parlbm.plot(STORED, output=tmp_path, movie="mp4")[-1]
    assert f"-c:v {chosen} " in movie.read_text()
    assert any("browsers do not play" in str(warning.message) for warning in caught) == (chosen == "mpeg4")
