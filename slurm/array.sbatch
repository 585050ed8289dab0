#!/bin/bash
# A job array in which each task takes its share of the fits, however many there are.
# It needs neither MPI nor a scheduler process. Its arguments go to distpmcmc:
#
#     sbatch slurm/array.sbatch run counts.csv --out counts.zarr
#     sbatch slurm/array.sbatch resume counts.zarr

# Edit these, and add --partition and --account if your cluster needs them.
#SBATCH --job-name=distpmcmc
#SBATCH --array=0-3
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=4:00:00

# These let the job stop a minute before its time limit, and carry on later.
#SBATCH --output=distpmcmc-%A_%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

# The job inherits the environment that you submit from. If distpmcmc is not in it, set it up here:
# module load python
# source ~/distpmcmc/.venv/bin/activate

# Task I of N takes shard I of N, so --array must run from 0 to N-1.
distpmcmc "$@" --backend serial --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" &
payload=$!

# USR1 warns of the time limit; TERM is scancel or pre-emption. Both are passed on as USR1, on which
# distpmcmc saves its chains and exits with 75. (srun would answer TERM by killing its tasks.)
trap 'warned=1; kill -USR1 $payload 2>/dev/null' USR1
trap 'cancelled=1; kill -USR1 $payload 2>/dev/null' TERM
while kill -0 $payload 2>/dev/null; do wait $payload; done
wait $payload
status=$?

if [[ -z $cancelled && ($status == 75 || -n $warned && $status != 0) ]]; then
    echo "Stopped before the end; requeueing job $SLURM_JOB_ID."
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
fi
exit $status
