#!/bin/bash
# Measurements, which have no checkpoint. The arguments go to measure:
#     sbatch jobs/measure.sbatch fixed/ -o results.json
#SBATCH --job-name=lqcd-measure
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
set -eu
source "${LQCD_MPI_JOBS:-jobs}/site.sh"

lqcd_mpi measure "$@"
