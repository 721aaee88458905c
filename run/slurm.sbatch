#!/usr/bin/env bash
# A job that requeues itself until its case is finished. From the clone, after run/setup:
#     sbatch --ntasks=64 --time=12:00:00 run/slurm.sbatch my-flow.toml --output results
# The arguments are those of 'parlbm run'. PARLBM names the program, and LAUNCHER replaces srun.
#SBATCH --job-name=parlbm
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# Load the modules that parlbm was set up with here.

parlbm=${PARLBM:-$(command -v "$SLURM_SUBMIT_DIR/.venv/bin/parlbm" || echo parlbm)}
read -ra launcher <<<"${LAUNCHER:-srun}"
log=$(mktemp)
trap 'rm -f "$log"' EXIT

# parlbm asks Slurm for the time limit, and stops shortly before it with a checkpoint.
"${launcher[@]}" "$parlbm" run --resume "$@" | tee "$log"
status=${PIPESTATUS[0]}

# With KillOnBadExit, the first rank's status 75 kills the others, and srun reports their signal. So go by the summary,
# which is printed once the checkpoint is safe.
reason=$(sed -nE 's/^( *[0-9]+: )?Stopped \(([^)]*)\) at .*/\2/p' "$log" | tail -n 1)
[[ -z $reason ]] || status=75

# In an array, one task's SLURM_JOB_ID is also the whole array's.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}

# Preemption sends the ranks SIGTERM, as scancel does. Up to Slurm 23.11, a job that then ends within its grace time
# is not requeued. It has a time of preemption, where other jobs have N/A.
preempted() { [[ $(squeue -h -j "$job" -O PreemptTime 2>/dev/null) == *[0-9]* ]]; }

case $status:$reason in
"75:wall time" | 75:SIGUSR1) again=true ;;
0:* | 2:* | 3:* | "75:stop file") again=false ;;
*) preempted && again=true || again=false ;;
esac
if $again; then
    echo "Requeueing job $job."
    rm -f "$log"
    scontrol requeue "$job"
fi
exit "$status"
