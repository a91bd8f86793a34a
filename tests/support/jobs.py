"""Runs that a test watches and disturbs from outside."""

import json
import os
import signal
import subprocess
import sys
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from distsp.run.log import HEADER
from tests.support.running import MPIEXEC
from tests.support.slurm import wait_for

_AIRCOND = "example:aircond -p branching=10,5,5,4 --bundle-size 1 --gap 0 --abs-gap 0 --method"
_DCAP = "example:dcap -p scenarios=100 --gap 0 --method"
_SIMPLEX = "example:simplex-qp -p stages=8 -p size=300 -p convexity=1e5 --gap 0 --method"
_FARMER = "example:farmer -p scenarios=9999 --gap 0 --abs-gap 0 --method"
# For each method, a run that lasts far longer than any test waits.
LONG_RUNS = {
    "ef": f"{_DCAP} ef -p resources=3 -p tasks=5".split(),
    "ph": f"{_AIRCOND} ph".split(),
    "aph": f"{_AIRCOND} aph --dispatch 0.3".split(),
    "integer-ph": f"{_DCAP} ph".split(),
    "fwph": f"{_DCAP} fwph".split(),
    "sdm-alm": f"{_DCAP} sdm-alm".split(),
    "benders": f"{_AIRCOND} benders -p branching=20,10,10,4".split(),
    "sddp": f"{_SIMPLEX} sddp".split(),
    "dr": f"{_AIRCOND} dr -p branching=100,10,10,4".split(),
    "sd": f"{_FARMER} sd --sample 2000000".split(),
}


class Job:
    def __init__(self, process, mark, log):
        self.process, self._mark, self._log = process, mark, log

    @property
    def log(self):
        return self._log.read_text()

    def processes(self):
        """The live processes that this job started, which all inherit its mark."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark.encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_text().split("\0")
        return found

    def ranks(self):
        return [pid for pid, words in self.processes().items() if words[:1] == [sys.executable]]

    def send(self, number, pids):
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def wait_until_solving(self):
        wait_for(lambda: HEADER in self.log or self.process.poll() is not None, "the start")

    def end(self):
        """The exit code, once nothing of the job is left."""
        code = self.process.wait(30)
        wait_for(lambda: not self.processes(), "its processes to end", 10)
        return code


@contextmanager
def started(folder, *arguments, ranks=2, program=("-m", "distsp")):
    mark, log = uuid.uuid4().hex, folder / "job.log"
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    with log.open("w") as stream:
        process = subprocess.Popen(
            [*launcher, sys.executable, *program, *map(str, arguments)],
            cwd=folder,
            env={**os.environ, "JOB_MARK": mark},
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=stream,
        )
    job = Job(process, mark, log)
    try:
        yield job
    finally:
        job.send(signal.SIGKILL, job.processes())
        process.wait()


def saved(path):
    """A run file's summary, and the history of its bound."""
    with h5py.File(path) as file:
        return json.loads(file["summary"][()]), file["history/bound"][:].tolist()
