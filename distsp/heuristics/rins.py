"""Fixing the integers on which the incumbent and the bundles agree, and solving the rest.

This is the neighbourhood of Danna, Rothberg and Le Pape, Exploring relaxation induced neighborhoods
to improve MIP solutions, with the bundles' own solutions in place of an LP's. It moves all stages
at once, which fixing one stage at a time cannot.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.heuristics.dive import Guide
from distsp.heuristics.incumbent import Incumbent
from distsp.problem.assemble import Subtrees, assemble
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundle_milps import KEPT_SOLUTIONS, BundleMilps
from distsp.subproblems.bundles import Bundles, Family

MAX_COLUMNS = 500_000  # of the extensive form, which the first rank must hold
NODES, ROUNDS = 100, 3
TIME_SHARE, FIRST_SECONDS = 0.1, 0.5  # of the run so far: all other ranks wait meanwhile


class Agreement:
    def __init__(self, bundles: Bundles, incumbent: Incumbent, milps: BundleMilps) -> None:
        self._bundles, self._incumbent, self._milps = bundles, incumbent, milps
        self._breadth = 1  # how many of each bundle's solutions must agree to fix a column
        self._spent = 0.0

    def search(self, guide: Guide, effort: MilpLimits) -> None:
        """The neighbourhood grows while it is easy, and shrinks when it is not."""
        incumbent, comm = self._incumbent, self._bundles.comm
        for _ in range(ROUNDS):
            began, before = comm.timers.elapsed, incumbent.improvements
            seconds = TIME_SHARE * began + FIRST_SECONDS - self._spent
            if not incumbent.is_wanting() or comm.any(seconds <= 0):
                return
            others = [guide.x, *self._milps.best_kept(guide.multipliers, self._breadth - 1)]
            limited = replace(effort, seconds=seconds, reserve=0.0)
            is_solved = _solve_rest(self._bundles, incumbent, others, limited)
            self._spent += comm.timers.elapsed - began
            if not is_solved:
                self._breadth = max(1, self._breadth // 2)
                return
            if incumbent.improvements == before and self._breadth > KEPT_SOLUTIONS:
                return
            self._breadth = min(2 * self._breadth, KEPT_SOLUTIONS + 1)


def _solve_rest(
    bundles: Bundles, incumbent: Incumbent, others: Sequence[Floats], effort: MilpLimits
) -> bool:
    """`others` are padded solutions, or NaN. True if the rest was easy enough to be solved."""
    problem, comm = bundles.problem, bundles.comm
    columns = problem.total(lambda stage: stage.columns)
    if incumbent.x is None or columns > MAX_COLUMNS:
        return False
    whole, is_solved = Subtrees.whole(problem.tree), False
    places = [_places(bundles, family, whole.column_starts(problem)) for family in bundles.families]
    differences = np.sum([np.abs(x - incumbent.x) > 0.5 for x in others], axis=0, dtype=float)
    best, differs = np.full(columns, -np.inf), np.zeros(columns)
    for at, x, own in zip(places, *map(bundles.unpadded, (incumbent.x, differences)), strict=True):
        best[at], differs[at[own > 0]] = x, 1.0
    best, differs = comm.reduce([best, differs], "max")
    if comm.is_first:
        programs = assemble(problem, whole)
        is_fixed = programs.integer & (differs == 0)
        rest = replace(
            programs,
            lower=np.where(is_fixed, best, programs.lower),
            upper=np.where(is_fixed, best, programs.upper),
        )
        effort = replace(effort, nodes=NODES, starts=best[None, :])
        found = Solver(bundles.settings).solve(rest, list(Status), limits=effort)
        if np.isfinite(value := found.objective[0]):
            gap, abs_gap = effort.gaps(bundles.settings)
            best, is_solved = found.x[0], value - found.bound[0] <= 2 * (gap * abs(value) + abs_gap)
    best, is_solved = comm.broadcast((best, is_solved))
    incumbent.offer(bundles.padded([best[at] for at in places]))
    return is_solved


def _places(bundles: Bundles, family: Family, starts: Ints) -> Ints:
    """Where each member's columns lie in the extensive form."""
    blocks = [
        starts[t] + family.subtrees.nodes(t)[:, :, None] * stage.columns + np.arange(stage.columns)
        for t, stage in enumerate(bundles.problem.stages)
    ]
    return np.hstack([block.reshape(len(block), -1) for block in blocks])
