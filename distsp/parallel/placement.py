"""Where the ranks run, and whether their threads have cores to run on."""

import os
import socket
from dataclasses import dataclass, field

from distsp.errors import InputError
from distsp.parallel.communicator import Communicator


@dataclass
class Host:
    name: str
    ranks: int = 0
    cores: set[int] = field(default_factory=set)  # that any of its ranks may use
    least_cores: int = 2**31  # that one rank may use


def hosts(comm: Communicator) -> list[Host]:
    """The hosts of the run, as the first rank sees them. The others get none."""
    found: dict[str, Host] = {}
    affinity = getattr(os, "sched_getaffinity", lambda _: set(range(os.cpu_count() or 1)))
    for name, cores in comm.collect((socket.gethostname(), affinity(0))):
        host = found.setdefault(name, Host(name))
        host.ranks, host.least_cores = host.ranks + 1, min(host.least_cores, len(cores))
        host.cores |= cores
    return list(found.values())


def crowding(found: list[Host], threads: int) -> str:
    """A warning if ranks outnumber cores, which is slow but may be meant. Extra threads that have
    no cores are never meant, and are an error."""
    for host in found:
        cores = len(host.cores)
        if threads > 1 and (host.ranks * threads > cores or threads > host.least_cores):
            raise InputError(
                f"--threads {threads} oversubscribes {host.name}: its {host.ranks} rank(s) have "
                f"{cores} core(s), and one may use only {host.least_cores}. Lower --threads, or "
                f"give each rank {threads} cores (in SLURM, --cpus-per-task={threads})"
            )
        if host.ranks > cores:
            return (
                f"{host.ranks} ranks share {cores} core(s) on {host.name}; start fewer, or ask for "
                "more cores (in SLURM, --ntasks)"
            )
    return ""
