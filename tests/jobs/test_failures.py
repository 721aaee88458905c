import os
import random
import signal
import subprocess
import sys
import time

import h5py
import pytest
from jobs import (
    ENDLESS,
    PARLBM,
    ROOT,
    SMALL,
    assert_one_error,
    execute,
    finish,
    kill,
    ranks_of,
    rows_in,
    script,
    started,
    wait_for,
)
from runs import assert_same_run

import parlbm

KILLS = int(os.environ.get("PARLBM_TEST_KILLS", "6"))


VICTIMS = {
    "walsh-eddies": ["grid.cells=[96, 80]", f"time.end={KILLS / 2}", "output.every=0.1"],
    "cylinder": [
        *("grid.cells=[132, 25]", f"time.end={KILLS / 5}", "output.every=0.03", "solver.method=multigrid"),
        "scalars.T={ diffusivity = 1e-3, x_min = 0, cylinder = 1 }",
        *('forcing.f2="T"', 'output.averages={ u1 = "u1", heat = "u2*T" }', "output.average_from=0.05"),
    ],
    "falling-disc": [
        *("grid.cells=[40, 64]", "grid.length=[6, 10]", "grid.stretch.x=0.5", "boundaries.y_max=open"),
        *("obstacles.disc.position=[0.8, 3]", "model.viscosity=0.02", "initial.u1=0.1*noise()", "initial.u2=0"),
        *(f"time.end={KILLS / 2}", "time.max_step=0.03", "output.every=0.1", "output.profile_axis=x"),
        *('scalars.c={ initial = "x > 0", bounds = [0, 1], disc = "insulated" }', 'output.profiles={ c = "c" }'),
        *("output.surfaces=disc", "output.average_from=0"),
    ],
}

# `parlbm`, except that after so many rows it never publishes a file of this pattern. A write may take less than a
# millisecond, and a kill that is meant for it would come too late.
STALLING = f"""
import pathlib, sys, time
sys.path.insert(0, {str(ROOT / "tests/jobs")!r})
from jobs import rows_in
from parlbm import cli
pattern, rows, *words = sys.argv[1:]
def stall(event, arguments):
    if event == "os.rename" and pathlib.Path(arguments[0]).match(pattern):
        while rows_in(pathlib.Path(words[-1])) >= int(rows):
            time.sleep(1)
sys.addaudithook(stall)
sys.exit(cli.main(words))
"""


@pytest.mark.long
@pytest.mark.parametrize("case", VICTIMS)
def test_a_run_killed_at_random_moments_resumes_to_the_undisturbed_result(case, tmp_path):
    changes = [*VICTIMS[case], "output.checkpoint_minutes=0.0005"]
    words = ["run", case, *(f"--set={change}" for change in changes), "--resume", "--output"]
    assert execute(PARLBM, *words, tmp_path / "whole", ranks=2).returncode == 0
    draw, directory = random.Random(5), tmp_path / "killed"
    for attempt in range(KILLS):
        for leftover in directory.rglob(".*.h5.parlbm-part"):
            leftover.rename(f"{leftover}-old")
        target = rows_in(directory) + draw.randint(1, 6)
        writing = [None, ".*.checkpoint.h5.parlbm-part", "snapshots/.*.h5.parlbm-part"][attempt % 3]
        program = [sys.executable, "-c", STALLING, writing, target] if writing else [PARLBM]
        with started(*program, *words, directory, ranks=2) as job:
            assert wait_for(lambda target=target: rows_in(directory) >= target, job), finish(job).stderr
            victims = ranks_of(job)
            assert not writing or wait_for(lambda writing=writing: any(directory.glob(writing)), job)
            time.sleep(draw.uniform(0, 0.004 if writing else 0.02))
            for rank in victims:
                rank.kill()
            kill(job)
        assert not writing or any(directory.glob(writing)), "the kill missed the write"
        for path in directory.rglob("*.h5"):
            with h5py.File(path) as file:
                assert file["u1"][:].any(axis=1).all()
    assert execute(PARLBM, *words, directory, ranks=2).returncode == 0
    assert_same_run(tmp_path / "whole", directory)


@pytest.mark.sampled(6)
@pytest.mark.parametrize("request_", ["SIGTERM", "SIGINT", "SIGUSR1", "launcher", "stop file", "wall time"])
def test_a_requested_stop_checkpoints_and_exits_75(request_, tmp_path):
    limit = ["--walltime", "0:00:04"] if request_ == "wall time" else []
    with started(PARLBM, "run", *ENDLESS, "--output", tmp_path, *limit, ranks=2) as job:
        assert wait_for(lambda: rows_in(tmp_path) > 2, job)
        if request_.startswith("SIG"):
            ranks_of(job)[-1].send_signal(getattr(signal, request_))  # one rank only
        elif request_ == "launcher":
            job.terminate()
        elif request_ == "stop file":
            (tmp_path / "stop").touch()
        result = finish(job)
    assert result.returncode == 75, result.stderr
    assert f"Stopped ({'SIGUSR1' if request_ == 'launcher' else request_})" in result.stdout
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert file.attrs["step"] == rows_in(tmp_path) - 2
    assert not (tmp_path / "stop").exists()


