"""The SLURM script of a job that saves before its wall time, requeues itself and resumes."""

import os
import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

LONGEST_NOTICE = 300  # seconds; a short job gets a quarter of its time

# Bash runs a trap only between commands, so the launcher is in the background. `wait` returns
# early for a trapped signal, and is repeated.
BODY = """
restarts=${{SLURM_RESTART_COUNT:-0}}
resume=()
if ((restarts > 0)); then resume=(--resume); fi

export DISTSP_REQUEUE_MARK="$PWD/.distsp-requeue-$SLURM_JOB_ID"
out_of_time=0
trap 'out_of_time=1; kill -USR1 "$launcher"' USR1
trap 'kill -USR1 "$launcher"' TERM # on SIGTERM, a launcher kills its ranks
set -m # and it gets a process group of its own, which `scancel --full` does not signal
{command} "${{resume[@]}}"{model_flags} &
launcher=$!
set +m
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done
wait "$launcher"
status=$?

# A run that has saved leaves the mark, since a launcher that kills late ranks hides its status.
if rm -- "$DISTSP_REQUEUE_MARK" 2>/dev/null; then status=75; fi
# 138 means that the signal came before distsp had started.
if ((out_of_time && (status == 75 || status == 138))); then
  if ((restarts < {requeues})); then
    scontrol requeue "$SLURM_JOB_ID"
  else
    echo "not requeued again after $restarts restarts; submit with --resume to go on" >&2
  fi
fi
exit "$status"
"""


@dataclass(frozen=True)
class BatchJob:
    name: str
    command: list[str]  # with its launcher
    model_flags: list[str]
    folder: Path
    ranks: int
    threads: int
    minutes: int
    directives: dict[str, str]  # further ones for sbatch, whose values need no quotes
    modules: list[str]
    requeues: int


def leave_requeue_mark() -> None:
    """Tell the script that the run has stopped in order. Failing that, it has the exit code."""
    if mark := os.environ.get("DISTSP_REQUEUE_MARK"):
        with suppress(OSError):
            Path(mark).touch()


def batch_script(job: BatchJob) -> str:
    name = re.sub(r"[^A-Za-z0-9._]+", "-", job.name).strip("-.") or "distsp"
    directives = {
        "job-name": name,
        "output": f"{name}-%j.log",
        "open-mode": "append",
        "ntasks": job.ranks,
        "cpus-per-task": job.threads,
        "time": job.minutes,
        "signal": f"B:USR1@{min(LONGEST_NOTICE, 15 * job.minutes)}",
        **job.directives,
    }
    lines = [
        "#!/bin/bash -l" if job.modules else "#!/bin/bash",  # `module` comes with a login shell
        *(f"#SBATCH --{key}={value}" for key, value in directives.items()),
        "#SBATCH --requeue",
        "",
        f"cd {shlex.quote(str(job.folder))} || exit 2",
        *(f"module load {shlex.quote(module)} || exit 2" for module in job.modules),
        f"export SRUN_CPUS_PER_TASK={job.threads}",
    ]
    flags = f" -- {shlex.join(job.model_flags)}" if job.model_flags else ""
    body = BODY.format(command=shlex.join(job.command), model_flags=flags, requeues=job.requeues)
    return "\n".join(lines) + "\n" + body
