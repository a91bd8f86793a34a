"""Perfectly parallel jobs, in which each rank solves the same problem by itself.

On a cluster they would take as long on any number of ranks. So whatever a projection grows by is
an error of the instrument: ranks that share a core also share its caches. That costs more where
they meet often, since each then finds the caches cold after every meeting.
"""

import json
from collections.abc import Mapping, Sequence

from distsp.arrays import Floats
from distsp.examples.aircond import aircond
from distsp.parallel.communicator import Communicator, Group, Operation
from distsp.parallel.launch import connect
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.timing import Timers

BRANCHING, ROUNDS = (20, 25, 10, 4), 3
FINE = "fine"  # the argument for the job that meets about every millisecond


class InStep(Communicator):
    """A rank by itself, which waits for the world's ranks wherever it would reduce."""

    def __init__(self, world: Communicator) -> None:
        super().__init__(Timers())
        self._world = world

    def reduce_in_groups(self, buffers: Mapping[Group, Floats], operation: Operation) -> None:
        self._world.reduce(0.0)


def main(arguments: Sequence[str]) -> int:
    comm, is_fine = connect(Timers()), FINE in arguments
    options = Options(method="dr" if is_fine else "ph", balance=False)
    for _ in range(1 if is_fine else ROUNDS):
        own = InStep(comm) if is_fine else Communicator(Timers())
        summary = solve(aircond(BRANCHING), options, own, Log(None)).summary()
        comm.reduce(0.0)
    if comm.is_first:
        print(json.dumps(summary))
    return 0
