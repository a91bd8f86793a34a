#!/bin/bash
# One job on 1, 2, 4, ... ranks up to the whole allocation, each giving results/ranks-N.json.
#   sbatch --ntasks=64 --exclusive slurm/scaling.sbatch job.toml results [options]
# Give --bundle-size, or the bundles change with the ranks. Finished rank counts are skipped.
#SBATCH --job-name=distsp-scaling
#SBATCH --output=distsp-scaling-%j.log
#SBATCH --ntasks=2
#SBATCH --time=4:00:00

# Load your site's modules and your environment here; see run.sbatch about --mpi=pmi2.
set -euo pipefail
python=${PYTHON:-python3}
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} # srun 22.05 to 23.02 does not inherit it
problem=${1:?name a job file or a problem} folder=${2:?name a folder for the results}
shift 2

counts=()
for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done
mkdir -p -- "$folder"
set -m # srun gets a process group of its own, or `scancel --full` would make it kill its tasks
for ranks in "${counts[@]}" "$SLURM_NTASKS"; do
  result=$folder/ranks-$ranks
  [[ -e $result.json ]] && continue
  # A timing must be of a whole run, so these start afresh rather than resume.
  srun --kill-on-bad-exit=1 --ntasks="$ranks" --nodes="1-$SLURM_JOB_NUM_NODES" \
    "$python" -m distsp solve "$problem" --output="$result.h5" --overwrite --json "$@" >"$result.part"
  mv -- "$result.part" "$result.json"
done
