#!/bin/bash
# Submits generate, fix (as an array) and measure, each to start when the one before has succeeded:
#     jobs/chain.sh DIRECTORY "GENERATE OPTIONS" "FIX OPTIONS" [SBATCH OPTIONS for all three]
#     jobs/chain.sh study "--lattice 16x16x16x32 --beta 6.0 --configs 100" "--gauge rxi --alpha 1"
# SHARDS sets the size of the array.
set -eu
if (($# < 3)); then
    sed -n '2,5s/^# //p' "$0" >&2
    exit 2
fi
source "$(dirname "$0")/site.sh"
directory=$1
read -ra generate_options <<<"$2"
read -ra fix_options <<<"$3"
shift 3

submit() {
    local answer
    answer=$(sbatch --parsable --kill-on-invalid-dep=yes "$@") && echo "${answer%%;*}"
}

generate=$(submit "$@" "$LQCD_MPI_JOBS/generate.sbatch" "${generate_options[@]}" -o "$directory/raw")
fix=$(submit "$@" --dependency="afterok:$generate" --array="1-${SHARDS:-10}" \
    "$LQCD_MPI_JOBS/array.sbatch" "$directory/raw" "${fix_options[@]}" -o "$directory/fixed")
measure=$(submit "$@" --dependency="afterok:$fix" \
    "$LQCD_MPI_JOBS/measure.sbatch" "$directory/fixed" -o "$directory/results.json")
echo "Submitted generate $generate, fix $fix and measure $measure"
