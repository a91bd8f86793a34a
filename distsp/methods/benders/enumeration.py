"""Benders decomposition for integer recourse, with a master problem that is solved by enumeration.

Where the first stage has few decisions, the cost table holds every subtree's cuts at all of them.
Its least expected entry is a bound, and that entry's decision is the next candidate. A candidate
gets LP cuts first, and MILP solves only if it survives those. These give a policy.
"""

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.culprit import infeasibility
from distsp.context import Context
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share, Snapshot
from distsp.subproblems.adaptive_limits import AdaptiveLimits, MilpSettings
from distsp.subproblems.bundle_solver import turns
from distsp.subproblems.cost_table import CostTable

LP_ROUNDS, POLICIES = 400, 4  # in one step, so that the driver can log and save in between


class Enumeration(Method[bool]):
    """All that it learns is in the table, so its state says only that it has started."""

    def __init__(self, settings: MilpSettings, context: Context, table: CostTable) -> None:
        self._context, self._table, self._bundles = context, table, table.bundles
        self._limits = AdaptiveLimits(table.bundles, settings)
        self._is_tried = np.zeros(len(table.points), bool)
        self._looseness = np.zeros(len(table.points))  # of the tried decisions' costs
        self._lowest = 0  # the entry with the least bound
        self.description = f"{table.bundles.describe()}; {table.description}"

    @property
    def share(self) -> Share:
        return self._bundles.share

    def start(self) -> tuple[bool, Progress]:
        self._refine(policies=0)
        return True, Progress(wants_certificate=False, promises_policy=True)

    def step(self, state: bool) -> tuple[bool, Progress]:
        """Decisions whose MILPs were stopped too early are tried again, under higher limits."""
        limits, has_candidate = self._limits, self._refine(POLICIES)
        accuracy = limits.accuracy(self._context.certificate.bound)
        is_loose = self._is_tried & (self._looseness > (1 + has_candidate) * accuracy)
        if is_retried := limits.can_rise and is_loose.any():
            self._is_tried &= ~is_loose
            limits.raise_limits()
        return state, Progress(is_done=not (has_candidate or is_retried), wants_certificate=False)

    def certify(self, state: bool) -> float:
        self._refine(policies=int(not self._context.certificate.policy))
        return 0.0

    def first_stage(self, state: bool) -> Floats:
        root = np.zeros(self._context.problem.stages[0].columns)
        root[self._bundles.hedged] = self._table.points[self._lowest]
        return root

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        self._table.save(snapshot)

    def restore(self, snapshot: Snapshot) -> bool | None:
        self._table.restore(snapshot)
        return "table_lower" in snapshot or None

    def _refine(self, policies: int) -> bool:
        """Work on the best candidates, up to that many policies. Tells whether any is left."""
        comm, lps = self._context.comm, 0
        while (entry := self._candidate()) is not None:
            if lps < LP_ROUNDS and comm.any(not self._table.is_relaxed[:, entry].all()):
                lps += 1
                self._table.probe(entry)
            elif policies:
                policies = policies - 1 if lps < LP_ROUNDS else 0
                with comm.timers.measure("incumbent"):
                    self._evaluate(entry)
            else:
                return True
        return False

    def _candidate(self) -> int | None:
        """The untried decision with the least bound, if that leaves room for a better policy."""
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate = self._context.certificate
        with np.errstate(invalid="ignore"):
            totals = comm.reduce(self._bundles.masses @ self._table.lower)
        totals[np.isnan(totals)] = np.inf  # one bundle is infeasible there, and another unknown
        if (totals == np.inf).all():
            raise infeasibility(problem, [], run, comm)
        self._lowest = int(totals.argmin())
        certificate.offer_bound(float(totals.min()))
        totals[self._is_tried] = np.inf
        return int(totals.argmin()) if self._context.leaves_room(float(totals.min())) else None

    def _evaluate(self, entry: int) -> None:
        """Solve the MILPs at a decision, and offer its policy unless it proves no better."""
        bundles, table, certificate = self._bundles, self._table, self._context.certificate
        lower, upper, self._is_tried[entry] = table.lower[:, entry], table.upper[:, entry], True
        limits, x = self._limits.given(certificate.bound), np.zeros((len(lower), bundles.width))
        # Bundles whose cost is known come last: they are solved only for their part of a policy.
        is_known = upper <= lower + (limits.abs_gap or 0.0)
        order = [*(turn & ~is_known for turn in turns(bundles)), is_known]
        # With no policy to beat, turns would only make ranks wait.
        for turn in order if certificate.policy else [np.ones(len(x), bool)]:
            failed = False
            for family in bundles.families:
                members = np.flatnonzero(turn[family.positions])
                found = table.solve(family, members, np.full(len(members), entry), limits)
                x[family.positions[members], : family.programs.columns] = found.x
                failed |= bool(np.isinf(found.objective).any())
            table.agree(has_milps=True)
            bound = bundles.consensus.expected(lower)
            if bundles.comm.any(failed) or not self._context.leaves_room(bound):
                return
        self._looseness[entry] = bundles.consensus.expected(upper - lower)
        # No later stage uses the root's other columns, so any one bundle's values serve all.
        root = x[:, : bundles.problem.stages[0].columns]
        root[:] = bundles.shared.pick(0, np.zeros(len(root)), root)[1]
        self._context.offer_policy(bundles.policy_of(bundles.unpadded(x)))
