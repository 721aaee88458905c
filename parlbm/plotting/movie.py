"""A field over time, as a GIF or an MP4."""

import contextlib
import itertools
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from parlbm.arrays import Array
from parlbm.errors import InputError, ParlbmWarning, RunError, cause
from parlbm.output import files
from parlbm.output.results import Snapshot
from parlbm.plotting import colours, fonts
from parlbm.plotting.caption import Caption
from parlbm.plotting.sheet import Sheet, overflow
from parlbm.plotting.view import Range, View

MOST_FRAMES = {".gif": 300, ".mp4": 3000}
_ENCODERS = {
    "libx264": "-crf 18",
    "libopenh264": "-b:v 8M",
    "libvpx-vp9": "-crf 24 -b:v 0",
    "libsvtav1": "-b:v 8M",
    "libaom-av1": "-crf 24 -b:v 0 -cpu-used 8",
    "mpeg4": "-q:v 2",
}
"""In order of preference, with their settings. Browsers play all but the last, which every ffmpeg has."""


def ffmpeg() -> str:
    if not (program := shutil.which("ffmpeg")):
        raise InputError("An MP4 needs the program ffmpeg, which is not on the PATH. Install it, or use --movie alone.")
    return program


def spaced(snapshots: Sequence[Snapshot], most: int) -> list[Snapshot]:
    return [snapshots[round(n)] for n in np.linspace(0, len(snapshots) - 1, min(len(snapshots), most))]


def of_a_field(
    snapshots: Sequence[Snapshot], like: View, caption: Caption, streamlines: bool, given: Range | str, path: Path
) -> Path:
    """`given` is the colours' range, or "follow" or "fixed"."""
    chosen = spaced(snapshots, MOST_FRAMES[path.suffix])

    def views() -> Iterator[View]:
        """Anew for each pass, so that only one is held at a time."""
        for snapshot in chosen:
            view = View(snapshot, like.field, like.at, like.zoom)
            view.kind = like.kind
            yield view

    own, whole = zip(*((view.range, view.extremes) for view in views()), strict=True)
    limits = colours.over_a_movie(own, like.kind, given == "fixed") if isinstance(given, str) else [given] * len(chosen)
    sheet = Sheet(like, caption, streamlines, overflow(like, limits, whole))
    sheet.bar.yaxis.set_label_coords(5.4, 0.5)  # or it would move with the width of the numbers
    shades = matplotlib.colormaps[colours.MAPS[like.kind]](np.linspace(0, 1, 224), bytes=True)[:, :3]
    return write_movie(sheet.figure, map(sheet.show, views(), limits), len(chosen), shades, path)


def write_movie(figure: Figure, changes: Iterable[object], count: int, shades: Array, path: Path) -> Path:
    """With a frame after each of so many changes to the figure. A GIF has 224 `shades` besides its greys."""
    figure.set_dpi(90 if path.suffix == ".gif" else 130)
    canvas = FigureCanvasAgg(figure)

    def frames() -> Iterator[Image.Image]:
        for _ in changes:
            fonts.cover(figure)
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    rate, partial = min(max(count // 5, 2), 20), files.partial(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".gif":
            _gif(frames(), rate, shades, partial)
        else:
            _mp4(frames(), rate, partial)
        partial.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write '{path}': {cause(error)}.") from None
    finally:
        partial.unlink(missing_ok=True)
    return path


def _gif(frames: Iterator[Image.Image], rate: int, shades: Array, path: Path) -> None:
    """One palette serves all frames, so that a colour does not shift between them."""
    palette = Image.new("P", (1, 1))
    palette.putpalette(shades.tobytes() + np.linspace(0, 255, 32).astype(np.uint8).repeat(3).tobytes())
    indexed = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    next(indexed).save(path, "GIF", save_all=True, append_images=indexed, duration=1000 // rate, loop=0)


def _mp4(frames: Iterator[Image.Image], rate: int, path: Path) -> None:
    first = next(frames)
    if (encoder := _encoder(first, rate, path)) == "mpeg4":
        warnings.warn(
            "This ffmpeg has no working encoder for H.264, VP9 or AV1, so the movie is MPEG-4 Part 2, which browsers "
            "do not play. Use a player such as VLC, or an ffmpeg with libx264.",
            ParlbmWarning,
            stacklevel=2,
        )
    _encode(first, frames, encoder, rate, path)


def _encoder(frame: Image.Image, rate: int, path: Path) -> str:
    """The best of those that ffmpeg lists. Each is tried on one frame, since its library may be a mere stand-in."""
    listed = subprocess.run([ffmpeg(), "-encoders"], stdin=subprocess.DEVNULL, capture_output=True).stdout.split()
    *preferred, last = _ENCODERS
    for encoder in preferred:
        if encoder.encode() in listed:
            with contextlib.suppress(OSError):
                _encode(frame, [], encoder, rate, path)
                return encoder
    return last


def _encode(first: Image.Image, others: Iterable[Image.Image], encoder: str, rate: int, path: Path) -> None:
    source = f"-y -v error -f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {rate} -i -"
    # Players want yuv420p, and that wants even sides.
    pixels = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p"
    target = f"-c:v {encoder} {_ENCODERS[encoder]} -movflags faststart -f mp4"
    command = [ffmpeg(), *source.split(), *pixels.split(), *target.split(), f"file:{path}"]
    with tempfile.TemporaryFile() as messages:
        # If it ends early, its own words say why.
        with (
            contextlib.suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=messages) as job,
        ):
            assert job.stdin
            for frame in itertools.chain([first], others):
                job.stdin.write(frame.tobytes())
        if status := job.wait():
            messages.seek(0)
            said = messages.read(300).decode(errors="replace").strip().rstrip(".")
            raise OSError(f"ffmpeg ended with status {status}{': ' * bool(said)}{said}")
