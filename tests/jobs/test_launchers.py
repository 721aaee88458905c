"""The job script and run/mpi, against stand-ins for a site's programs."""

import os
import signal

import psutil
import pytest
from jobs import PARLBM, ROOT, SMALL, execute, finish, program, started, wait_for

PREEMPTED = "2026-03-01T10:00:00"

SBATCH = ("bash", ROOT / "run/slurm.sbatch")


def site(folder, launcher, preempt_time="N/A"):
    """The environment of job 12."""
    program(folder, "squeue", f'[ "$*" = "-h -j 12 -O PreemptTime" ] && echo "{preempt_time}  "')
    program(folder, "scontrol", 'echo "scontrol $*"')
    programs = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "LAUNCHER": launcher, "PARLBM": str(PARLBM)}
    return programs | {"SLURM_JOB_ID": "12", "SLURM_ARRAY_JOB_ID": "", "SLURM_SUBMIT_DIR": str(folder)}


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
    result = execute(*SBATCH, "taylor-green", env=site(tmp_path, str(tmp_path / "srun"), preempt_time))
    assert (result.returncode, "scontrol requeue 12" in result.stdout) == expected, result.stderr


@pytest.mark.long
@pytest.mark.parametrize(("more", "expected"), [([], (0, False)), (["--walltime", "0:00:01"], (75, True))])
def test_a_cases_name_is_not_taken_for_its_summary(more, expected, tmp_path):
    program(tmp_path, "srun", 'exec "$@"')
    case = tmp_path / "Stopped (wall time) at t = 1. Continue with --resume..toml"
    case.write_text((ROOT / "parlbm/case/builtin/taylor-green.toml").read_text())
    end = ["--set", "time.end=1e5" if more else "time.end=0.01", "--set", "output.every=1e4"]
    result = execute(*SBATCH, case, *SMALL[1:], *end, *more, cwd=tmp_path, env=site(tmp_path, "srun"))
    assert (result.returncode, "scontrol requeue 12" in result.stdout) == expected, result.stderr


@pytest.mark.sampled(3)
@pytest.mark.parametrize("to_the_step", [True, False])
@pytest.mark.parametrize(
    ("number", "preempt_time", "again"),
    [(signal.SIGUSR1, "N/A", True), (signal.SIGTERM, PREEMPTED, True), (signal.SIGTERM, "N/A", False)],
)
def test_slurms_signals_reach_the_ranks_of_mpiexec(number, preempt_time, again, to_the_step, tmp_path):
    """Slurm signals either the steps, which srun starts, or the script."""
    stop = "echo 'Stopped (SIGUSR1) at t = 1 after 9 steps, in 0:00:04. Continue with --resume.'; exit 75"
    program(tmp_path, "mpiexec", f'trap "{stop}" USR1; touch ready; for n in $(seq 1000); do sleep 0.02; done')
    program(tmp_path, "srun", 'while [ "${1#--}" != "$1" ]; do shift; done; echo $$ >pid; mv pid step; exec "$@"')
    with started(*SBATCH, "taylor-green", cwd=tmp_path, env=site(tmp_path, "mpiexec", preempt_time)) as job:
        assert wait_for(lambda: (tmp_path / "ready").exists() and (tmp_path / "step").exists(), job)
        step = psutil.Process(int((tmp_path / "step").read_text()))
        assert wait_for(lambda: step.name() == "bash" and step.children(), job)  # it has set its traps
        (step if to_the_step else job).send_signal(number)
        result = finish(job)
    assert (result.returncode, "scontrol requeue 12" in result.stdout, result.stderr) == (75, again, "")


def test_a_stop_goes_to_mpiexec_since_intels_mpirun_would_die_of_it(tmp_path):
    program(tmp_path, "mpirun", '"${0%/*}/mpiexec" "$@"; exit $?')
    program(tmp_path, "mpiexec", "trap 'exit 75' USR1; touch ready; for n in $(seq 1000); do sleep 0.02; done")
    with started("parlbm", "run", ranks=2, cwd=tmp_path, env={"MPIRUN": str(tmp_path / "mpirun")}) as job:
        assert wait_for((tmp_path / "ready").exists, job)
        job.terminate()
        assert finish(job).returncode == 75
