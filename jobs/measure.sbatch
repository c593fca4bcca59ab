#!/bin/bash
# Measurements. The arguments go to measure:
#     sbatch jobs/measure.sbatch fixed/ -o results.json
#SBATCH --job-name=lqcd-measure
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
# SLURM runs a copy of this file, and with --export=NONE only it knows where the original is.
here=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
[ -f "$here/site.sh" ] || here=jobs
source "${LQCD_MPI_JOBS:-$here}/site.sh"

lqcd_mpi measure "$@"
