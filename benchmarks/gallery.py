"""gallery.py [OUTPUT]: put the pictures of those runs of the README and the manual that it finds into docs/."""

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
    "taylor-green-3d": "taylor-green-3d/plots/q_criterion_surface_*",
    "turbulent-channel": "turbulent-channel/plots/q_criterion_surface_*",
    "flapping-foil": "flapping-foil/plots/vorticity_*",
    "cylinder-on-a-spring": "cylinder-on-a-spring/plots/vorticity_*",
    "rock": "rock-permeability/plots/speed_*",
    "step": "backward-step/plots/vorticity_*",
    "step-wall": "backward-step/plots/surface_y_max.png",
}

output = Path(*sys.argv[1:] or ["output"])
for name, pattern in PICTURES.items():
    for path in output.glob(pattern):
        Image.open(path).convert("RGB").save(FIGURES / f"{name}.png", optimize=True)

if not (path := output / "rayleigh-benard/plots/T.gif").exists():
    sys.exit()
movie = Image.open(path)
size = (2 * movie.width // 3, 2 * movie.height // 3)
frames = [frame.convert("RGB").resize(size, Image.Resampling.LANCZOS) for frame in ImageSequence.Iterator(movie)]
palette = frames[-1].quantize(96, Image.Quantize.MAXCOVERAGE)
first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(
    FIGURES / "rayleigh-benard.gif", save_all=True, append_images=others, duration=movie.info["duration"], loop=0
)
