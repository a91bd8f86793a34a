"""Policies and a bound from the root table's expected costs.

The least expected entry is a bound, and at least as good as any that prices can draw from the same
table. Its decision is the best candidate for a policy. Refining that entry over and over is the
method of Laporte and Louveaux, The integer L-shaped method for stochastic integer programs with
complete recourse.
"""

import numpy as np

from distsp.bounds.culprit import describe_infeasible
from distsp.bounds.decomposition import Decomposition
from distsp.bounds.integer.incumbent import Incumbent
from distsp.bounds.integer.root_table import RootTable
from distsp.bounds.integer.sharing import help_out
from distsp.bounds.integer.solves import turns
from distsp.bounds.verdicts import Infeasible
from distsp.solvers.interface import Effort

LP_ROUNDS, POLICIES = 400, 4  # in one search
LP_EFFORT, POLICY_EFFORT = 0.02, 0.3  # in sweeps


class TableSearch:
    def __init__(
        self, parts: Decomposition, table: RootTable, incumbent: Incumbent, gives_bound: bool
    ) -> None:
        self._parts, self._table, self._incumbent = parts, table, incumbent
        self._gives_bound = gives_bound
        self._is_tried = np.zeros(len(table.points), bool)
        self._looseness = np.zeros(len(table.points))  # of the tried decisions' costs
        self.is_spent = False

    def improve(self, effort: Effort) -> float:
        """Returns the work done, in sweeps."""
        lps = policies = 0
        while (entry := self._candidate()) is not None:
            is_unsolved = ~self._table.is_relaxed[:, entry]
            if lps < LP_ROUNDS and self._parts.comm.any(is_unsolved.any()):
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
        parts, incumbent = self._parts, self._incumbent
        with np.errstate(invalid="ignore"):
            totals = parts.comm.reduce(parts.masses @ self._table.lower)
        totals[np.isnan(totals)] = np.inf  # one bundle is infeasible there, and another unknown
        if (totals == np.inf).all():
            raise Infeasible(describe_infeasible(parts.problem, None))
        if self._gives_bound:
            incumbent.certificate.offer_bound(float(totals.min()))
        totals[self._is_tried] = np.inf
        entry = int(totals.argmin())
        return entry if incumbent.leaves_room(totals[entry]) else None

    def _evaluate(self, entry: int, effort: Effort) -> None:
        parts, table, self._is_tried[entry] = self._parts, self._table, True
        lower, upper = table.lower[:, entry], table.upper[:, entry]
        # Bundles whose cost is known come last: they are solved only for their part of a policy.
        is_known = upper <= lower + (effort.abs_gap or 0.0)
        x = np.zeros((len(parts.own), parts.width))
        order = [*(turn & ~is_known for turn in turns(parts)), is_known]
        if self._incumbent.x is None:  # with no policy to beat, turns would only make ranks wait
            order = [np.ones(len(x), bool)]
        for turn in order:
            failed = False
            for family in parts.families:
                members = np.flatnonzero(turn[family.positions])
                found = table.solve(family, members, np.full(len(members), entry), effort)
                x[family.positions[members], : family.programs.columns] = found.x
                failed |= bool(np.isinf(found.objective).any())
            help_out(parts)
            table.agree()
            if parts.comm.any(failed) or not self._incumbent.leaves_room(parts.expected(lower)):
                return
        self._looseness[entry] = parts.expected(upper - lower)
        # No later stage uses the root's other columns, so any one bundle's values serve all.
        root = x[:, : parts.problem.stages[0].columns]
        root[:] = parts.shared.pick(0, np.zeros(len(root)), root)[1]
        self._incumbent.offer(x)
