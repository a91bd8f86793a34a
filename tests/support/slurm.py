"""A real SLURM cluster of one node, on loopback, run from a scratch folder."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

SEARCH_PATH = f"{os.environ['PATH']}:/usr/sbin"
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "scontrol")
MISSING = [name for name in PROGRAMS if not shutil.which(name, path=SEARCH_PATH)]
CONFIGURATION = """
ClusterName=test
FirstJobId={first_job}
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=main Nodes=node Default=YES State=UP
"""


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return answer


class Cluster:
    def __init__(self, environment):
        self.environment = environment

    def run(self, *command, **variables):
        environment = self.environment | variables
        words = list(map(str, command))
        return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=120)

    def wait_until_empty(self):
        wait_for(lambda: not self.run("squeue", "--noheader").stdout, "the queue to empty")


@contextmanager
def cluster(folder):
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    values = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser()}
    # MPICH names its shared memory by the job, and fails on what a killed namesake has left.
    values["first_job"] = secrets.randbelow(10**7) + 1
    text = CONFIGURATION.format(folder=folder, ports=_free_ports(2), **values)
    (folder / "slurm.conf").write_text(text)
    outside = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH"))}
    started = Cluster(outside | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": SEARCH_PATH})
    files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
    munge = "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files
    with ExitStack() as stack:
        for command in (munge, ("slurmctld", "-D"), ("slurmd", "-D", "-N", "node")):
            log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = subprocess.Popen(command, env=started.environment, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)
            wait_for((folder / "munge.socket").exists, "munge", 10)
        wait_for(lambda: "idle\n" in started.run("sinfo", "-ho", "%T").stdout, "SLURM", 30)
        stack.callback(started.run, "scancel", "--partition=main")
        yield started


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [held.getsockname()[1] for held in sockets]
