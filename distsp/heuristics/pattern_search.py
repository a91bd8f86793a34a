"""Pattern search: dives from the incumbent's first stage, with one linking column changed."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from distsp.certificate.policy import Policy
from distsp.heuristics.guide import Budget, Guide
from distsp.heuristics.heuristic import Heuristic

MOVES = 10  # in one search, so that the method's steps still get their turn
STEPS = 0.16, 0.04, 0.01, 0.0025  # of the continuous columns' size, from long to short


class PatternSearch(Heuristic):
    name = "pattern search"

    def __post_init__(self) -> None:
        self._moves: Iterator[tuple[int, float]] = iter(())
        self._began_with = np.inf  # the incumbent's cost at the start of this round of moves

    def run(self, guide: Guide, budget: Budget) -> Iterator[Policy]:
        certificate, problem = self.context.certificate, self.context.problem
        values, integer = problem.first_scenario[0], problem.stages[0].integer
        continuous = np.setdiff1d(problem.linking_columns[0], np.flatnonzero(integer))
        count = None if budget.is_last else MOVES * budget.is_thorough
        for column, change in islice(self._rounds(), count):
            assert certificate.policy
            target = certificate.policy.decisions[0].sum(axis=0)  # only the first rank's is used
            size = np.abs(target[continuous]).max(initial=0.0) or 1.0
            target[column] += change * (1.0 if integer[column] else size)
            yield from self.dive.near(target.clip(values.lower[0], values.upper[0]), guide, budget)

    def _rounds(self) -> Iterator[tuple[int, float]]:
        """Columns and their changes, until a whole round of them has gained nothing."""
        certificate = self.context.certificate
        while self.context.has_gap:
            if move := next(self._moves, None):
                yield move
            elif certificate.objective < self._began_with:
                self._moves, self._began_with = self._neighbours(), certificate.objective
            else:
                return

    def _neighbours(self) -> Iterator[tuple[int, float]]:
        problem = self.context.problem
        linking, lower = problem.linking_columns[0], problem.first_scenario[0].lower[0]
        is_integer = problem.stages[0].integer[linking]
        yield from product(linking[is_integer], (1, -1))
        continuous = linking[~is_integer]
        # A column at its lower bound may save a fixed charge.
        yield from product(continuous[lower[continuous] > -np.inf], [-np.inf])
        for step in STEPS:
            yield from product(continuous, (step, -step))
