"""Ten times the steps and snapshots cost at most about ten times as much, in calls, memory and bytes."""

import cProfile
import shutil
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest
from runs import small_case

import parlbm
from parlbm.output import xdmf
from parlbm.output.table import DiagnosticsTable

counts_bytes = pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="counts through Linux's /proc")


def case(steps):
    every_step = {"time_step": 0.01, "output_every": 0.01, "time_end": steps / 100}
    return small_case(grid_cells=8, scheme_space="fourier", output_probes={"a": [1, 2]}, **every_step)


def written_by(action):
    before = psutil.Process().io_counters().write_chars
    action()
    return psutil.Process().io_counters().write_chars - before


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def cost(action):
    profile, written = cProfile.Profile(), []
    peak = peak_of(lambda: written.append(written_by(lambda: profile.runcall(action))))
    return np.array([sum(entry.callcount for entry in profile.getstats()), peak, *written])


def listed(directory):
    return len(ElementTree.parse(directory / "fields.xdmf").findall("Domain/Grid/Grid"))


@pytest.mark.long
@counts_bytes
def test_a_run_a_resume_and_a_plot(tmp_path):
    def costs(steps):
        run = tmp_path / str(steps)
        actions = (
            lambda: case(steps).run(run),
            lambda: case(steps + 1).run(run, resume=True),
            lambda: parlbm.plot(run),
        )
        return np.array([cost(action) for action in actions])

    costs(2)  # compiles and imports
    assert (costs(300) < 10.5 * costs(30)).all()


@counts_bytes
def test_the_series_costs_no_more_than_its_snapshots(tmp_path):
    snapshot, series = tmp_path / "000000.h5", xdmf.Series(tmp_path / "fields.xdmf", parlbm.Grid(8))
    snapshot.write_bytes(bytes(10_000))

    def add(count):
        nonlocal snapshot
        for n in range(count):
            series.add(snapshot := snapshot.rename(tmp_path / f"{n:06d}.h5"), n, ["u1", "u2"])
            series.update(on_credit=n % 2)

    assert written_by(lambda: add(1000)) < 1.2 * 1000 * 10_000
    assert 900 < listed(tmp_path) <= 1000


def test_the_series_is_valid_during_a_run_and_whole_after_a_failure(tmp_path):
    lags = []

    def look(simulation):
        lags.append(len(list(tmp_path.glob("snapshots/*.h5"))) - listed(tmp_path))
        if lags[-1] > 1:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        case(200).run(tmp_path, on_start=lambda simulation, _: simulation.add_callback(look))
    assert not any(lags[:30])
    assert listed(tmp_path) == len(lags) + 1


def test_a_large_table_is_never_held_as_text(tmp_path):
    case(0).run(tmp_path)
    path, names = tmp_path / "diagnostics.csv", ["step", "time", *(f"p{n}" for n in range(48))]
    table = np.column_stack([np.arange(2000), np.random.default_rng(1).normal(size=(2000, 49))])
    np.savetxt(path, table, "%.17g", ",", header=",".join(names), comments="")
    size, results, columns = path.stat().st_size, parlbm.Results(tmp_path), {}
    assert peak_of(lambda: columns.update(results.diagnostics())) < 1.3 * table.nbytes
    assert np.array_equal(np.transpose(list(columns.values())), table)
    copy = shutil.copy(path, tmp_path / "copy.csv")
    assert peak_of(lambda: DiagnosticsTable(copy, names, 1999).close()) < size / 8
    assert copy.stat().st_size > size
