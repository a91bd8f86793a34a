"""Lagrangian cuts, as in Zou, Ahmed and Sun, Stochastic dual dynamic integer programming.

They are strengthened cuts whose prices are improved by steps. At a binary state, the best prices
give the MILP's own value.
"""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.generator import Occasion
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.strengthened import StrengthenedCuts

STEPS = 4  # on the prices, for one cut
SETTLED = 1e-7  # of a value


class LagrangianCuts(StrengthenedCuts):
    occasions, work = Occasion.SAMPLED_PATH, StrengthenedCuts.work * (STEPS + 1)

    @staticmethod
    def applies_to(layout: NodeLayout) -> bool:
        return bool(layout.stage.integer.any()) and not layout.problem.is_quadratic

    def generate(self, members: Ints, states: Floats, weaker: Answers) -> Answers:
        """Polyak's steps towards the MILPs' values, which are shortened where they fail."""
        best, copies = self._priced(members, states, weaker, weaker.slopes)
        exact = self.stage.solve_milps(members, states)
        is_open = np.isfinite(exact.bound) & np.isfinite(best.bound)
        target, lengths = np.where(is_open, exact.bound, 0.0), np.ones(len(states))
        for _ in range(STEPS):
            lacking = np.where(is_open, target - best.bound, 0.0)
            ascent, squares = states - copies, ((states - copies) ** 2).sum(axis=1)
            is_due = (lacking > SETTLED * np.abs(target)) & (squares > 1e-10)
            steps = np.where(is_due, lengths * lacking / squares.clip(1e-10), np.nan)
            prices = best.slopes + steps[:, None] * ascent
            better, found = self._priced(members, states, best, prices)
            has_risen = better.bound > best.bound
            best, copies = better, np.where(has_risen[:, None], found, copies)
            lengths[~has_risen] /= 3
        return best
