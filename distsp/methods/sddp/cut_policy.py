"""A policy for independent stages: one set of cuts a stage, which all of its nodes share."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Floats, Ints, sums_by
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.cuts.answers import Answers
from distsp.cuts.backward_pass import BackwardStep, Children
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.links import Link
from distsp.cuts.master_problem import ONLY, MasterProblem, Point
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import agree
from distsp.methods.sddp.outcomes import OutcomeSolver
from distsp.parallel.tree_share import TreeShare
from distsp.problem.independence import outcome_weights
from distsp.problem.model import CompiledProblem
from distsp.problem.penalties import cost_reductions, without_stray_penalties

TWO_STAGE_GROUPS = 8  # of θ; with more stages, every further θ would slow every node's LP
LEAST_PATIENCE = 20  # passes for which an idle cut stays; later, the latter half of the run
# Each path of a pass gives every stage a cut. More ranks share out its outcomes, and get more paths
# only while each would have fewer solves than this.
LEAST_SOLVES, LEAST_PATHS, MOST_PATHS = 4, 2, 16
OWN_WORST, WORST_STATES = 4, 8  # that a check adds to a stage's next pass: of a rank, and of all
# The most nodes on which a policy is checked in full, rather than simulated.
MOST_NODES, MOST_QUADRATIC_NODES = 200_000, 10_000


class ForwardPass(NamedTuple):
    """Simulated paths. Their `costs`, from all ranks, are +inf where a node was infeasible."""

    costs: Floats
    reductions: Floats  # 2 × paths, as `cost_reductions` gives them
    states: list[Floats]  # that this rank's paths led into each stage after the root


class CutPolicy:
    """All ranks hold all cuts, and make each call together."""

    def __init__(self, context: Context, links: list[Link]) -> None:
        problem, self._context, self._comm = context.problem, context, context.comm
        self._links, stages = links, problem.tree.stages
        self.weights = [outcome_weights(problem, t) for t in range(1, stages)]
        groups = min(len(self.weights[0]), TWO_STAGE_GROUPS if stages == 2 else 1)
        self.master = MasterProblem(problem, links, groups, context.comm, context.solver)
        self.solvers: list[OutcomeSolver] = []
        for t, weights in self._comm.paced(enumerate(self.weights, 1)):
            layout = NodeLayout(problem, t, links[t], links[t + 1], int(t < stages - 1))
            cuts = CutPool(1, len(layout.outgoing), layout.groups)
            self.solvers.append(
                OutcomeSolver(layout, len(weights), cuts, context.solver, self._comm)
            )
        self.cuts = [self.master.cuts, *(solver.cuts for solver in self.solvers[:-1])]
        self._steps = list(map(partial(BackwardStep, comm=self._comm), self.cuts, self.solvers))
        self.pass_size = sum(map(len, self.weights))  # solves in a pass back along one path
        self.solved = 0  # by this rank, in backward passes
        wanted = -(-LEAST_SOLVES * self._comm.size // max(map(len, self.weights)))
        self.paths_a_pass = min(max(wanted, LEAST_PATHS), self._comm.size, MOST_PATHS)
        self.tree = TreeShare(problem.tree, context.comm) if is_checked_in_full(problem) else None

    def forward_pass(
        self,
        root: Point,
        paths: int,
        seed: list[int],
        chosen: range | None = None,
        is_priced: bool = True,
    ) -> ForwardPass:
        """Follow random paths, or the chosen ones of them, which do not depend on the ranks."""
        chosen, random = chosen or range(paths), np.random.default_rng(seed)
        alive = np.array(self._comm.share_of(len(chosen)), np.int64)
        totals = np.zeros((3, len(chosen)))
        states = np.tile(root.state, (len(alive), 1))
        visited = []
        totals[:, alive] = self._costs(0, ONLY, root.x[None], np.array([root.cost]))
        for t, solver, weights in self._stages():
            visited.append(states)
            if not is_priced and solver is self.solvers[-1]:
                break
            outcomes = random.choice(len(weights), paths, p=weights)[chosen.start + alive]
            answers = _distinctly(solver, outcomes, states)
            totals[:, alive] += self._costs(t, outcomes, answers.x, answers.cost)
            alive, states = alive[answers.is_solved], answers.outgoing[answers.is_solved]
        agree(self._comm, *self.solvers)
        totals = self._comm.reduce(totals)
        return ForwardPass(totals[0], totals[1:], visited)

    def trial_states(self, root: Point, seed: list[int]) -> list[Floats]:
        """Those of this rank's paths in a pass. The last stage leads to none, so is not solved."""
        return self.forward_pass(root, self.paths_a_pass, seed, is_priced=False).states

    def _stages(self) -> Iterator[tuple[int, OutcomeSolver, Floats]]:
        """The stages after the root, for as long as there is time."""
        numbers = range(1, len(self.solvers) + 1)
        return self._comm.paced(zip(numbers, self.solvers, self.weights, strict=True))

    def _costs(self, t: int, outcomes: Ints, x: Floats, solved: Floats) -> Floats:
        """The costs by the user's data, and then their two reductions, given the solver's."""
        problem, figures = self._context.problem, np.zeros((3, len(outcomes)))
        if problem.uncapped or problem.risk:
            own = without_stray_penalties(problem, t, x)[:, : problem.as_given.stages[t].columns]
            figures[1:] = cost_reductions(problem, t, outcomes, own)
            values = (problem.risk_neutral or problem).values(t, outcomes)
            linear = (values.cost * own).sum(axis=1) + values.constant[:, 0]
            solved = np.where(solved < np.inf, linear, solved) if problem.risk else solved
        figures[0] = solved + figures[1]
        return figures

    def unfold(self, root: Point) -> tuple[Policy, list[Floats]]:
        """The policy at every node, and the states at which this rank found the cuts weakest."""
        share, problem = self.tree, self._context.problem
        assert share
        policy, worst = Policy.blank(problem, share.scenarios), []
        policy.decisions[0][:] = root.x
        count = len(share.nodes[0])
        outgoing, costs = np.tile(root.state, (count, 1)), np.zeros(count)
        futures = np.full(count, root.value - root.cost)
        for t, solver, weights in self._stages():
            nodes, parents, owned = share.nodes[t], share.parents(t), share.owned(t)
            at, answers = owned[costs[parents[owned]] < np.inf], solver.no_answers(len(nodes))
            answers.put(at, _distinctly(solver, nodes[at] % len(weights), outgoing[parents[at]]))
            values = (answers.cost + answers.future)[at]
            shares = weights[nodes[at] % len(weights)] + 1e-300
            means = sums_by(values * shares, parents[at], len(costs))
            share.combine(t - 1, means[:, None])
            chances = problem.tree.probabilities(t - 1, share.nodes[t - 1]) + 1e-300
            errors = np.where(costs < np.inf, chances * (means - futures), -np.inf)
            worst.append(outgoing[self._worst(errors)])
            outgoing, costs, futures = answers.outgoing, answers.cost, answers.future
            share.spread(t, answers.x, outgoing, costs[:, None], futures[:, None])
            policy.decisions[t][:] = np.where(answers.is_solved[:, None], answers.x, np.nan)
        agree(self._comm, *self.solvers)
        return policy, worst

    def _worst(self, errors: Floats) -> Ints:
        """The places of this rank's largest errors, of which the ranks compete for a few slots."""
        comm, chosen = self._comm, np.argsort(-errors)[:OWN_WORST]
        chosen = chosen[errors[chosen] > -np.inf]
        slots = (comm.rank * OWN_WORST + np.arange(len(chosen))) % WORST_STATES
        own = np.full(WORST_STATES, -np.inf)
        own[slots] = errors[chosen]
        winners = comm.reduce(np.where(own == comm.reduce(own, "max"), comm.rank, -1), "max")
        return chosen[winners[slots] == comm.rank]

    def backward_pass(self, visited: list[Floats]) -> bool:
        """Add cuts at all ranks' states, from the last stage back. Tells whether any is new."""
        comm, has_learnt, every = self._comm, False, self._comm.stacked(visited)
        for t in comm.paced(reversed(range(len(self.solvers)))):
            states, cuts, weights = every[t][_firsts(every[t])[0]], self.cuts[t], self.weights[t]
            parents, outcomes = self.solvers[t].share_of_pass(len(states))
            answers = self.solvers[t].solve_outcomes(outcomes, states[parents])
            self.solved += len(outcomes)
            groups = outcomes * cuts.group_count // len(weights)
            cuts.used_at = comm.reduce(cuts.used_at, "max")
            cuts.tick(LEAST_PATIENCE)
            children = Children(outcomes, parents, groups, weights[outcomes], answers)
            is_cut, _ = self._steps[t].add_cuts(ONLY.repeat(len(states)), states, children)
            has_learnt |= bool(is_cut.any())
        agree(comm, *self.solvers)
        return has_learnt

    def arrays(self) -> dict[str, Floats]:
        kept = {"passes": np.array(self.master.cuts.clock)}
        for t, (cuts, link) in enumerate(zip(self.cuts, self._links[1:], strict=False), 1):
            kept[f"cuts_{t}"], kept[f"state_{t}"] = cuts.rows()[:, 1:], link.state.astype(float)
            kept[f"curvature_{t}"] = link.curvature.diagonal()
        return kept

    def take_up(self, arrays: Mapping[str, Floats]) -> None:
        for t, cuts in enumerate(self.cuts, 1):
            cuts.clock = float(arrays["passes"])
            cuts.put_rows(np.pad(arrays[f"cuts_{t}"], [(0, 0), (1, 0)]))


