"""How much memory the ranks may still take."""

import math
import os
import resource
import socket
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from distsp.parallel.communicator import Communicator
from distsp.timing import process_bytes

ALWAYS_THERE = 2**27  # bytes for which it is not worth asking
CGROUPS = Path("/sys/fs/cgroup")


class Room:
    """The memory of an allocation that is not yet running, which is taken to be enough."""

    def __init__(self, ranks: int) -> None:
        self.ranks = ranks

    def lack(self, needed: float, is_spread: bool) -> float | None:
        """The bytes that there are, if they are fewer. They are needed on the first rank, or on
        all ranks in equal parts."""
        return None


class MeasuredRoom(Room):
    """The memory that is really there. All ranks ask the same questions together."""

    def __init__(self, comm: Communicator) -> None:
        super().__init__(comm.size)
        self._comm = comm

    def lack(self, needed: float, is_spread: bool) -> float | None:
        if needed <= ALWAYS_THERE or needed <= (room := self._bytes[is_spread]):
            return None
        return room

    @cached_property
    def _bytes(self) -> tuple[float, float]:
        own = socket.gethostname(), _host_limit(), _process_room(), process_bytes("VmRSS")
        every, held, sharers = self._comm.gather(own), dict[str, int](), dict[str, int]()
        for host, _, _, resident in every:
            held[host], sharers[host] = held.get(host, 0) + resident, sharers.get(host, 0) + 1
        shares = [min((limit - held[host]) / sharers[host], room) for host, limit, room, _ in every]
        host, limit, room, _ = every[0]
        return max(min(limit - held[host], room), 0), max(min(shares), 0) * self.ranks


def _process_room() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave."""
    limits = {"VmSize": resource.RLIMIT_AS, "VmData": resource.RLIMIT_DATA}
    softs = {name: resource.getrlimit(kind)[0] for name, kind in limits.items()}
    rooms = (soft - process_bytes(n) for n, soft in softs.items() if soft != resource.RLIM_INFINITY)
    return min(rooms, default=math.inf)


def _host_limit() -> float:
    """The machine's memory, or less where SLURM or a container has set a limit by a cgroup."""
    limit = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        limit += 1024 * int(Path("/proc/meminfo").read_text().split("SwapTotal:")[1].split()[0])
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents) if name else ():
                with suppress(OSError, ValueError):  # "max" stands for no limit
                    limit = min(
                        limit, int(Path(CGROUPS, controllers, folder, str(name)).read_text())
                    )
    return limit
