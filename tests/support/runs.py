"""Comparing output directories."""

import h5py
import numpy as np

import parlbm
from parlbm.output.rows import read_columns

SMALL = {"grid.cells": [40, 24], "time.end": 1.0, "output.every": 0.25}
SOLID = SMALL | {"grid.cells": [20, 16, 12], "grid.origin": [-1, 0, 2]}


def small_case(**changes):
    return parlbm.load_case("taylor-green", SMALL | {key.replace("_", ".", 1): v for key, v in changes.items()})


def small_solid(**changes):
    return parlbm.load_case("abc-flow", SOLID | {key.replace("_", ".", 1): v for key, v in changes.items()})


def stop_at(step):
    """For `on_start`: ask for a stop, as a user would, so that the run ends after this step."""

    def attach(simulation, output):
        def request(simulation):
            if simulation.steps == step - 1 and simulation.comm.rank == 0:
                (output.directory / "stop").touch()

        simulation.add_callback(request)

    return attach


def contents(directory):
    return {str(path.relative_to(directory)): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def assert_same_run(one, other, tolerance=0.0):
    """Bit for bit by default, apart from the wall clock and the checkpoint before the last, which stops move."""
    assert contents(one).keys() == contents(other).keys()
    assert (one / "fields.xdmf").read_text() == (other / "fields.xdmf").read_text()
    for path in set(one.rglob("*.h5")) - {one / "checkpoint-previous.h5"}:
        with h5py.File(path) as a, h5py.File(other / path.relative_to(one)) as b:
            assert all(a.attrs.get(key) == b.attrs.get(key) for key in ("time", "step", "since"))
            a.visit((names := []).append)
            for name in (name for name in names if isinstance(a[name], h5py.Dataset) and "guesses" not in name):
                assert np.abs(1.0 * a[name][:] - b[name][:]).max() <= tolerance, (path.name, name)
    for path in set(one.rglob("*.csv")) - {one / "diagnostics.csv"}:
        table = read_columns(other / path.relative_to(one))
        assert all(np.abs(c - table[name]).max() <= tolerance for name, c in read_columns(path).items()), path.name
    ours, theirs = parlbm.Results(one).diagnostics(), parlbm.Results(other).diagnostics()
    assert np.array_equal(ours["step"], np.arange(len(theirs["step"])))
    for name in ours.keys() - {"wall_seconds"} - ({"iterations"} if tolerance else set()):
        assert np.abs(ours[name] - theirs[name]).max() <= tolerance, name
