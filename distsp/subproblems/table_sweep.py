"""Solving bundles' MILPs through the cost table, which does not depend on the multipliers.

A bundle looks up its best entry, and refines that entry until it stays the best.
"""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.solvers.interface import MilpLimits, Status
from distsp.subproblems.bundle_milps import BundleMilps, Vertices
from distsp.subproblems.bundles import Family
from distsp.subproblems.cost_table import CostTable

# Where the LPs are too weak to single out a decision in this many solves, the whole MILP does.
MAX_LPS, MAX_MILPS = 400, 16


def table_sweep(
    table: CostTable, milps: BundleMilps, w: Floats, limits: MilpLimits
) -> tuple[Vertices, set[Status]]:
    """Solve every bundle like `milps.sweep`, but leave NaN outside the hedged columns."""
    bundles, charges = table.bundles, w @ table.points.T
    for family in bundles.families:
        members = _settle(table, family, charges[family.positions], limits)
        at = family.positions[members]
        costs, bounds = milps.solve(family, members, w[at], limits)
        table.lower[at] = np.maximum(table.lower[at], bounds[:, None] - charges[at])
        for position, cost in zip(at, costs, strict=True):
            same = (table.points == milps.x[position, family.hedged]).all(axis=1)
            table.upper[position, same] = np.minimum(table.upper[position, same], cost)
    table.agree(has_milps=True)
    statuses = milps.agree()
    best, bounds = (table.upper + charges).argmin(axis=1), (table.lower + charges).min(axis=1)
    if bundles.comm.any((bounds == np.inf).any()):
        statuses.add(Status.INFEASIBLE)
    milps.x[:], milps.x[:, bundles.hedged] = np.nan, table.points[best]
    costs = table.upper[np.arange(len(best)), best]
    return Vertices(w, table.points[best], costs, bounds), statuses


def _settle(table: CostTable, family: Family, charges: Floats, limits: MilpLimits) -> Ints:
    """Refine each member's lowest entry, until one that has a solution is near enough. Returns
    the members for which that has failed."""
    members, settings = np.arange(family.programs.count), table.bundles.settings
    known = (table.upper[family.positions] + charges).min(axis=1)
    lps, milps = np.zeros((2, len(members)), int)
    is_hard, is_solved = np.zeros(len(members), bool), np.zeros(charges.shape, bool)
    while len(members) and settings.seconds_left > 0:
        at = family.positions[members]
        values = table.lower[at] + charges[members]
        entries, bounds, best = values.argmin(axis=1), values.min(axis=1), known[members]
        is_open = best > bounds + limits.gaps(settings).allowed(best)
        is_spent = (lps[members] >= MAX_LPS) | (milps[members] >= MAX_MILPS)
        is_repeat = is_solved[members, entries]
        is_hard[members] = is_open & (is_spent | is_repeat & (np.isinf(best) | np.isinf(bounds)))
        is_open &= ~is_repeat & ~is_spent
        is_new = is_open & ~table.is_relaxed[at, entries]
        table.relax(family, members[is_new], entries[is_new])
        lps[members[is_new]] += 1
        # MILPs wait until no member wants an LP, so that thieves find them in one batch.
        is_due = is_open & ~is_new.any()
        again = members[is_due], entries[is_due]
        values = table.solve(family, *again, limits).objective + charges[again]
        known[again[0]], is_solved[again] = np.minimum(known[again[0]], values), True
        milps[again[0]] += 1
        members = members[is_open]
    is_hard[members] = True  # out of time, which the solver then reports
    return np.flatnonzero(is_hard)
