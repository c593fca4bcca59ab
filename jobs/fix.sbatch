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
source "${LQCD_MPI_JOBS:-jobs}/site.sh"

lqcd_mpi fix "$@"