@pytest.mark.long
def test_a_second_job_is_refused_and_readers_do_no_harm(tmp_path):
    command = [PARLBM, "run", *ENDLESS, "--set", "output.checkpoint_minutes=0.001", "--output", tmp_path]
    with started(*command, ranks=2) as job:
        assert wait_for((tmp_path / "checkpoint.h5").exists, job)
        with h5py.File(tmp_path / "checkpoint.h5") as held, h5py.File(tmp_path / "snapshots/000000.h5"):
            for flag in ("--resume", "--overwrite"):
                assert_one_error(execute(*command, flag, ranks=2), 2, "in use by another parlbm job")
            (tmp_path / "stop").touch()
            assert finish(job).returncode == 75
            assert held["u1"][:].any()


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("action", "text"), [("1 / 0", "ZeroDivisionError"), ("sys.exit(1)", "sys.exit(1) was called during a run")]
)
def test_a_failure_on_one_rank_of_a_script_ends_the_job(action, text, tmp_path):
    source = f"""
import sys, parlbm
with parlbm.load_case("taylor-green").simulation() as simulation, parlbm.Output(simulation, "out"):
    simulation.add_callback(lambda s: s.comm.rank == 1 and {action}, steps=3)
    simulation.run(1e5)
"""
    result = script(source, tmp_path, ranks=3)
    assert_one_error(result, 3, text)
    assert "on rank 1" in result.stderr


@pytest.mark.long
def test_an_exception_on_one_rank_of_the_command_ends_the_job(tmp_path):
    source = """
import sys
from parlbm import cli
from parlbm.simulation.stepper import Stepper
from parlbm.parallel.runtime import MPI
if MPI.COMM_WORLD.rank == 1:
    Stepper.step = lambda *_: bytearray(2**60)
sys.exit(cli.main(["run", "taylor-green"]))
"""
    assert_one_error(script(source, tmp_path, ranks=2), 3, "on rank 1: out of memory")


@pytest.mark.long
@pytest.mark.parametrize("options", ["", "-helmholtz_ksp_type gmres"])
def test_an_error_within_a_solve_does_not_crash_a_script_at_its_exit(options, tmp_path):
    source = """
import parlbm
from parlbm.helmholtz.multigrid import Multigrid
simulation = parlbm.load_case("taylor-green").simulation()
Multigrid.__call__ = lambda _: bytearray(2**60)
simulation.step()
"""
    result = script(source, tmp_path, env={"PETSC_OPTIONS": options})
    assert (result.returncode, result.stderr.splitlines()[-1]) == (1, "MemoryError")


@pytest.mark.long
def test_bad_input_in_a_script_is_reported_once_and_its_own_files_are_flushed(tmp_path):
    source = "import parlbm\nlog = open('log', 'a')\nlog.write('x')\nparlbm.Simulation(parlbm.Grid(16), space='weno4')"
    assert_one_error(script(source, tmp_path, ranks=3), 1, "'weno4' is not known")
    assert (tmp_path / "log").read_text() == "xxx"


@pytest.mark.long
def test_a_blow_up_exits_3_and_leaves_what_was_written(tmp_path):
    result = execute(PARLBM, "run", *ENDLESS, "--set", "time.step=1", "--output", tmp_path, ranks=2)
    assert_one_error(result, 3, "blew up at t = ")
    assert parlbm.Results(tmp_path).times == [0]


@pytest.mark.long
def test_a_solver_that_does_not_converge_exits_3(tmp_path):
    result = execute(PARLBM, "run", *SMALL, "--output", tmp_path, "--", "-helmholtz_ksp_max_it", "1", ranks=2)
    assert_one_error(result, 3, "did not converge")


@pytest.mark.long
def test_an_unwritable_directory(tmp_path):
    (tmp_path / "file").touch()  # below a file, not even root can write
    assert_one_error(execute(PARLBM, "run", *SMALL, "--output", tmp_path / "file/out", ranks=2), 2, "Not a directory")


