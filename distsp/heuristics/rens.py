"""RENS: fixing the integers on which the bundles agree, and solving the rest.

This is the neighbourhood of Berthold, RENS: the optimal rounding, with the bundles' solutions in
place of an LP's. It needs no incumbent. Below the shared nodes each integer has one bundle, so all
those are fixed, and the continuous decisions above them land exactly on the recourse's breakpoints.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.heuristic import BundleHeuristic
from distsp.heuristics.neighbourhood import Neighbourhoods
from distsp.solvers.interface import Status
from distsp.subproblems.bundle_solver import BundleSolver

RADII, EXACT = (2e-3, 1e-2, 4e-4), 1e-6  # of the consensus; the first three take turns
WHOLE = 0.1  # a consensus this near to an integer is taken as that
WORK = 0.5  # of a MILP in a small box, against one without


class Rens(BundleHeuristic):
    name = "rens"

    def __post_init__(self) -> None:
        self._neighbourhoods = Neighbourhoods(self.bundles)
        self._solver = BundleSolver(self.bundles)
        is_integer = np.concatenate([stage.integer for stage in self.context.problem.stages])
        self._is_integer, self._radii = is_integer[self.bundles.hedged], cycle(RADII)

    def search(self, guide: BundleGuide, budget: Budget) -> Iterator[Policy]:
        bundles, neighbourhoods = self.bundles, self._neighbourhoods
        x = bundles.padded(guide.solutions)
        if neighbourhoods.is_busy or bundles.comm.any(np.isnan(x).any()):
            return
        if budget.is_thorough and self.context.has_gap:  # the consensus may be a policy by now
            yield from self._fix(self._near_consensus(guide, budget, EXACT), budget)
        if neighbourhoods.is_busy or not (self.context.has_gap and neighbourhoods.seconds_left > 0):
            return
        if self.context.problem.has_integer_recourse and not self._is_integer.all():
            yield from self._fix(self._near_consensus(guide, budget, next(self._radii)), budget)
        else:
            yield from self._fix(x, budget)

    def collect(self, waits: bool) -> Iterator[Policy]:
        if (outcome := self._neighbourhoods.collect(waits)) and outcome.policy:
            yield outcome.policy

    def close(self) -> None:
        self._neighbourhoods.close()

    def _fix(self, x: Floats | None, budget: Budget) -> Iterator[Policy]:
        if x is not None:
            least, most = self._neighbourhoods.ranges([x])
            outcome = self._neighbourhoods.solve(most, least == most, budget, is_start=False)
            if outcome and outcome.policy:
                yield outcome.policy

    def _near_consensus(self, guide: BundleGuide, budget: Budget, share: float) -> Floats | None:
        """Each bundle's best solution in a small box. The consensus itself is only near the
        breakpoints, and as likely as not on the wrong side."""
        bundles, z, batches = self.bundles, guide.consensus, []
        radius = share * (np.abs(z) + bundles.comm.largest(z[:, ~self._is_integer]) / 10)
        least = np.where(self._is_integer, np.floor(z + WHOLE), z - radius)
        most = np.where(self._is_integer, np.ceil(z - WHOLE), z + radius)
        for family in bundles.families:
            own = family.programs
            lower, upper = (
                np.array(np.broadcast_to(side, (own.count, own.columns)), order="C")
                for side in (own.lower, own.upper)
            )
            at = slice(None), family.hedged
            lower[at], upper[at] = (
                family.share_of(end).clip(lower[at], upper[at]) for end in (least, most)
            )
            batches.append(replace(own, lower=lower, upper=upper))
        solutions, statuses = self._solver.sweep(batches, list(Status), budget.limits)
        self.work += WORK * len(z)
        return bundles.padded([it.x for it in solutions]) if statuses == {Status.OPTIMAL} else None
