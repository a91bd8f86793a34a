"""Work stealing for a batch of MILPs.

One MILP can take a hundred times as long as the next, so no partition keeps the ranks level. Its
answer depends on nothing but its data, so it does not matter who solves it.
"""

from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.work_stealing import WorkStealing, longest_first, portion_size, stolen_size
from distsp.problem.programs import Programs
from distsp.solvers.interface import MilpLimits, Solutions
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles

LEAST_SECONDS = 0.02  # of a portion, or calls and messages would cost more than the MILPs


class Batch(NamedTuple):
    programs: Programs
    keys: Ints
    limits: MilpLimits


def claim_with_thieves(
    batch: Batch, expected: Floats, solver: Solver, stealing: WorkStealing
) -> Solutions:
    """This rank starts with the members that are `expected` to take longest, so that short ones
    are left to level the ranks. Thieves take from the back. The caller verifies."""
    found, left, stolen = Solutions.unsolved(batch.programs), longest_first(expected), []

    def part(members: Ints) -> Batch:
        limits = batch.limits.of(members, spent=found.seconds)
        return Batch(batch.programs.take(members), batch.keys[members], limits)

    while len(left):
        size = stolen_size(len(left)) * (len(left) * solver.seconds_a_member > LEAST_SECONDS)
        while size and (thief := stealing.thief()) is not None:
            left, members = left[:-size], left[-size:]
            stealing.hand_over(thief, part(members))
            stolen.append((thief, members))
            size = stolen_size(len(left))
        size = max(portion_size(len(left)), int(LEAST_SECONDS / solver.seconds_a_member))
        members, left = np.split(left, [size])
        found.put(members, solver.claim(*part(members)))
    for thief, members in stolen:
        found.put(members, stealing.collect(thief))
    return found


def steal_work(bundles: Bundles) -> None:
    """All ranks call this together, after a round of MILPs and before any other collective."""
    bundles.comm.timers.note_stealing()
    solver = Solver(bundles.settings)
    bundles.comm.stealing.steal_work(lambda batch: solver.claim(*batch))
