#!/bin/bash
# Any command on GPUs, with one rank for each. The arguments are the command and its options:
#     sbatch jobs/gpu.sbatch fix raw/ --gauge landau -o fixed/
# Every rank sees all cards of its node, and takes one by its own number there.
# For an ensemble, sbatch --ntasks-per-node=16 lets some ranks read and write while others solve.
#SBATCH --job-name=lqcd-gpu
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=2
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu
# SLURM runs a copy of this file, and with --export=NONE only it knows where the original is.
here=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
[ -f "$here/site.sh" ] || here=jobs
source "${LQCD_MPI_JOBS:-$here}/site.sh"

export LQCD_MPI_DEVICE=cuda
lqcd_mpi "$@"
