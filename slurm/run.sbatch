#!/bin/bash
# One run that saves before its wall time, requeues itself and resumes.
#   sbatch --ntasks=64 --time=4:00:00 slurm/run.sbatch job.toml run.h5 [options]
#SBATCH --job-name=distsp
#SBATCH --output=distsp-%j.log
#SBATCH --open-mode=append
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue

# Load your site's modules and your environment here. With the mpich wheel, or any MPICH that has no
# PMIx, srun needs --mpi=pmi2: add it below, or export SLURM_MPI_TYPE=pmi2.
python=${PYTHON:-python3}
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} # srun 22.05 to 23.02 does not inherit it
problem=${1:?name a job file or a problem} output=${2:?name a run file}
shift 2

export DISTSP_REQUEUE_MARK="$PWD/.distsp-requeue-$SLURM_JOB_ID"
# Bash runs a trap only between commands, so srun is in the background.
out_of_time=0
trap 'out_of_time=1; kill -USR1 "$launcher"' USR1
trap 'kill -USR1 "$launcher"' TERM # on SIGTERM, srun kills its tasks
set -m # srun gets a process group of its own, or `scancel --full` would make it kill its tasks
srun --kill-on-bad-exit=1 "$python" -m distsp solve "$problem" --output="$output" --resume "$@" &
launcher=$!
set +m
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done
wait "$launcher"
status=$?

# A run that has saved leaves the mark, since an srun that kills late ranks hides its status.
if rm -- "$DISTSP_REQUEUE_MARK" 2>/dev/null; then status=75; fi
# 138 means that the signal came before distsp had started.
if ((out_of_time && (status == 75 || status == 138) && ${SLURM_RESTART_COUNT:-0} < 20)); then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
