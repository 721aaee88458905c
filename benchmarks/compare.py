"""parlbm beside other solvers, on the jobs of jobs.py. `run/compare` starts this; see docs/performance.md."""

import argparse
import os
from pathlib import Path

import fortran
import periodic
import races
import settled

JOBS = ("periodic", "cavity", "cylinder", "rolls", "rock", "vortex", "channel")

parser = argparse.ArgumentParser(prog="run/compare", description="Time parlbm beside other solvers.")
parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)} (default: all)")
for option, meaning in {
    "--peers": "the Python that has FluidSim and lbmpy (run/compare gives it)",
    "--dedalus": "the Python that has Dedalus, for the rolls (run/compare gives it if it finds micromamba)",
    "--baseline": "also time the parlbm of this Python in the periodic box",
}.items():
    parser.add_argument(option, type=os.path.abspath, metavar="PYTHON", help=meaning)
parser.add_argument(
    "--cans", type=os.path.abspath, metavar="PROGRAM", help="a CaNS that you have built, for the vortex and the channel"
)
parser.add_argument("--rounds", type=int, default=5)
parser.add_argument("--quick", action="store_true", help="only the two Fourier solvers, unless a JOB is named")
parser.add_argument("--output", type=Path, default=Path("output/compare"))
arguments = parser.parse_args()
if unknown := [job for job in arguments.jobs if job not in JOBS]:
    parser.error(f"there is no job {unknown[0]!r}; choose from {', '.join(JOBS)}")
if arguments.rounds < 1:
    parser.error("--rounds must be at least 1")
for job in sorted({"vortex", "channel"} & set(arguments.jobs)) if not arguments.cans else ():
    parser.error(f"the {job} needs --cans, with the path of a CaNS that you have built")
if arguments.cans and not (os.path.isfile(arguments.cans) and os.access(arguments.cans, os.X_OK)):
    parser.error(f"--cans is {arguments.cans!r}, which is no program")
if set(arguments.jobs or JOBS) - {"vortex", "channel"} and not arguments.peers:
    parser.error("--peers is needed")

arguments.output.mkdir(parents=True, exist_ok=True)
chosen = arguments.jobs or JOBS[: 1 if arguments.quick else None]
if "periodic" in chosen:
    periodic.compare(arguments)
if "vortex" in chosen and arguments.cans:
    fortran.compare(arguments)
if "rock" in chosen:
    settled.compare(arguments, "rock")
if "channel" in chosen and arguments.cans:
    settled.compare(arguments, "channel")
races.compare(arguments, chosen)
print(f"Every run and the tables are in {arguments.output}")
