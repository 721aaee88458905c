"""Starting parlbm as users do. Every wait has a time-out, so a hang fails its test."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PARLBM = Path(sys.executable).with_name("parlbm")
TIMEOUT = 240
ONE_NODE = {"OMPI_MCA_btl": "^tcp"}  # in a container with no network, Open MPI 5 would complain on stderr
SMALL = ["taylor-green", "--set", "grid.cells=[40, 24]"]
ENDLESS = [*SMALL, "--set", "time.end=1e5", "--set", "output.every=1e4", "--set", "model.tau=0"]


@contextlib.contextmanager
def started(*command, ranks=None, cwd=None, env=None):
    """`os.environ` is from before MPI started in this process, so the job does not take itself for part of it."""
    launcher = [ROOT / "run/mpi", ranks] if ranks else []
    job = subprocess.Popen(
        [str(word) for word in (*launcher, *command)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env=ONE_NODE | os.environ | (env or {}),
    )
    try:
        yield job
    finally:
        if job.poll() is None:
            kill(job)
        job.communicate()


def finish(job):
    out, err = job.communicate(timeout=TIMEOUT)
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def execute(*command, **options):
    with started(*command, **options) as job:
        return finish(job)


def script(text, folder, **options):
    (folder / "script.py").write_text(text)
    return execute(sys.executable, "script.py", cwd=folder, **options)


def ranks_of(job):
    children = psutil.Process(job.pid).children(recursive=True)
    pythons = [child for child in children if child.name().startswith(("parlbm", "python"))]
    return sorted((child for child in pythons if child.parent() not in pythons), key=lambda p: p.pid)  # no heartbeat


def program(folder, name, text):
    """A shell script that stands in for one of the site's programs."""
    (folder / name).write_text(f"#!/bin/sh\n{text}\n")
    (folder / name).chmod(0o755)


def kill(job):
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(job.pid)
        for process in [*reversed(parent.children(recursive=True)), parent]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def wait_for(condition, job):
    """False if the job ends first."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if job.poll() is not None:
            return False
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.0005)
    return True


def rows_in(directory):
    table = directory / "diagnostics.csv"
    return table.read_bytes().count(b"\n") if table.exists() else 0


def assert_one_error(result, status, text):
    assert result.returncode == status, result.stderr
    assert result.stderr.count("parlbm: error") == 1, result.stderr
    assert text in result.stderr
