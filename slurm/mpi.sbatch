#!/bin/bash
# One MPI job that balances the fits over its ranks. Its arguments go to distpmcmc:
#
#     sbatch slurm/mpi.sbatch run counts.csv --out counts.zarr
#     sbatch slurm/mpi.sbatch resume counts.zarr

# Edit these, and add --partition and --account if your cluster needs them.
#SBATCH --job-name=distpmcmc
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=4:00:00

# These let the job stop a minute before its time limit, and carry on later.
#SBATCH --output=distpmcmc-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

# The job inherits the environment that you submit from. If distpmcmc is not in it, set it up here:
# module load python openmpi
# source ~/distpmcmc/.venv/bin/activate

# Where the cluster names no default for `srun --mpi`, take pmi2 (MPICH, Intel MPI). Open MPI needs pmix.
if scontrol show config | grep -qE '^MpiDefault *= *(none|\(null\))'; then
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
fi
srun --kill-on-bad-exit distpmcmc "$@" --backend mpi &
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
