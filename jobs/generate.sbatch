#!/bin/bash
# One Markov chain. The arguments go to generate:
#     sbatch jobs/generate.sbatch --lattice 16x16x16x32 --beta 6.0 --configs 100 -o raw/
#SBATCH --job-name=lqcd-generate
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

lqcd_mpi generate "$@"
