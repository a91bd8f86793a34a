"""Cuts that are exact for integer recourse at one binary state, after Laporte and Louveaux, The
integer L-shaped method for stochastic integer programs with complete recourse.

Each is the LP's cut, lifted at that state alone, so it needs no bound on the recourse cost.
"""

from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.answers import Answers
from distsp.cuts.stage_solver import StageSolver, agree
from distsp.methods.benders.nested import Level
from distsp.methods.method import Context
from distsp.problem.programs import Programs

GAP_SHARE = 0.1  # of the run's gap, for each MILP


class IntegerRecourse:
    def __init__(self, context: Context, leaves: Level) -> None:
        self._comm, self._leaves, lps, run = context.comm, leaves, leaves.solver, context.solver
        gaps = {"gap": GAP_SHARE * run.gap, "abs_gap": GAP_SHARE * run.abs_gap}
        settings = replace(run, repeated=True, **gaps)  # type: ignore[arg-type]
        self._solver = StageSolver(lps.layout, lps.nodes, lps.cuts, settings)

    def solve(self, state: Floats) -> Answers:
        """Once the LPs have been solved at this state."""
        leaves, integer = self._leaves, self._solver.layout.stage.integer

        def with_integers(programs: Programs) -> Programs:
            return replace(programs, integer=integer)

        relaxed, nearer = leaves.answers, 2 * state - 1  # slopes of minus the Hamming distance
        exact = self._solver.solve(leaves.owned, leaves.states, steer=with_integers)
        agree(self._comm, self._solver)
        is_lifted = exact.is_solved & np.isfinite(relaxed.bound + exact.bound)
        lift = np.maximum(
            np.where(is_lifted, exact.bound, 0) - np.where(is_lifted, relaxed.bound, 0), 0
        )
        exact.bound, exact.slopes = relaxed.bound + lift, relaxed.slopes + lift[:, None] * nearer
        failed = ~exact.is_solved
        exact.bound[failed], exact.violation[failed], exact.slopes[failed] = -np.inf, 1.0, nearer
        return exact
