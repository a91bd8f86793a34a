"""Programs whose time on a cluster is known in advance, to run under a projection."""

import json
import time

import numpy as np

from distsp import clock
from distsp.parallel.helper import Helper
from distsp.parallel.launch import connect
from distsp.timing import Timers


def work(seconds):
    end = clock.busy() + seconds
    while clock.busy() < end:
        pass
    return True


def relay(comm):
    """One rank works at a time."""
    for rank in range(comm.size):
        work(0.2 * (rank == comm.rank))
        comm.reduce(0.0)


def together(comm):
    work(0.3)


def large_sum(comm):
    comm.reduce(np.zeros(10**5))


def stolen(comm):
    """The first rank has all the work."""
    items, lent = [0.02] * 40 * comm.is_first, []
    while items:
        while items and (thief := comm.stealing.thief()) is not None:
            comm.stealing.hand_over(thief, items.pop())
            lent.append(thief)
        work(items.pop() if items else 0)
    for thief in lent:
        comm.stealing.collect(thief)
    comm.stealing.steal_work(work)


def beside_a_helper(comm, helper):
    helper.ask(0.3, work)
    work(0.3)
    helper.answer(None)


def behind_a_slow_rank(comm, helper):
    """The others' helpers are busy, and the first rank's time is far longer on the wall."""
    if comm.is_first:
        for _ in range(30):
            work(0.01)
            clock.now()
            time.sleep(0.05)
    else:
        helper.ask(1.0, work)
    comm.reduce(0.0)


def main(arguments):
    comm, seconds = connect(Timers()), {}
    helper = Helper(__name__)
    helper.wait_until_ready()
    scripts = {it.__name__: it for it in (relay, together, large_sum, stolen)}
    scripts["helper"] = lambda comm: beside_a_helper(comm, helper)
    scripts["behind"] = lambda comm: behind_a_slow_rank(comm, helper)
    for name, script in scripts.items():
        comm.reduce(0.0)
        began = clock.now()
        script(comm)
        comm.reduce(0.0)
        seconds[name] = clock.now() - began
    helper.close()
    if comm.is_first:
        print(json.dumps(seconds))
    return 0
