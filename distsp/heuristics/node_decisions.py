"""Giving shared nodes decisions that meet their own rows and the feasibility cuts so far."""

from functools import partial

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.policy import Policy, check_nodes
from distsp.certificate.verdicts import Infeasible
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.feasibility import NEGLIGIBLE_VIOLATION, deepest_cuts, separate, shifted
from distsp.parallel.snapshot import Snapshot
from distsp.programs.assemble import node_program
from distsp.programs.derived import Remainder, projection, with_rows
from distsp.solvers.solver import solve_auxiliary
from distsp.sparse import SparseStack
from distsp.subproblems.bundles import Bundles

STRICTNESS = 20.0  # shared nodes leave most of the feasibility tolerance to their descendants
SNAP = 1e-7  # quantity units from a bound: as near as an interior point comes
CUT_TOLERANCE = 1e-8  # far below the violation at which a bundle would return the same cut
PROOF_OF_INFEASIBILITY = 1e-5  # the root's least violation, where quantities are of size one


class NodeDecisions:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._problem, self._stages = bundles, bundles.problem, bundles.shared.stages
        widths = zip(self._stages, self._problem.column_starts[1:], strict=False)
        self._pools = [CutPool(len(stage.nodes), width, 0) for stage, width in widths]  # over paths

    def settle(self, policy: Policy, t: int, targets: Floats) -> bool:
        """Give each shared node of the stage the allowed decision nearest to its target.

        False if some node has none under its ancestors' decisions; its parent then has a new cut.
        """
        bundles, problem, stage = self._bundles, self._problem, self._stages[t]
        pool = self._pools[t]
        earlier, columns = problem.column_starts[t : t + 2]
        allowed = self._place_within_bounds(policy, t, targets)
        decisions = policy.at(t, stage.nodes)
        violations, cuts = np.zeros(len(decisions)), np.zeros((len(decisions), 1 + earlier))
        if pool.version or not allowed.all():  # only then is the whole path needed
            paths = policy.path_values(problem, t, stage.nodes, np.arange(columns))
            allowed &= (pool.values(paths) <= CUT_TOLERANCE * min(problem.quantity_unit, 1)).all(1)
            for position in np.flatnonzero(~allowed).tolist():
                violations[position], cuts[position] = self._move(t, position, paths[position])
            decisions = paths[:, earlier:]
        # Ranks on different processors may differ in the last bit, so one of them decides.
        _, agreed = bundles.shared.pick(t, np.zeros(len(stage.node_of)), decisions[stage.node_of])
        policy.decisions[t][stage.nodes - policy.first_nodes[t]] = agreed
        worst = bundles.comm.largest(violations)
        bundles.comm.require_time()
        if t:
            self.add_cuts(t - 1, stage.bundles[stage.firsts], violations, cuts)
        elif worst > PROOF_OF_INFEASIBILITY * max(problem.quantity_unit, 1.0):
            raise Infeasible("each scenario is feasible alone, but no first stage suits them all")
        return not worst

    def add_cuts(self, t: int, members: Ints, violations: Floats, cuts: Floats) -> bool:
        """Hand some bundles' deepest cuts to all ranks that share their nodes at stage t. Tells
        whether there are any."""
        comm, stage, at = self._bundles.comm, self._stages[t], violations > 0
        parents = stage.node_of[np.searchsorted(stage.bundles, members[at])]
        combine = partial(self._bundles.shared.combine, t)
        found = deepest_cuts(parents, len(stage.nodes), violations[at], cuts[at], comm, combine)
        self._pools[t].add_feasibility_cuts(*found)
        return comm.any(at.any())

    def save(self, snapshot: Snapshot) -> None:
        """A file holds each cut as g and h, for g·path ≤ h. The node's first rank writes it."""
        tree, first = self._problem.tree, self._bundles.scenarios.start
        for t, (stage, pool) in enumerate(zip(self._stages, self._pools, strict=True)):
            nodes = stage.nodes[(rows := pool.rows())[:, 0].astype(int)]
            own = tree.first_scenarios(t, nodes) >= first
            cuts = np.hstack([rows[:, 3:], -rows[:, 2:3]])
            snapshot.keep_by_node("feasibility_cuts", tree, t, nodes[own], cuts[own])

    def restore(self, snapshot: Snapshot) -> None:
        for t, (stage, pool) in enumerate(zip(self._stages, self._pools, strict=True)):
            owners, cuts = snapshot.of_nodes("feasibility_cuts", self._problem.tree, t, stage.nodes)
            pool.add_feasibility_cuts(owners, np.hstack([-cuts[:, -1:], cuts[:, :-1]]))

    def _place_within_bounds(self, policy: Policy, t: int, targets: Floats) -> Bools:
        """Write the targets into the policy. Returns whether each node's own rows then hold."""
        problem, nodes = self._problem, self._stages[t].nodes
        values, at = problem.values(t, nodes), nodes - policy.first_nodes[t]
        # Interior-point solutions never quite reach a bound, so first try them snapped onto it.
        clipped, near = np.clip(targets, values.lower, values.upper), SNAP * problem.quantity_unit
        snapped = np.where(clipped - values.lower <= near, values.lower, clipped)
        policy.decisions[t][at] = np.where(values.upper - snapped <= near, values.upper, snapped)
        *_, hold = check_nodes(problem, policy, t, nodes, STRICTNESS)
        if not hold.all():
            policy.decisions[t][at[~hold]] = clipped[~hold]
            *_, hold = check_nodes(problem, policy, t, nodes, STRICTNESS)
        return hold

    def _move(self, t: int, position: int, path: Floats) -> tuple[float, Floats | float]:
        """Project the node's part of `path` in place, or give a violation and a parent's cut."""
        settings, pool = self._bundles.settings, self._pools[t]
        earlier = self._problem.column_starts[t]
        at = position, pool.intercepts[position] > -np.inf
        slopes, upper = pool.slopes[at], -pool.intercepts[at][None]
        i, j = np.nonzero(slopes)
        rows = SparseStack.from_entries((len(slopes), len(path)), (i, j, slopes[None, i, j]))
        own = node_program(self._problem, t, int(self._stages[t].nodes[position]))
        program = Remainder(with_rows(own, rows, upper - np.inf, upper), earlier)
        ancestors, decision = np.split(path[None, :], [earlier], axis=1)
        found = separate(program, ancestors, np.zeros(1, np.int64), settings)
        if found.violation[0] > NEGLIGIBLE_VIOLATION:
            return found.violation[0], found.cuts[0]
        nearest = projection(shifted(program.at(ancestors), found.row_shifts), decision)
        moved = solve_auxiliary(nearest, settings)
        point = moved.x if np.isfinite(moved.objective[0]) else found.points
        decision[:] = point[:, : decision.shape[1]]
        return 0.0, 0.0