def on_a_small_disk(folder, kilobytes):
    """A wrapper for a command, which gives it a file system of its own at `disk`, and then copies that to `kept`."""
    private = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"]), "sh", "-c"]
    (folder / "disk").mkdir()
    mount = f"mount -t tmpfs -o size={kilobytes}k none disk"
    if subprocess.run(["env", *private, mount], cwd=folder, capture_output=True).returncode:
        pytest.skip("this system does not let the test mount a small disk of its own")
    return [*private, f'{mount} && "$@"; status=$?; cp -r disk kept; exit $status', "sh"]


@pytest.mark.long
def test_a_disk_may_fill_at_any_point_of_a_large_cases_start(tmp_path):
    source = """
import pathlib, shutil, parlbm
probes = {f"probe {n}": [n / 200, 1 / 3] for n in range(900)}
case = parlbm.load_case("taylor-green", {"grid.cells": 8, "time.end": 0, "output.probes": probes, "output.spectra": 1})
for free in range(8, 600, 12):
    shutil.rmtree("disk/out", ignore_errors=True)
    pathlib.Path("disk/filler").write_bytes(bytes(1024 * (600 - free)))
    try:
        case.run("disk/out")
        print("finished")
    except parlbm.RunError as error:
        assert "No space left" in str(error), error
        print(error)
"""
    result = execute(*on_a_small_disk(tmp_path, 600), sys.executable, "-c", source, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert all(name in result.stdout for name in ("000000.h5", "spectra.h5", "checkpoint.h5", "finished"))


@pytest.mark.long
@pytest.mark.parametrize("every", ["0.25", "1e4"], ids=["snapshot", "diagnostics"])
def test_a_full_disk_ends_the_job_and_leaves_files_that_open(every, tmp_path):
    wrapper = on_a_small_disk(tmp_path, 200)
    words = ["run", *ENDLESS, "--set", f"output.every={every}", "--output", "disk"]
    result = execute(*wrapper, ROOT / "run/mpi", 2, PARLBM, *words, cwd=tmp_path)
    assert_one_error(result, 3, "No space left on device")
    results = parlbm.Results(tmp_path / "kept")
    assert all(snapshot["u1"].any() for snapshot in results.snapshots)
    assert (tmp_path / "kept/diagnostics.csv").read_text().endswith("\n")


@pytest.mark.long
def test_a_write_that_fails_on_one_rank_keeps_the_old_checkpoint(tmp_path):
    assert execute(PARLBM, "run", *SMALL, "--output", "out", cwd=tmp_path).returncode == 0
    before = (tmp_path / "out/checkpoint.h5").read_bytes()
    source = f"""
import sys
from parlbm import cli
from parlbm.parallel.runtime import MPI
from parlbm.output import hdf5
def losing(write):  # as MPI-IO can, without a word
    return lambda domain, path, patches, *rest: write(
        domain, path, {{k: v._replace(patch=v.patch * (domain.comm.rank == 0)) for k, v in patches.items()}}, *rest)
hdf5._write_collectively, hdf5._write_through_root = losing(hdf5._write_collectively), losing(hdf5._write_through_root)
sys.exit(cli.main(["run", *{SMALL}, "--set", "time.end=1.2", "--output", "out", "--resume"]))
"""
    assert_one_error(script(source, tmp_path, ranks=2), 3, "reads back wrong")
    assert (tmp_path / "out/checkpoint.h5").read_bytes() == before


@pytest.mark.long
def test_a_launcher_from_another_mpi_is_refused(tmp_path):
    """Such a launcher starts unconnected copies, each with its rank in variables that our MPI does not read."""
    from parlbm.parallel.runtime import mpi_library

    size, rank = (
        ("PMI_SIZE", "PMI_RANK") if "Open MPI" in mpi_library() else ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")
    )
    first, second = (execute(PARLBM, "run", *SMALL, cwd=tmp_path, env={size: "2", rank: r}) for r in "01")
    assert_one_error(first, 2, "each is alone in its MPI job")
    assert (second.returncode, second.stderr) == (2, "")
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_petsc_objects_do_not_pile_up(tmp_path):
    """Counted, not weighed: half of the simulations are closed, and half are only dropped."""
    source = """
import parlbm
from parlbm.parallel.runtime import PETSc
from parlbm.parallel import lifetime
for n in range(40):
    simulation = parlbm.Simulation(parlbm.Grid(16), velocity=(1, 0), step=0.1)
    simulation.step()
    if n % 2:
        simulation.close()
    else:
        da = simulation.engine.domain.da
    assert len(lifetime._open) <= 2
del simulation
parlbm.Simulation(parlbm.Grid(16), step=0.1).close()
assert not lifetime._open and da.handle == 0
"""
    result = script(source, tmp_path, ranks=2)
    assert (result.returncode, result.stderr) == (0, "")
