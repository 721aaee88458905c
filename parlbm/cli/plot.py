"""Draw a field, the energy spectrum and the histories of a run.

examples:
  parlbm plot output/thick-shear-layer
  parlbm plot output/thick-shear-layer --field pressure --time 3
  parlbm plot output/cavity --streamlines
  parlbm plot output/kelvin-helmholtz --movie
  parlbm plot output/taylor-green-3d --slice y=pi/4"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", help="the output directory of a run, finished or not")
    parser.add_argument(
        "--field", metavar="NAME", help="a stored field, a population such as f0, or spectrum (default: vorticity)"
    )
    parser.add_argument("--time", type=float, metavar="T", help="use the snapshot nearest to T (default: the last)")
    parser.add_argument("--movie", action="store_true", help="also write the field over time as a GIF")
    parser.add_argument(
        "--streamlines", action="store_true", help="draw them over the field (in 2D; always for stream)"
    )
    parser.add_argument("--slice", metavar="AXIS=X", help="in 3D, the plane to draw (default: the middle z)")
    parser.add_argument("--output", metavar="DIR", help="where the pictures go (default: DIR/plots)")


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.studies.plots import plot

    for path in plot(
        arguments.directory,
        arguments.field,
        arguments.time,
        arguments.movie,
        arguments.output,
        arguments.slice,
        arguments.streamlines,
    ):
        print(path)
    return 0