def is_checked_in_full(problem: CompiledProblem) -> bool:
    """Whether the policy is checked at every node, as it is where that costs a few passes."""
    tree, is_curved = problem.tree, problem.is_quadratic or problem.has_quadratic_rows
    one_pass = sum(map(tree.most_children, range(tree.stages)))
    return sum(tree.counts) <= max(MOST_QUADRATIC_NODES if is_curved else MOST_NODES, 3 * one_pass)


def fits(arrays: Mapping[str, Floats], links: list[Link], with_curvature: bool) -> bool:
    """Whether saved cuts are over these states."""
    return f"cuts_{len(links) - 1}" not in arrays and all(
        np.array_equal(arrays.get(f"state_{t}", [-1]), link.state)
        and (
            not with_curvature
            or np.allclose(arrays[f"curvature_{t}"], link.curvature.diagonal(), 1e-12, 0)
        )
        for t, link in enumerate(links[1:-1], 1)
    )


def with_saved_curvature(arrays: Mapping[str, Floats], links: list[Link]) -> list[Link]:
    def restored(t: int, link: Link) -> Link:
        change = arrays[f"curvature_{t}"] - link.curvature.diagonal()
        return replace(link, curvature=link.curvature + sp.diags(change, shape=(len(change),) * 2))

    return [links[0], *(restored(t, link) for t, link in enumerate(links[1:-1], 1)), links[-1]]


def _distinctly(solver: OutcomeSolver, outcomes: Ints, states: Floats) -> Answers:
    """Solve nodes, of which those with the same outcome and state are solved once."""
    if (np.diff(outcomes) > 0).all():
        return solver.solve_outcomes(outcomes, states)
    firsts, places = _firsts(np.column_stack([outcomes, states]))
    return solver.solve_outcomes(outcomes[firsts], states[firsts]).take(places)


def _firsts(rows: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's place among those."""
    seen: dict[bytes, int] = {}
    places = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows + 0.0], np.int64)
    return np.unique(places, return_index=True)[1], places
