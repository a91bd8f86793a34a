#!/bin/bash
# One task for each line of a list of job files or core files. Line N gives results/N-NAME.h5.
#   sbatch --array=1-$(wc -l < list.txt) --ntasks=16 slurm/array.sbatch list.txt results [options]
# A task saves when its time runs out. Submit the array again, and the unfinished ones go on.
#SBATCH --job-name=distsp-array
#SBATCH --output=distsp-%A-%a.log
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@300

# Load your site's modules and your environment here; see run.sbatch about --mpi=pmi2.
set -euo pipefail
python=${PYTHON:-python3}
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} # srun 22.05 to 23.02 does not inherit it
list=${1:?name a list of problems} folder=${2:?name a folder for the results}
shift 2

line=${SLURM_ARRAY_TASK_ID:?submit with --array}
problem=$(sed -n "${line}p" "$list" | tr -d '\r')
name=$(basename -- "${problem:?$list has no line $line}")
mkdir -p -- "$folder"
set -m # srun gets a process group of its own, or `scancel --full` would make it kill its tasks
srun --kill-on-bad-exit=1 "$python" -m distsp solve "$problem" \
  --output="$folder/$line-${name%.*}.h5" --resume "$@"
