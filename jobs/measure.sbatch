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
source "${LQCD_MPI_JOBS:-jobs}/site.sh"

lqcd_mpi measure "$@"
