"""Draw a field of a run, and its histories, probes, averages, lines, surfaces and spectra.

examples:
  parlbm plot output/thick-shear-layer
  parlbm plot output/thick-shear-layer --field pressure --time 3
  parlbm plot output/cavity --streamlines
  parlbm plot output/kelvin-helmholtz --movie
  parlbm plot output/rayleigh-benard --field T --range 0.2,0.8 --mp4
  parlbm plot output/taylor-green-3d --slice y=pi/4
  parlbm plot output/taylor-green-3d --surface q_criterion --movie
  parlbm plot output/cylinder --zoom 0.1:0.6 0.1:0.3"""

import argparse
import re


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", help="the output directory of a run, finished or not")
    parser.add_argument(
        "--field",
        metavar="NAME",
        help="a stored field or scalar, speed, a population such as f0, or spectrum (default: vorticity, if stored)",
    )
    parser.add_argument("--time", type=float, metavar="T", help="use the snapshot nearest to T (default: the last)")
    parser.add_argument("--movie", action="store_true", help="also write the field over time as a GIF")
    parser.add_argument("--mp4", action="store_true", help="write the movie as an MP4, which needs ffmpeg")
    parser.add_argument(
        "--range",
        metavar="LOW,HIGH",
        help="of the colours, or 'fixed' for one range in a whole movie (default: it follows a flow that decays)",
    )
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or argparse would take -5,5 for an option
    parser.add_argument(
        "--streamlines", action="store_true", help="draw them over the field (in 2D; always for stream)"
    )
    parser.add_argument("--slice", metavar="AXIS=X", help="in 3D, the plane to draw (default: the middle z)")
    parser.add_argument(
        "--surface", metavar="NAME[=LEVEL]", help="in 3D, draw only this isosurface, such as that of q_criterion"
    )
    parser.add_argument("--zoom", nargs="+", metavar="LOW:HIGH", help="show only this range of each axis")
    parser.add_argument("--profiles", action="store_true", help="draw only the profiles, also in wall units")
    parser.add_argument("--output", metavar="DIR", help="where the pictures go (default: DIR/plots)")


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.plotting.plot import plot

    for path in plot(
        arguments.directory,
        arguments.field,
        arguments.time,
        "mp4" if arguments.mp4 else arguments.movie,
        arguments.output,
        arguments.slice,
        arguments.streamlines,
        arguments.range,
        arguments.profiles,
        arguments.surface,
        arguments.zoom,
    ):
        print(path)
    return 0
