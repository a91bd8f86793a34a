"""Giving shared nodes decisions that meet their own rows and the cuts learnt so far."""

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.policy import Policy, check_nodes
from distsp.certificate.verdicts import Infeasible
from distsp.cuts.feasibility import NEGLIGIBLE_VIOLATION, node_program, separate, shifted
from distsp.parallel.snapshot import Snapshot
from distsp.problem.derived import projection
from distsp.solvers.solver import solve_auxiliary
from distsp.subproblems.bundles import Bundles

STRICTNESS = 20.0  # shared nodes leave most of the feasibility tolerance unused
SNAP = 1e-7  # quantity units from a bound
CUT_TOLERANCE = 1e-8
PROOF_OF_INFEASIBILITY = 1e-5  # the root's least violation, where quantities are of size one
CUTS_A_ROUND = 4  # for each node


class NodeDecisions:
    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._problem = bundles, bundles.problem
        self._stages = bundles.shared.stages
        self._cuts: list[dict[int, Floats]] = [{} for _ in self._stages]  # by position of the node

    def settle(self, policy: Policy, t: int, targets: Floats) -> bool:
        """Give each shared node of the stage the allowed decision nearest to its target.

        False if some node has none under its ancestors' decisions; its parent then has a new cut.
        """
        bundles, problem, stage = self._bundles, self._problem, self._stages[t]
        earlier, columns = problem.column_starts[t : t + 2]
        allowed = self._place_within_bounds(policy, t, targets)
        decisions = policy.at(t, stage.nodes)
        violations, cuts = np.zeros(len(decisions)), np.zeros((len(decisions), earlier + 1))
        if self._cuts[t] or not allowed.all():  # only then is the whole path needed
            paths = policy.path_values(problem, t, stage.nodes, np.arange(columns))
            tolerance = CUT_TOLERANCE * min(problem.quantity_unit, 1.0)
            for position, own in self._cuts[t].items():
                allowed[position] &= (own[:, :-1] @ paths[position] - own[:, -1]).max() <= tolerance
            for position in np.flatnonzero(~allowed).tolist():
                violations[position], cuts[position] = self._move(t, position, paths[position])
            decisions = paths[:, earlier:]
        # Ranks on different processors may differ in the last bit, so one of them decides.
        by_bundle = decisions[stage.node_of]
        _, agreed = bundles.shared.pick(t, np.zeros(len(by_bundle)), by_bundle)
        policy.decisions[t][stage.nodes - policy.first_nodes[t]] = agreed
        worst = float(bundles.comm.reduce(violations.max(initial=0.0), "max"))
        bundles.comm.require_time()
        if t:
            self.add_cuts(t - 1, stage.bundles[stage.firsts], violations, cuts)
        elif worst > PROOF_OF_INFEASIBILITY * max(problem.quantity_unit, 1.0):
            raise Infeasible("each scenario is feasible alone, but no first stage suits them all")
        return not worst

    def save(self, snapshot: Snapshot) -> None:
        """A node's cuts go with its first scenario."""
        for t, stage in enumerate(self._stages):
            rows = [np.zeros((0, self._problem.column_starts[t + 1] + 3))]
            for position, cuts in self._cuts[t].items():
                span = self._problem.tree.first_scenarios(t, stage.nodes[position] + np.arange(2))
                if span[0] >= self._bundles.scenarios.start:
                    rows.append(np.hstack([np.tile(span, (len(cuts), 1)), cuts]))
            snapshot.by_node[f"feasibility_cuts_{t + 1}"] = np.vstack(rows)

    def restore(self, snapshot: Snapshot) -> None:
        for t, stage in enumerate(self._stages):
            rows = snapshot.by_node.get(f"feasibility_cuts_{t + 1}", np.zeros((0, 2)))
            firsts = self._problem.tree.first_scenarios(t, stage.nodes)
            for position in np.flatnonzero(np.isin(firsts, rows[:, 0])).tolist():
                self._cuts[t][position] = rows[rows[:, 0] == firsts[position], 2:]

    def add_cuts(self, t: int, members: Ints, violations: Floats, cuts: Floats) -> bool:
        """Hand the deepest cuts to all ranks that share their nodes. False if there are none."""
        if not self._bundles.comm.any(violations.any()):
            return False
        stage = self._stages[t]
        at = np.searchsorted(stage.bundles, members[violations > 0])
        depths, rows = np.zeros(len(stage.bundles)), np.zeros((len(stage.bundles), cuts.shape[1]))
        rows[at] = cuts[violations > 0]
        depths[at] = violations[violations > 0] / (np.linalg.norm(rows[at, :-1], axis=1) + 1e-12)
        for _ in range(CUTS_A_ROUND):
            deepest, chosen = self._bundles.shared.pick(t, depths, rows)
            for position in np.flatnonzero(deepest).tolist():
                kept = self._cuts[t].get(position, rows[:0])
                self._cuts[t][position] = np.vstack([kept, chosen[position]])
            depths[np.isclose(rows[:, :-1], chosen[stage.node_of, :-1]).all(axis=1)] = 0.0
        return True

    def _place_within_bounds(self, policy: Policy, t: int, targets: Floats) -> Bools:
        """Returns whether each node's own rows then hold."""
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
        settings, node = self._bundles.settings, int(self._stages[t].nodes[position])
        cuts = self._cuts[t].get(position, np.zeros((0, len(path) + 1)))
        program = node_program(self._problem, t, node, cuts)
        ancestors, decision = np.split(path[None, :], [self._problem.column_starts[t]], axis=1)
        found = separate(program, ancestors, np.zeros(1, np.int64), settings)
        if found.violation[0] > NEGLIGIBLE_VIOLATION:
            return found.violation[0], found.cuts[0]
        nearest = projection(shifted(program.at(ancestors), found.row_shifts), decision)
        moved = solve_auxiliary(nearest, settings)
        point = moved.x if np.isfinite(moved.objective[0]) else found.points
        decision[:] = point[:, : decision.shape[1]]
        return 0.0, 0.0
