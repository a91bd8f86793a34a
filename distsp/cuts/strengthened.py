"""Strengthened Benders cuts, as in Zou, Ahmed and Sun, Stochastic dual dynamic integer programming.

With a copy z of the state set free and paid the prices λ, a node's MILP has a least value L(λ), and
L(λ) + λ·state is a cut. Here λ is the LP's slopes, so its cut rises until it touches the MILP.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.generator import CutGenerator, Occasion
from distsp.cuts.node_programs import NodeLayout


class StrengthenedCuts(CutGenerator):
    occasions, work = Occasion.RELAXED_ROOT | Occasion.SAMPLED_PATH, 10.0

    @staticmethod
    def applies_to(layout: NodeLayout) -> bool:
        problem = layout.problem
        is_integer_pair = problem.has_integers and problem.tree.stages == 2
        return bool(is_integer_pair or layout.stage.integer.any()) and not problem.is_quadratic

    def generate(self, members: Ints, states: Floats, weaker: Answers) -> Answers:
        return self._priced(members, states, weaker, weaker.slopes)[0]

    def _priced(
        self, members: Ints, states: Floats, weaker: Answers, prices: Floats
    ) -> tuple[Answers, Floats]:
        """The cuts at these prices where they are better, and the copies of the state. A row of
        NaN leaves its cut as it is."""
        at = np.flatnonzero(np.isfinite(weaker.bound) & ~np.isnan(prices).any(axis=1))
        bound, slopes, copies = weaker.bound.copy(), weaker.slopes.copy(), states.copy()
        least, found = self.stage.relax_state(members[at], prices[at], self.box)
        heights = least + (prices[at] * states[at]).sum(axis=1)
        copies[at[least > -np.inf]] = found[least > -np.inf]
        better = at[heights > bound[at]]
        bound[better], slopes[better] = heights[heights > bound[at]], prices[better]
        return replace(weaker, bound=bound, slopes=slopes), copies
