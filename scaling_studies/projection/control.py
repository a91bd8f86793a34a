"""A perfectly parallel job, in which each rank solves the same problem by itself.

On a cluster it would take as long on any number of ranks. So whatever its projection grows by is
an error of the instrument: ranks that share a core also share its caches.
"""

import json
from collections.abc import Sequence

from distsp.examples.aircond import aircond
from distsp.parallel.communicator import Communicator
from distsp.parallel.launch import connect
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.timing import Timers

BRANCHING, ROUNDS = (20, 25, 10, 4), 3


def main(arguments: Sequence[str]) -> int:
    comm, options = connect(Timers()), Options(method="ph", balance=False)
    for _ in range(ROUNDS):
        summary = solve(aircond(BRANCHING), options, Communicator(Timers()), Log(None)).summary()
        comm.reduce(0.0)
    if comm.is_first:
        print(json.dumps(summary))
    return 0
