"""How many paths each pass of SDDP takes.

Many paths share the fixed cost of a stage, which no number of ranks shortens. But they all follow
one policy, and would be wasted on an early one. So a pass takes a small share of all paths so far.
"""

from bisect import bisect
from math import ceil

from distsp.problem.model import CompiledProblem

GROWTH = 1 / 12  # of the paths so far
# Work is counted in entries of matrices. A stage's fixed cost on each rank, and a solve's.
STAGE_ENTRIES, SOLVE_ENTRIES = 25_000, 300
# A rank's solves at a stage take these multiples of the fixed cost, at first and at last.
LEAST_WORK, MOST_WORK = 0.5, 8
LEAST_SOLVES = 4  # of a rank at a stage, so that unlike ones even out
LEAST_PATHS, PATHS_A_RANK, MOST_PATHS = 2, 6, 384  # all ranks hold a cut of each path
LEAST_IDLE_PATHS = 40


class PathSchedule:
    def __init__(self, problem: CompiledProblem, solves_a_state: int, ranks: int) -> None:
        entries = SOLVE_ENTRIES + max(len(stage.matrix.rows) for stage in problem.stages)

        def paths(work: float) -> int:
            solves = max(work * STAGE_ENTRIES / entries, LEAST_SOLVES) * ranks
            return max(ceil(solves / solves_a_state), LEAST_PATHS)

        self._least = min(paths(LEAST_WORK), ranks, MOST_PATHS)
        most = min(paths(MOST_WORK), PATHS_A_RANK * ranks, MOST_PATHS)
        self._most = self._least if problem.has_integer_recourse else most
        self._totals = [0]

    def before(self, number: int) -> int:
        """The paths of all passes before that one."""
        while len(self._totals) <= number:
            paths = min(max(int(GROWTH * self._totals[-1]), self._least), self._most)
            self._totals.append(self._totals[-1] + paths)
        return self._totals[number]

    def of(self, number: int) -> int:
        return self.before(number + 1) - self.before(number)

    def patience(self, passes: int) -> int:
        """The passes for which an idle cut stays: those of the latter half of the paths."""
        total = self.before(passes)
        return passes + 1 - bisect(self._totals, total - max(total / 2, LEAST_IDLE_PATHS))
