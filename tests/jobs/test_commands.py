import json
import os
import pty
import subprocess
import sys

import pytest
from jobs import PARLBM, ROOT, SMALL, TIMEOUT, assert_one_error, execute, script, started

import parlbm


def test_a_printed_case_runs_on_two_ranks_and_plots(tmp_path):
    assert len(execute(PARLBM, "cases").stdout.splitlines()) == 24
    (tmp_path / "mon cas.toml").write_text(execute(sys.executable, "-m", "parlbm", "cases", "kolmogorov").stdout)
    options = ["--set", "time.end=0.5", "--", "-helmholtz_ksp_view", "-log_view"]
    result = execute(PARLBM, "run", "mon cas.toml", *options, ranks=2, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("Finished at t = 0.5") == 1
    assert "\r" not in result.stdout and "\x1b" not in result.stdout
    for word in ("geometric multigrid", "LBMStencils", "LBMHelmholtz", "LBMExchange", "LBMOutput", "output/mon cas"):
        assert word in result.stdout
    broken_mpi = {"OMPI_MCA_pml": "none", "DISPLAY": ""}
    plotted = execute(PARLBM, "plot", "output/mon cas", "--field", "u1", cwd=tmp_path, env=broken_mpi)
    assert (tmp_path / plotted.stdout.splitlines()[0]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_a_run_can_end_with_its_pictures(tmp_path):
    options = ["--set", "grid.cells=24", "--set", "time.end=0.5", "--plot"]
    result = execute(PARLBM, "run", "cavity", *options, ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    drawn = sorted(path.name for path in (tmp_path / "output/cavity/plots").iterdir())
    assert drawn == ["history.png", "vorticity_streamlines_t0.5.png"]
    assert [result.stdout.count(name) for name in drawn] == [1, 1]


@pytest.mark.long
def test_a_flow_is_not_steady_before_its_lid_speeds_up(tmp_path):
    changes = ["grid.cells=12", "model.viscosity=0.1", 'boundaries.y_max={ u1 = "1 + (t > 50)" }']
    result = execute(PARLBM, "run", "cavity", *(f"--set={change}" for change in changes), cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "") and "the flow is steady" in result.stdout
    assert parlbm.Results(tmp_path / "output" / "cavity").diagnostics()["time"][-1] > 50


@pytest.mark.long
def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [ROOT / "run/mpi", "2", PARLBM, "run", "thick-shear-layer", "--set", "time.end=1"]
    options = {"stdin": subprocess.DEVNULL, "stdout": theirs, "cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}}
    assert subprocess.run(command, timeout=TIMEOUT, **options).returncode == 0
    shown = b""
    while b"Results are in" not in shown:
        shown += os.read(ours, 65536)
    assert b"% |" in shown and b" left" in shown


@pytest.mark.long
@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["--set", "model.tua=1"], "Did you mean 'model.tau'?"),
        (["--set", "model.tau=-1"], "cannot be negative"),
        (["--set", "initial.u1=sqrt(6 - y)"], "initial.u1 is nan"),
        (["--set", "grid.cells=1000000"], "GiB of memory"),
        (["-helmholtz_ksp_type", "cg"], "after two dashes"),
        (["--set", "grid.cells=6"], "at most 1 rank"),
        (["--walltime", "1:30"], "not H:MM:SS"),
        (["--resum3"], "unrecognized arguments"),
        (["--", "-helmholtz_ksp_type", "nonsense"], "nonsense"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_no_file(words, text, tmp_path):
    result = execute(PARLBM, "run", *SMALL, *words, ranks=2, cwd=tmp_path)
    assert_one_error(result, 2, text)
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_info():
    lines = execute(PARLBM, "info", ranks=3).stdout.splitlines()
    assert lines.count("ranks    3") == 1
    assert any(line.startswith("HDF5") for line in lines)


@pytest.mark.long
def test_bench(tmp_path):
    result = execute(PARLBM, "bench", "--cells", "48", "--steps", "3", "--json", "b.json", ranks=2, cwd=tmp_path)
    assert "helmholtz, ns per cell and stage" in result.stdout, result.stderr
    (record,) = json.loads((tmp_path / "b.json").read_text())
    cost = record["ns_per_cell_and_stage"]
    assert cost["total"] == pytest.approx(cost["stencils"] + cost["helmholtz"] + cost["exchange"])
    assert record["reductions_per_step"] == pytest.approx(4 * (record["iterations_per_solve"] + 1) + 3)
    assert [path.name for path in tmp_path.iterdir()] == ["b.json"]


@pytest.mark.long
def test_the_quick_paper_skips_what_is_done(tmp_path):
    first, again = (execute(PARLBM, "reproduce-paper", "--quick", cwd=tmp_path) for _ in range(2))
    assert (first.returncode, again.returncode) == (0, 0), first.stderr
    assert (first.stdout.count("already done"), again.stdout.count("already done")) == (0, 18)
    assert len(list((tmp_path / "output/paper-quick").glob("*.png"))) == 9


def test_a_broken_petsc_gives_advice(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ImportError('libpetsc.so: cannot open shared object file')")
    result = execute(PARLBM, "run", *SMALL, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert_one_error(result, 2, "apt install python3-petsc4py")
    assert "Traceback" not in result.stderr


@pytest.mark.long
def test_importing_parlbm_takes_nothing_over(tmp_path):
    text = """
import signal, sys
handlers = lambda: [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)]
before = handlers()
sys.argv += ["-helmholtz_ksp_view"]
import parlbm
parlbm.Results, parlbm.plot, parlbm.load_case("taylor-green")
assert "mpi4py.MPI" not in sys.modules and "petsc4py" not in sys.modules
parlbm.load_case("taylor-green").simulation().step()
assert handlers() == before and sys.argv[-1] == "-helmholtz_ksp_view"
"""
    result = script(text, tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.long
def test_ranks_fill_a_cold_cache_together_and_survive_a_damaged_or_unusable_one(tmp_path):
    def energy(name, cache):
        words = ["run", *SMALL, "--set", "scheme.space=lf1", "--set", "scheme.time=euler", "--set", "solver.method=fft"]
        with started(PARLBM, *words, "--output", name, ranks=2, cwd=tmp_path, env=cache) as job:
            assert job.wait(TIMEOUT) == 0
        return parlbm.Results(tmp_path / name).diagnostics()["energy"][-1]

    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    cold = energy("cold", cache)
    files = {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}
    assert energy("warm", cache) == cold
    assert files and files == {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nbc")}
    for n, path in enumerate(files):
        path.write_bytes(path.read_bytes()[:-100])
        if n % 2:  # neither readable nor replaceable, even for root
            path.unlink()
            path.mkdir()
    assert energy("damaged", cache) == cold
