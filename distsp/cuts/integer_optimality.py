"""Integer optimality cuts, after Laporte and Louveaux, The integer L-shaped method for stochastic
integer programs with complete recourse.

At a corner of a box of integers, such as a binary state, all other states are a whole step away. So
a cut may rise to the MILP's value there, if it falls by as much with each step.
"""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.generator import CutGenerator
from distsp.cuts.node_programs import NodeLayout
from distsp.problem.model import CompiledProblem
from distsp.tolerances import INTEGRALITY


def has_exact_cuts(problem: CompiledProblem) -> bool:
    is_binary_pair = problem.tree.stages == 2 and problem.has_binary_state
    return is_binary_pair or not problem.has_integer_recourse


class IntegerOptimalityCuts(CutGenerator):
    @staticmethod
    def applies_to(layout: NodeLayout) -> bool:
        return bool(layout.stage.integer.any())

    def generate(self, members: Ints, states: Floats, weaker: Answers) -> Answers:
        lower, upper, is_integer = self.box
        is_upper, is_lower = (np.abs(states - side) <= INTEGRALITY for side in (upper, lower))
        nearer = np.where(lower == upper, 0.0, 1.0 * is_upper - is_lower)
        is_corner = ((lower == upper) | is_integer & (nearer != 0)).all(axis=1)
        at = np.flatnonzero(is_corner & weaker.is_solved)
        exact = self.stage.solve_milps(members[at], states[at])
        lps = weaker.take(at)
        nearer = nearer[at]
        is_lifted = exact.is_solved & np.isfinite(lps.bound) & np.isfinite(exact.bound)
        lift = np.subtract(exact.bound, lps.bound, np.zeros(len(at)), where=is_lifted).clip(0)
        exact.bound, exact.slopes = lps.bound + lift, lps.slopes + lift[:, None] * nearer
        # Where a MILP is infeasible, a no-good cut takes out this state alone.
        failed = exact.violation > 0
        exact.bound[failed], exact.slopes[failed] = -np.inf, nearer[failed]
        stronger = weaker.take(np.arange(len(states)))
        stronger.violation[:], exact.duals = 0.0, lps.duals
        stronger.put(at, exact)
        return stronger
