"""Nested Benders below the root: a pass down for a policy, and a pass up for cuts."""

from functools import partial

import numpy as np

from distsp.arrays import as_slice
from distsp.certificate.policy import Policy
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.deepest import deepest_cuts
from distsp.cuts.lent_cuts import shifted_rows
from distsp.cuts.links import Link
from distsp.cuts.master_problem import Point
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import StageSolver, agree
from distsp.methods.method import Context
from distsp.parallel.snapshot import Snapshot
from distsp.parallel.tree_share import TreeShare

GROUPS = 8  # of a node's children, each with a θ of its own


class Level:
    """This rank's nodes of one stage, and their last answers."""

    def __init__(self, context: Context, share: TreeShare, links: list[Link], t: int) -> None:
        problem, nodes = context.problem, share.nodes[t]
        groups = min(problem.tree.most_children(t), GROUPS)
        layout = NodeLayout(problem, t, links[t], links[t + 1], groups)
        self.cuts = CutPool(len(nodes) if groups else 1, len(layout.outgoing), groups)
        self.solver = StageSolver(layout, nodes, self.cuts, context.solver)
        if problem.tree.stages == 2 and not problem.has_quadratic_rows:
            self.solver.kept_rows = shifted_rows(self.solver.programs)
        self.owned, self.parents = share.owned(t), share.parents(t)
        self.weights = share.conditional(t)
        self.probabilities = problem.tree.probabilities(t, nodes)
        self.answers = self.solver.no_answers(len(nodes))
        self.states = np.full((len(nodes), layout.fixed), np.nan)
        self.is_stale = np.ones(len(nodes), bool)
        self.is_reached = np.zeros(len(nodes), bool)

    def refresh(self) -> None:
        members = self.owned[(self.is_stale & self.is_reached)[self.owned]]
        self.solver.update(self.answers, members, self.states)
        at = as_slice(members)
        self.is_stale[at] = self.answers.is_solved[at] & (self.answers.bound[at] == -np.inf)


class NestedTree:
    def __init__(self, context: Context, links: list[Link]) -> None:
        self._context, self._comm = context, context.comm
        self.share = TreeShare(context.problem.tree, context.comm)
        stages = range(1, context.problem.tree.stages)
        with context.comm.within_time():
            self.levels = [Level(context, self.share, links, t) for t in stages]

    def forward_pass(self, root: Point) -> float:
        """Returns the policy's expected cost, infinite if some node has no decision."""
        outgoing, costs, total = root.state[None], np.zeros(1), 0.0
        for t, level in self._comm.paced(enumerate(self.levels, 1)):
            states, level.is_reached = outgoing[level.parents], costs[level.parents] < np.inf
            level.is_stale |= (states != level.states).any(axis=1)
            level.states = states
            level.refresh()
            missed = np.flatnonzero(~level.is_reached)
            level.answers.put(missed, level.solver.no_answers(len(missed)))
            level.is_stale[missed] = True
            answers = level.answers
            self.share.spread(t, answers.x, answers.outgoing, answers.cost[:, None])
            outgoing, costs = answers.outgoing, answers.cost
            own = costs[level.owned]
            total += (
                float(level.probabilities[level.owned] @ own) if (own < np.inf).all() else np.inf
            )
        self._agree()
        return root.cost + float(self._comm.reduce(total))

    def policy(self, root: Point) -> Policy:
        policy = Policy.blank(self._context.problem, self.share.scenarios)
        chosen = root.x[None], *(level.answers.x for level in self.levels)
        for decisions, x in zip(policy.decisions, chosen, strict=True):
            decisions[:] = x
        return policy

    def backward_pass(self) -> bool:
        """Up to the root's children. Returns whether any node has a new cut."""
        has_learnt = False
        for t in self._comm.paced(range(len(self.levels) - 1, 0, -1)):
            level, below = self.levels[t - 1 : t + 1]
            count, groups, states = (
                len(level.states),
                level.cuts.group_count,
                level.answers.outgoing,
            )
            targets = (below.parents * groups + self.share.bins(t + 1, groups))[below.owned]
            answers = below.answers.take(as_slice(below.owned))
            sums = answers.sums(below.weights[below.owned], targets, count * groups)
            sums = sums.reshape(count, groups, 1 + states.shape[1])
            self.share.combine(t, sums)
            level.cuts.clock += 1
            level.cuts.patience = max(10, level.cuts.clock / 2)
            at = level.owned[level.answers.is_solved[level.owned]]
            is_new = level.cuts.improve(at, states[at], sums[at, :, 0], sums[at, :, 1:])
            nodes, cuts = deepest_cuts(
                below.parents[below.owned],
                count,
                answers,
                self._comm,
                partial(self.share.combine, t),
            )
            own = nodes >= self.share.first_owned[t]
            nodes, cuts = nodes[own], cuts[own]
            level.cuts.add_feasibility_cuts(nodes, states[nodes], cuts)
            level.is_stale[at[is_new]] = level.is_stale[nodes] = True
            has_learnt |= bool(is_new.any() or len(nodes))
            level.refresh()
        self._agree()
        return self._comm.any(has_learnt)

    def save(self, snapshot: Snapshot) -> None:
        tree = self._context.problem.tree
        for t, level in enumerate(self.levels[:-1], 1):
            rows = level.cuts.rows()
            rows = rows[rows[:, 0] >= self.share.first_owned[t]]
            nodes = self.share.nodes[t][rows[:, 0].astype(int)]
            spans = (tree.first_scenarios(t, nodes + k) for k in (0, 1))
            snapshot.by_node[f"cuts_{t + 1}"] = np.column_stack([*spans, rows[:, 1:]])

    def restore(self, snapshot: Snapshot) -> None:
        tree = self._context.problem.tree
        for t, level in enumerate(self.levels[:-1], 1):
            rows = snapshot.by_node[f"cuts_{t + 1}"]
            rows = rows[rows[:, 0] >= self.share.scenarios.start]
            owners = np.searchsorted(tree.first_scenarios(t, self.share.nodes[t]), rows[:, 0])
            level.cuts.put_rows(np.column_stack([owners, rows[:, 2:]]))

    def _agree(self) -> None:
        agree(self._comm, *(level.solver for level in self.levels))
