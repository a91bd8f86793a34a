"""Policies and a bound from the root table's expected costs.

The least expected entry is a bound, and at least as good as any that prices can draw from the same
table. Its decision is the best candidate for a policy. Refining that entry over and over is the
method of Laporte and Louveaux, The integer L-shaped method for stochastic integer programs with
complete recourse.
"""

import numpy as np

from distsp.certificate.culprit import describe_infeasible
from distsp.certificate.verdicts import Infeasible
from distsp.heuristics.incumbent import Incumbent
from distsp.solvers.interface import MilpLimits
from distsp.subproblems.bundle_solver import turns
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.cost_table import CostTable
from distsp.subproblems.stolen_solves import steal_work

LP_ROUNDS, POLICIES = 400, 4  # in one search
LP_EFFORT, POLICY_EFFORT = 0.02, 0.3  # in sweeps


class TableSearch:
    def __init__(
        self, bundles: Bundles, table: CostTable, incumbent: Incumbent, gives_bound: bool
    ) -> None:
        self._bundles, self._table, self._incumbent = bundles, table, incumbent
        self._gives_bound = gives_bound
        self._is_tried = np.zeros(len(table.points), bool)
        self._looseness = np.zeros(len(table.points))  # of the tried decisions' costs
        self.is_spent = False

    def improve(self, effort: MilpLimits) -> float:
        """Returns the work done, in sweeps."""
        lps = policies = 0
        while (entry := self._candidate()) is not None:
            is_unsolved = ~self._table.is_relaxed[:, entry]
            if lps < LP_ROUNDS and self._bundles.comm.any(is_unsolved.any()):
                lps += 1
                self._table.probe(entry)
                self._table.agree()
            elif policies < (POLICIES if lps < LP_ROUNDS else 1):
                policies += 1
                self._evaluate(entry, effort)
            else:
                break
        self.is_spent = entry is None
        return LP_EFFORT * lps + POLICY_EFFORT * policies

    def retry(self, accuracy: float) -> bool:
        """Make candidates again of the decisions whose costs are known less accurately."""
        is_loose = self._is_tried & (self._looseness > accuracy)
        self._is_tried &= ~is_loose
        self.is_spent &= not is_loose.any()
        return bool(is_loose.any())

    def _candidate(self) -> int | None:
        """The untried decision with the least bound, if that leaves room for a better policy."""
        bundles, incumbent = self._bundles, self._incumbent
        with np.errstate(invalid="ignore"):
            totals = bundles.comm.reduce(bundles.masses @ self._table.lower)
        totals[np.isnan(totals)] = np.inf  # one bundle is infeasible there, and another unknown
        if (totals == np.inf).all():
            raise Infeasible(describe_infeasible(bundles.problem, None))
        if self._gives_bound:
            incumbent.certificate.offer_bound(float(totals.min()))
        totals[self._is_tried] = np.inf
        entry = int(totals.argmin())
        return entry if incumbent.leaves_room(totals[entry]) else None

    def _evaluate(self, entry: int, effort: MilpLimits) -> None:
        bundles, table, self._is_tried[entry] = self._bundles, self._table, True
        lower, upper = table.lower[:, entry], table.upper[:, entry]
        # Bundles whose cost is known come last: they are solved only for their part of a policy.
        is_known = upper <= lower + (effort.abs_gap or 0.0)
        x = np.zeros((len(bundles.own), bundles.width))
        order = [*(turn & ~is_known for turn in turns(bundles)), is_known]
        if self._incumbent.x is None:  # with no policy to beat, turns would only make ranks wait
            order = [np.ones(len(x), bool)]
        for turn in order:
            failed = False
            for family in bundles.families:
                members = np.flatnonzero(turn[family.positions])
                found = table.solve(family, members, np.full(len(members), entry), effort)
                x[family.positions[members], : family.programs.columns] = found.x
                failed |= bool(np.isinf(found.objective).any())
            steal_work(bundles)
            table.agree()
            if bundles.comm.any(failed) or not self._incumbent.leaves_room(bundles.expected(lower)):
                return
        self._looseness[entry] = bundles.expected(upper - lower)
        # No later stage uses the root's other columns, so any one bundle's values serve all.
        root = x[:, : bundles.problem.stages[0].columns]
        root[:] = bundles.shared.pick(0, np.zeros(len(root)), root)[1]
        self._incumbent.offer(x)
