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

# A stop file, scancel or a failure ends the chain.
if ((status == 75)) && grep -qE '^Stopped \((wall time|SIGUSR1)\)' "$log"; then
    # In an array, one task's SLURM_JOB_ID is also the whole array's.
    job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
    echo "Requeueing job ${job:=$SLURM_JOB_ID}."
    rm -f "$log"
    scontrol requeue "$job"
fi
exit "$status"
