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
# Intel's mpirun dies of SIGUSR1 and leaves the ranks running. The mpiexec beside it passes the signal on.
found=$(command -v "${launcher[0]}")
if [[ $found == */mpirun && -x ${found%/*}/mpiexec ]]; then launcher[0]=${found%/*}/mpiexec; fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# parlbm asks Slurm for the time limit, and stops shortly before it with a checkpoint.
mkfifo "$scratch/output"
(trap '' TERM USR1; exec tee "$scratch/log" <"$scratch/output") &
copier=$!
"${launcher[@]}" "$parlbm" run --resume "$@" >"$scratch/output" &
ranks=$! terminated=false

# A signal for this script goes on as SIGUSR1, since on SIGTERM a launcher kills its ranks too soon for a checkpoint.
trap 'kill -USR1 $ranks 2>/dev/null' USR1
trap 'terminated=true; kill -USR1 $ranks 2>/dev/null' TERM

# scancel --signal and preemption signal only the job's steps, and mpiexec starts this node's ranks outside of any.
# So an idle step on this node listens for them.
if [[ ${launcher[0]##*/} != srun ]]; then
    srun --overlap --nodes=1 --ntasks=1 --nodelist="${SLURMD_NODENAME:-$(hostname -s)}" --mpi=none --input=none \
        --job-name=signals --quiet bash -c 'trap "kill -USR1 $0" USR1; trap "kill -TERM $0" TERM
            while kill -0 "$1" 2>/dev/null; do sleep 1 & wait $!; done; exit 0' $$ $ranks 2>/dev/null ||
        ! kill -0 $ranks 2>/dev/null ||
        echo "No step could listen for signals. To stop this job, use scancel --batch --signal=USR1." >&2 &
fi

finish() { while kill -0 "$1" 2>/dev/null; do wait "$1"; done; wait "$1"; } # a signal interrupts a wait
finish $ranks
status=$?
finish $copier

# With KillOnBadExit, the first rank's status 75 kills the others, and srun reports their signal. So go by the summary,
# which is printed once the checkpoint is safe. A case's name may look like one, but does not change parlbm's status.
summary='^( *[0-9]+: )?Stopped \(([^)]*)\) at t = .* Continue with --resume\.\r?$'
reason=$(sed -nE "s/$summary/\2/p" "$scratch/log" | tail -n 1)
if [[ $status == [023] ]]; then reason=; fi
if $terminated && [[ $reason == SIGUSR1 ]]; then reason=SIGTERM; fi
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
    rm -rf "$scratch"
    scontrol requeue "$job"
fi
exit "$status"
