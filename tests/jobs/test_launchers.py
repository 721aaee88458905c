"""The job script and run/mpi, against stand-ins for a site's programs."""

import os

import pytest
from jobs import ROOT, execute, finish, program, started, wait_for

PREEMPTED = "2026-03-01T10:00:00"


@pytest.mark.parametrize(
    ("reason", "status", "preempt_time", "expected"),
    [
        ("wall time", 75, "N/A", (75, True)),
        ("wall time", 137, "N/A", (75, True)),  # KillOnBadExit=1
        ("SIGUSR1", 143, "N/A", (75, True)),
        ("stop file", 137, PREEMPTED, (75, False)),
        ("SIGTERM", 75, "N/A", (75, False)),  # scancel
        ("SIGTERM", 75, PREEMPTED, (75, True)),
        (None, 143, PREEMPTED, (143, True)),  # while Python was starting
        (None, 137, "N/A", (137, False)),
        (None, 3, PREEMPTED, (3, False)),
        (None, 0, PREEMPTED, (0, False)),
    ],
)
def test_when_the_job_requeues_itself(reason, status, preempt_time, expected, tmp_path):
    summary = f"Stopped ({reason}) at t = 1 after 9 steps, in 0:00:04. Continue with --resume." if reason else ""
    program(tmp_path, "srun", f"echo '{summary}'; exit {status}")
    program(tmp_path, "squeue", f'[ "$*" = "-h -j 12 -O PreemptTime" ] && echo "{preempt_time}  "')
    program(tmp_path, "scontrol", 'echo "scontrol $*"')
    site = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "LAUNCHER": str(tmp_path / "srun")}
    job = {"SLURM_JOB_ID": "12", "SLURM_ARRAY_JOB_ID": "", "SLURM_SUBMIT_DIR": str(tmp_path)}
    result = execute("bash", ROOT / "run/slurm.sbatch", "taylor-green", env=site | job)
    assert (result.returncode, "scontrol requeue 12" in result.stdout) == expected, result.stderr


def test_a_stop_goes_to_mpiexec_since_intels_mpirun_would_die_of_it(tmp_path):
    program(tmp_path, "mpirun", '"${0%/*}/mpiexec" "$@"; exit $?')
    program(tmp_path, "mpiexec", "trap 'exit 75' USR1; touch ready; for n in $(seq 1000); do sleep 0.02; done")
    with started("parlbm", "run", ranks=2, cwd=tmp_path, env={"MPIRUN": str(tmp_path / "mpirun")}) as job:
        assert wait_for((tmp_path / "ready").exists, job)
        job.terminate()
        assert finish(job).returncode == 75
