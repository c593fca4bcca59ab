#!/bin/bash
# One gauge-fixing run across several nodes. The arguments go to fix:
#     sbatch jobs/fix.sbatch raw/ --gauge rxi --alpha 1 -o fixed/
#SBATCH --job-name=lqcd-fix
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
# SLURM runs a copy of this file, and with --export=NONE only it knows where the original is.
here=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
[ -f "$here/site.sh" ] || here=jobs
source "${LQCD_MPI_JOBS:-$here}/site.sh"

lqcd_mpi fix "$@"
