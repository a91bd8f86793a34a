"""A batch of MILPs, of which idle ranks may solve some.

One MILP can take a hundred times as long as the next, so no partition keeps the ranks level. Its
answer depends on nothing but its data, so it does not matter who solves it.
"""

from typing import NamedTuple

import numpy as np

from distsp.arrays import Ints
from distsp.bounds.decomposition import Decomposition
from distsp.parallel.lending import Lending, loan_size, portion_size
from distsp.problem.programs import Programs
from distsp.solvers.interface import Effort, Solutions
from distsp.solvers.solver import Solver


class Batch(NamedTuple):
    programs: Programs
    keys: Ints
    effort: Effort


def shared_claims(batch: Batch, solver: Solver, lending: Lending) -> Solutions:
    """This rank works from the front, and lends from the back. The caller settles the answers."""
    found, left = Solutions.unsolved(batch.programs), np.arange(batch.programs.count)
    loans = []

    def part(members: Ints) -> Batch:
        effort = batch.effort.of(members, spent=found.seconds)
        return Batch(batch.programs.take(members), batch.keys[members], effort)

    while len(left):
        while (size := loan_size(len(left))) and (asker := lending.asker()) is not None:
            left, members = left[:-size], left[-size:]
            lending.lend(asker, part(members))
            loans.append((asker, members))
        members, left = np.split(left, [portion_size(len(left))])
        found.put(members, solver.claim(*part(members)))
    for asker, members in loans:
        found.put(members, lending.collect(asker))
    return found


def help_out(parts: Decomposition) -> None:
    """All ranks call this together, after a round of MILPs and before any other collective."""
    parts.comm.timers.note_helping()
    solver = Solver(parts.settings)
    parts.comm.lending.help_out(lambda batch: solver.claim(*batch))
