"""Find the permeability of a scan, from the steady flow in its pores.

examples:
  parlbm permeability rock.tif --voxel 5.3e-6 --plot
  mpirun -n 8 parlbm permeability slices/ --solid "> 128" --axis all
  parlbm permeability fibres.raw --shape 100 100 10 --solid 255 --sides periodic --axis z"""

import argparse
from pathlib import Path
from typing import Any

from parlbm.cli import common

_OPTIONS = ("solid", "shape", "dtype", "dataset", "voxel", "axis", "sides", "crop", "refine")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a TIFF, picture, folder of slices, raw, .npy, .npz, HDF5 or .mat file"
    )
    parser.add_argument(
        "--solid", metavar="RULE", help='a label, labels such as 1,2, dark, light, or a comparison such as "> 128"'
    )
    parser.add_argument("--shape", type=int, nargs="+", metavar="N", help="of a raw file, x first and fastest")
    parser.add_argument("--dtype", metavar="T", help="of a raw file (default: uint8)")
    parser.add_argument("--dataset", metavar="NAME", help="where a file holds several arrays")
    parser.add_argument("--voxel", type=float, metavar="METRES", help="a voxel's side (default: k is in voxels²)")
    parser.add_argument("--axis", default="x", metavar="x|y|z|all", help="of the force (default: x)")
    parser.add_argument(
        "--sides",
        default="mirror",
        metavar="mirror|periodic|walls",
        help="what lies beyond the sample (default: mirror)",
    )
    parser.add_argument("--crop", nargs="+", metavar="FROM:TO", help="the voxels to keep along each axis, x first")
    parser.add_argument("--refine", type=int, default=1, metavar="N", help="split each voxel into N each way")
    parser.add_argument("--output", metavar="DIR", help="where results go (default: output/NAME-permeability)")
    parser.add_argument("--plot", action="store_true", help="draw the flow in the pores")


def execute(arguments: argparse.Namespace) -> int:
    from parlbm.parallel.runtime import MPI, check_launcher

    check_launcher()
    from parlbm.parallel.failure import warn
    from parlbm.pores.permeability import permeability

    if (arguments.voxel or 0) > 1:
        warn(MPI.COMM_WORLD, f"--voxel is in metres. If you mean {arguments.voxel:g} µm, give {arguments.voxel:g}e-6.")
    folder = Path(arguments.output or f"output/{Path(arguments.file).resolve().stem}-permeability")
    result = permeability(arguments.file, **{name: getattr(arguments, name) for name in _OPTIONS}, output=folder)
    if common.is_root():
        _report(result)
        print(f"Results are in {folder}")
        if arguments.plot:
            _draw(folder, list(result["tortuosity"]))
    return 0


def _report(result: dict[str, Any]) -> None:
    for name, k in result["permeability"].items():
        value = f"{k:.4g} m² = {result['millidarcy'][name]:.4g} mD" if "millidarcy" in result else f"{k:.4g} voxels²"
        tortuosity = name[0] == name[1] and result["tortuosity"][name[0]]
        print(f"k_{name} = {value}" + (f", tortuosity {tortuosity:.3f}" if tortuosity else ""))


def _draw(folder: Path, axes: list[str]) -> None:
    from parlbm.output.files import snapshot_paths
    from parlbm.output.results import Snapshot
    from parlbm.plotting.plot import plot

    for snapshot in map(Snapshot, snapshot_paths(folder)):
        plane = None if snapshot.z is None else "y" if axes[int(snapshot.time)] == "z" else "z"
        print(*plot(folder, "speed", snapshot.time, slice=plane), sep="\n")
