"""Work stealing for rounds of solves, which all ranks end together.

One MILP can take a hundred times as long as the next, so no partition keeps the ranks level, and
MILPs are always open to thieves. A continuous program loses its warm start when it is stolen, so
those are open only while ranks have been waiting long for each other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings
from distsp.solvers.solver import Solver
from distsp.timing import Timers

PORTIONS = 12  # of what is left: a thief waits for one at most, and each has a fixed cost
STEALS = 4  # of what is left, so that several thieves get some
LEAST_SECONDS = 0.02  # of a portion, or calls and messages would cost more than the solves
LEAST_CONTINUOUS = 0.125  # the same for continuous programs, which gain more from a large batch
# Rounds are uneven once a rank waits this many seconds, and this share of their time.
LONG_WAIT, UNEVEN_SHARE = 0.25, 0.3
MEMORY = 0.5  # the weight of all earlier rounds beside the last


class Batch(NamedTuple):
    programs: Programs
    keys: Ints
    limits: MilpLimits


class Rounds:
    def __init__(self, comm: Communicator, settings: SolverSettings) -> None:
        self._comm, self._settings = comm, settings
        self._own_seconds = 0.0  # that this round would take this rank with no thief
        self._waited = self._lasted = 0.0  # lately, and the same on all ranks
        self._thieves_pace = 1.0  # the time of a stolen continuous solve, over that of its owner's

    @property
    def are_uneven(self) -> bool:
        is_long = self._waited > max(LONG_WAIT, UNEVEN_SHARE * self._lasted)
        return is_long and self._settings.follows_clock

    def claim(self, solver: Solver, batch: Batch, expected: Floats) -> Solutions:
        """A batch's answers, which the caller must settle. `expected` orders its members."""
        is_milp = bool(batch.programs.integer.any())
        began = self._comm.timers.busy()
        if self._comm.size > 1 and batch.programs.count > 1 and (is_milp or self.are_uneven):
            return self._claim_with_thieves(solver, batch, expected, is_milp)
        found = solver.claim(*batch)
        self._own_seconds += 0.0 if is_milp else self._comm.timers.busy() - began
        return found

    def end(self, flags: Floats, has_milps: bool = False) -> Floats:
        """Help the ranks that are still busy, and then give the largest of all ranks' flags."""
        if self._comm.stealing and (has_milps or self.are_uneven):
            self._comm.stealing.steal_work(self._do_stolen)
        own, self._own_seconds = self._own_seconds, 0.0
        *largest, longest, least = self._comm.reduce([*flags.ravel(), own, -own], "max")
        self._waited = MEMORY * self._waited + longest + least
        self._lasted = MEMORY * self._lasted + longest
        return np.reshape(largest, flags.shape)

    def _claim_with_thieves(
        self, solver: Solver, batch: Batch, expected: Floats, is_milp: bool
    ) -> Solutions:
        """This rank starts with the longest members, so that short ones are left to level the
        ranks. Thieves take from the back."""
        found, left, stolen = Solutions.unsolved(batch.programs), (-expected).argsort(), []
        stealing, pace = self._comm.stealing, 1.0 if is_milp else self._thieves_pace
        settings, solved, seconds = replace(solver.settings, timers=Timers()), 0, 0.0
        began = self._comm.timers.busy()

        def part(members: Ints) -> Batch:
            limits = batch.limits.of(members, spent=found.seconds)
            return Batch(batch.programs.take(members), batch.keys[members], limits)

        def spare() -> int:
            """No more than a thief would finish while this rank solves the rest."""
            is_long = len(left) * solver.seconds_a_member > LEAST_SECONDS
            return min(max(1, len(left) // STEALS), int(len(left) / (1 + pace))) * is_long

        while len(left):
            while (size := spare()) and (thief := stealing.thief()) is not None:
                left, members = left[:-size], left[-size:]
                stealing.hand_over(thief, (part(members), settings))
                stolen.append((thief, members))
            least = LEAST_SECONDS if is_milp else LEAST_CONTINUOUS
            size = max(1, len(left) // PORTIONS, int(least / solver.seconds_a_member))
            members, left = np.split(left, [size])
            found.put(members, solver.claim(*part(members)))
            solved = solved + len(members)
            seconds = seconds + len(members) * solver.seconds_a_member
        if not is_milp:
            self._own_seconds += (self._comm.timers.busy() - began) * batch.programs.count / solved
        for thief, members in stolen:
            claims, seconds_a_member = stealing.collect(thief)
            found.put(members, claims)
            if not is_milp:
                self._thieves_pace = seconds_a_member * solved / seconds
        return found

    def _do_stolen(self, work: tuple[Batch, SolverSettings]) -> tuple[Solutions, float]:
        batch, settings = work
        own = self._settings
        solver = Solver(replace(settings, timers=own.timers, deadline=own.deadline))
        return solver.claim(*batch), solver.seconds_a_member
