#!/bin/bash
# An ensemble as a job array, one shard a task. The arguments go to fix:
#     sbatch --array=0-49 jobs/array.sbatch raw/ --gauge rxi --alpha 1 -o fixed/
#SBATCH --job-name=lqcd-array
#SBATCH --array=0-9
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
# SLURM runs a copy of this file, and with --export=NONE only it knows where the original is.
here=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
[ -f "$here/site.sh" ] || here=jobs
source "${LQCD_MPI_JOBS:-$here}/site.sh"

# Shards are counted along the array, so its indices must be evenly spaced.
index=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / ${SLURM_ARRAY_TASK_STEP:-1}))
if ((index >= SLURM_ARRAY_TASK_COUNT)); then
    echo "error: the array has gaps; submit it whole, and finished work will be skipped" >&2
    exit 2
fi
lqcd_mpi fix "$@" --shard "$index/$SLURM_ARRAY_TASK_COUNT"
