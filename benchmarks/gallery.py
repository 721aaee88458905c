"""gallery.py [OUTPUT]: put the pictures of the README's commands, and the movie of docs/convection.md, into docs/."""

import sys
from pathlib import Path

from PIL import Image, ImageSequence
from truth import FIGURES

PICTURES = {
    "shear-layer": "thick-shear-layer/plots/vorticity_*",
    "cavity": "cavity/plots/vorticity_*",
    "rayleigh-benard": "rayleigh-benard/plots/T_*",
    "cylinder": "cylinder/plots/vorticity_*",
    "porous": "porous/plots/speed_*",
    "turbulence": "turbulence/plots/vorticity_*",
    "spectra": "turbulence/plots/spectra.png",
    "taylor-green-3d": "taylor-green-3d/plots/vorticity_*",
}

output = Path(*sys.argv[1:] or ["output"])
for name, pattern in PICTURES.items():
    (path,) = output.glob(pattern)
    Image.open(path).convert("RGB").save(FIGURES / f"{name}.png", optimize=True)

movie = Image.open(output / "rayleigh-benard/plots/T.gif")
size = (2 * movie.width // 3, 2 * movie.height // 3)
frames = [frame.convert("RGB").resize(size, Image.Resampling.LANCZOS) for frame in ImageSequence.Iterator(movie)]
palette = frames[-1].quantize(96, Image.Quantize.MAXCOVERAGE)
first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(
    FIGURES / "rayleigh-benard.gif", save_all=True, append_images=others, duration=movie.info["duration"], loop=0
)
