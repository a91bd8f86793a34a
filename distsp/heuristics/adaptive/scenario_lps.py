"""The relaxed recourse of a two-stage problem: its value at a first stage, and the cuts from it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp import clock
from distsp.arrays import Bools, Floats, Ints, sums_by
from distsp.cuts.cut_pool import FEASIBILITY, ONLY, CutPool
from distsp.cuts.feasibility import MOST_CUTS, separate
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.derived import Remainder
from distsp.solvers.interface import NO_LIMITS, SolverSettings, Status
from distsp.solvers.solver import Solver

MOST_GROUPS = 16  # of scenarios, each with cuts of its own
MOST_KEPT_CUTS, POOL_ENTRIES = 768, 500_000
SEPARATING_SHARE = 0.2  # of the LPs' time, which feasibility cuts may take where they are optional
MOST_SLOPES = 2e7  # scenarios × first-stage columns
# A first stage is dropped after some of the scenarios, if it is this many standard errors worse.
FIRST_SCENARIOS, FIRST_ENTRIES, GROWTH, CONFIDENCE = 8, 4000, 2.5, 1.5


class Relaxation(NamedTuple):
    """A first stage with its relaxed recourse."""

    root: Floats
    value: float  # infinite where some scenario has no recourse, or was not solved
    costs: Floats  # of the first stage with each scenario's recourse
    x: Floats  # of each scenario


def has_scenario_lps(problem: CompiledProblem) -> bool:
    return problem.tree.stages == 2 and (
        problem.tree.scenarios * problem.stages[0].columns <= MOST_SLOPES
    )


class ScenarioLps:
    def __init__(self, problem: CompiledProblem, settings: SolverSettings) -> None:
        tree, root, self._settings = problem.tree, problem.stages[0], settings
        self._every = every = np.arange(tree.scenarios)
        self.probabilities = tree.probabilities(1, every)
        masses = self.probabilities.clip(np.finfo(float).tiny)
        programs = assemble(problem, Subtrees.under(tree, 1, every, 1), masses)
        self.root_cost = problem.first_scenario[0].cost[0]
        self.recourse = Remainder(programs, root.columns, root.rows)
        self._lps = self.recourse.take(every)
        self._lps.at_zero = replace(
            self._lps.at_zero, integer=np.zeros_like(self._lps.at_zero.integer)
        )
        groups = min(tree.scenarios, MOST_GROUPS)
        capacity = max(min(MOST_KEPT_CUTS, POOL_ENTRIES // root.columns), 4 * groups)
        self.cuts = CutPool(1, root.columns, groups, capacity)
        self._groups = every * groups // tree.scenarios
        self._solver, self.failed = Solver(settings, diagnose=False), every[:0]
        self._credit = 0.0  # seconds
        first = max(FIRST_SCENARIOS, FIRST_ENTRIES // (len(problem.stages[1].matrix.rows) + 1))
        ends = np.ceil(first * GROWTH ** np.arange(3)).astype(int)
        shuffled = np.random.default_rng(0).permutation(every)
        parts = map(np.sort, np.split(shuffled, ends[2 * ends <= tree.scenarios]))
        self._batches = [(part, self._lps.take(part)) for part in parts]

    def at(self, root: Floats, to_beat: Relaxation | None = None) -> Relaxation:
        """With a rival `to_beat`, a first stage that is clearly worse is dropped early."""
        lps, fixed, dropped = self._lps, root[None], self.unsolved(root)
        costs, x, duals = dropped.costs, dropped.x, np.zeros((len(self._every), lps.at_zero.rows))
        for part, own in self._batches:
            if to_beat and self.is_clearly_worse(costs - to_beat.costs):
                return dropped
            programs = own.at(fixed)
            found = self._solver.claim(programs, part, NO_LIMITS)
            self._credit += SEPARATING_SHARE * self._solver.seconds_a_member * len(part)
            if (found.status != Status.OPTIMAL).any():
                self.failed = part[found.status == Status.INFEASIBLE]
                if len(self.failed) and (self._credit > 0 or not to_beat):
                    self._cut_off(root, self.failed[:MOST_CUTS])
                return dropped
            x[part], duals[part] = found.x.clip(programs.lower, programs.upper), found.duals
            costs[part] = programs.objective_at(found.x) + own.fixed_cost(fixed)
            costs[part] += self.root_cost @ root
        slopes = lps.cost_slopes(fixed, x) - lps.coupling.transposed_times(duals)
        planes = np.column_stack([costs - self.root_cost @ root, slopes])
        sums = sums_by(self.probabilities[:, None] * planes, self._groups, self.cuts.group_count)
        self.cuts.clock += 1
        self.cuts.add_optimality_cuts(ONLY, fixed, sums[None])
        return Relaxation(root, float(self.probabilities @ costs), costs, x)

    def unsolved(self, root: Floats) -> Relaxation:
        count, columns = len(self._every), self._lps.at_zero.columns
        return Relaxation(root, math.inf, np.full(count, np.nan), np.zeros((count, columns)))

    def is_clearly_worse(self, differences: Floats) -> bool:
        """A paired test on some scenarios' differences in cost. The others' are NaN."""
        is_known = ~np.isnan(differences)
        if (count := is_known.sum()) < FIRST_SCENARIOS:
            return False
        terms = (differences * self.probabilities)[is_known]
        error = terms.std(ddof=1) * math.sqrt((1 - count / len(differences)) / count)
        return bool(terms.mean() > CONFIDENCE * error)

    def nearest_cuts(self, root: Floats, count: int) -> Ints:
        """The slots of each group's highest cuts at a first stage, as count × groups."""
        cuts, values = self.cuts, self.cuts.values(root[None])[0]
        order = np.lexsort((-values, cuts.groups[0]))
        order = order[values[order] > -np.inf]
        ends = np.searchsorted(cuts.groups[0, order], np.arange(cuts.group_count + 1))
        slots = order[np.minimum(ends[:-1] + np.arange(count)[:, None], ends[1:] - 1)]
        cuts.used_at[0, slots[0]] = cuts.clock
        return slots

    @property
    def is_feasibility_cut(self) -> Bools:
        return (self.cuts.groups[0] == FEASIBILITY) & (self.cuts.intercepts[0] > -np.inf)

    def _cut_off(self, root: Floats, failed: Ints) -> None:
        began, roots = clock.now(), np.tile(root, (len(failed), 1))
        found = separate(self._lps.take(failed), roots, np.arange(len(failed)), self._settings)
        cuts = found.cuts[found.violation > 0]
        self.cuts.add_feasibility_cuts(np.zeros(len(cuts), np.int64), cuts)
        self._credit -= clock.now() - began
