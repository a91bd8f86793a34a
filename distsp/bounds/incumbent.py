"""From bundles that disagree to one policy.

Shared nodes are settled stage by stage. A node takes the mean of its bundles' decisions, which
meets its own rows because those bundles saw the same ancestors. The bundles then solve again with
that decision fixed. One that has become infeasible returns a cut, and the node moves to the nearest
decision that meets its cuts; if there is none, it passes a cut on to its parent. Cuts are kept.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.bounds.decomposition import Decomposition, Family
from distsp.bounds.feasibility_cuts import node_program, separate
from distsp.bounds.policy import Policy, check_nodes
from distsp.bounds.verdicts import Infeasible
from distsp.problem.derived import Remainder, projection
from distsp.problem.programs import Programs
from distsp.solvers.interface import Solutions, Status
from distsp.solvers.solver import Solver, solve_auxiliary

STRICTNESS = 20.0  # shared nodes leave most of the feasibility tolerance unused
NEGLIGIBLE_VIOLATION = 5e-7  # a bundle this close to feasible is solved with its rows shifted
SNAP = 1e-7
CUT_TOLERANCE = 1e-8
PROOF_OF_INFEASIBILITY = 1e-5
CUTS_A_ROUND = 4  # for each node
# A policy needs feasible points, not proofs, and `separate` tells why a point is missing.
HANDLED_HERE = (Status.INFEASIBLE, Status.INACCURATE, Status.FAILED)


class PolicySearch:
    def __init__(self, decomposition: Decomposition) -> None:
        self._parts, self._problem = decomposition, decomposition.problem
        self._stages = decomposition.shared.stages
        self._cuts: list[dict[int, Floats]] = [{} for _ in self._stages]  # by position of the node
        self._last_solvers = decomposition.solvers()
        self._last = [self._remainder(f, f.programs, f.parts.depth) for f in decomposition.families]
        self.sweeps = 0

    def find(
        self, guides: Sequence[Programs], solutions: Sequence[Solutions], setbacks: int
    ) -> Policy | None:
        """`solutions` solve `guides`: each family's programs, steered towards agreement.

        Gives up, keeping its cuts for the next search, after `setbacks` rounds of cuts.
        """
        parts = self._parts
        policy = Policy.blank(self._problem, parts.scenarios)
        x = [found.x.copy() for found in solutions]
        targets = {0: self._mean(0, x)} if parts.depth else {}
        t = 0
        while t < parts.depth:
            if not self._settle(policy, t, targets[t]):
                t, setbacks = t - 1, setbacks - 1
            elif not self._resolve(policy, t, guides, x):
                setbacks -= 1
            elif (t := t + 1) < parts.depth:
                targets[t] = self._mean(t, x)
            if setbacks < 0 or t < 0:
                return None
        for family, decisions in zip(parts.families, x, strict=True):
            policy.fill(self._problem, family.parts, decisions)
        return policy

    def _mean(self, t: int, x: Sequence[Floats]) -> Floats:
        parts, stage = self._parts, self._stages[t]
        columns = slice(*self._problem.column_starts[t : t + 2])
        rows = np.ones((len(parts.own), self._problem.stages[t].columns + 1))
        for family, decisions in zip(parts.families, x, strict=True):
            if family.parts.depth > t:
                rows[family.positions, :-1] = decisions[:, columns]
        # By probability rather than mass: a bundle with no probability ignores the node's cost.
        weights = parts.probabilities + 1e-9 * parts.masses
        sums = parts.shared.reduce({t: (rows * weights[:, None])[stage.bundles]})[t]
        return sums[:, :-1] / sums[:, -1:]

    def _settle(self, policy: Policy, t: int, targets: Floats) -> bool:
        """Give each shared node of the stage the allowed decision nearest to its target."""
        problem, stage = self._problem, self._stages[t]
        values = problem.values(t, stage.nodes)
        at = stage.nodes - policy.first_nodes[t]
        # Interior-point solutions never quite reach a bound, so first try them snapped onto it.
        clipped, near = np.clip(targets, values.lower, values.upper), SNAP * problem.quantity_unit
        snapped = np.where(clipped - values.lower <= near, values.lower, clipped)
        policy.decisions[t][at] = np.where(values.upper - snapped <= near, values.upper, snapped)
        _, allowed = check_nodes(problem, policy, t, stage.nodes, STRICTNESS)
        if not allowed.all():
            policy.decisions[t][at[~allowed]] = clipped[~allowed]
            _, allowed = check_nodes(problem, policy, t, stage.nodes, STRICTNESS)
        paths = policy.path_values(problem, t, stage.nodes, np.arange(problem.column_starts[t + 1]))
        tolerance = CUT_TOLERANCE * min(problem.quantity_unit, 1.0)
        for position, cuts in self._cuts[t].items():
            allowed[position] &= (cuts[:, :-1] @ paths[position] - cuts[:, -1]).max() <= tolerance
        earlier = problem.column_starts[t]
        decisions = paths[:, earlier:]
        violations, cuts = np.zeros(len(at)), np.zeros((len(at), earlier + 1))
        for position in np.flatnonzero(~allowed).tolist():
            own_cuts = self._cuts[t].get(position, np.zeros((0, paths.shape[1] + 1)))
            program = node_program(problem, t, int(stage.nodes[position]), own_cuts)
            ancestors, target = np.split(paths[position : position + 1], [earlier], axis=1)
            found = separate(program, ancestors, np.zeros(1, np.int64), self._parts.settings)
            if found.violation[0] > NEGLIGIBLE_VIOLATION:
                violations[position], cuts[position] = found.violation[0], found.cuts[0]
            else:
                nearest = projection(_shifted(program.at(ancestors), found.row_shifts), target)
                moved = solve_auxiliary(nearest, self._parts.settings)
                point = moved.x if np.isfinite(moved.objective[0]) else found.points
                decisions[position] = point[0, : target.shape[1]]
        # Ranks on different processors may differ in the last bit, so one of them decides.
        by_bundle = decisions[stage.node_of]
        _, policy.decisions[t][at] = self._parts.shared.pick(t, np.zeros(len(by_bundle)), by_bundle)
        worst = float(self._parts.comm.reduce(violations.max(initial=0.0), "max"))
        if worst and t:
            self._add_cuts(t - 1, stage.bundles[stage.firsts], violations, cuts)
        elif worst > PROOF_OF_INFEASIBILITY:
            raise Infeasible(
                "each scenario is feasible alone, but no first-stage decision suits all"
            )
        return not worst

    def _resolve(self, policy: Policy, t: int, guides: Sequence[Programs], x: list[Floats]) -> bool:
        """Solve again with stages up to t fixed. False if some bundle answered with a cut."""
        parts, problem = self._parts, self._problem
        columns = np.arange(problem.column_starts[t + 1])
        numbers = [k for k, family in enumerate(parts.families) if family.parts.depth > t]
        remainders, solvers, paths = [], [], []
        for k in numbers:
            family = parts.families[k]
            is_last = family.parts.depth == t + 1
            remainders.append(
                self._last[k] if is_last else self._remainder(family, guides[k], t + 1)
            )
            solvers.append(self._last_solvers[k] if is_last else Solver(parts.settings))
            paths.append(policy.path_values(problem, t, family.parts.first_nodes[t], columns))
        batches = [remainder.at(path) for remainder, path in zip(remainders, paths, strict=True)]
        solutions, _ = parts.sweep(solvers, batches, expected=HANDLED_HERE)
        self.sweeps += 1
        violations = np.zeros(len(parts.own))
        cuts = np.zeros((len(parts.own), len(columns) + 1))
        for k, remainder, path, batch, found in zip(
            numbers, remainders, paths, batches, solutions, strict=True
        ):
            if len(lacking := np.flatnonzero(np.isinf(found.objective))):
                answer = separate(remainder, path, lacking, parts.settings)
                close = answer.violation <= NEGLIGIBLE_VIOLATION
                cutting = parts.families[k].positions[lacking[~close]]
                violations[cutting], cuts[cutting] = answer.violation[~close], answer.cuts[~close]
                if close.any():
                    shifted = _shifted(batch.take(lacking[close]), answer.row_shifts[close])
                    again = Solver(parts.settings).solve(shifted, HANDLED_HERE)
                    solved = np.isfinite(again.objective)[:, None]
                    found.x[lacking[close]] = np.where(solved, again.x, answer.points[close])
            x[k] = np.hstack([path, found.x])
        return not self._add_cuts(t, np.arange(len(parts.own)), violations, cuts)

    def _add_cuts(self, t: int, bundles: Ints, violations: Floats, cuts: Floats) -> bool:
        """Hand the deepest cuts to all ranks that share their nodes. False if there are none."""
        if not self._parts.comm.any(violations.any()):
            return False
        stage = self._stages[t]
        at = np.searchsorted(stage.bundles, bundles[violations > 0])
        depths, rows = np.zeros(len(stage.bundles)), np.zeros((len(stage.bundles), cuts.shape[1]))
        rows[at] = cuts[violations > 0]
        depths[at] = violations[violations > 0] / (np.linalg.norm(rows[at, :-1], axis=1) + 1e-12)
        for _ in range(CUTS_A_ROUND):
            deepest, chosen = self._parts.shared.pick(t, depths, rows)
            for position in np.flatnonzero(deepest).tolist():
                kept = self._cuts[t].get(position, rows[:0])
                self._cuts[t][position] = np.vstack([kept, chosen[position]])
            depths[np.isclose(rows[:, :-1], chosen[stage.node_of, :-1]).all(axis=1)] = 0.0
        return True

    def _remainder(self, family: Family, programs: Programs, stage: int) -> Remainder:
        columns = family.parts.column_starts(self._problem)[stage]
        return Remainder(programs, int(columns), int(family.parts.row_starts(self._problem)[stage]))


def _shifted(programs: Programs, shifts: Floats) -> Programs:
    return replace(
        programs, row_lower=programs.row_lower - shifts, row_upper=programs.row_upper - shifts
    )
