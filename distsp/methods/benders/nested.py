"""Nested Benders below the root: a forward pass for a policy, and a backward pass for cuts."""

from functools import partial
from itertools import pairwise

import numpy as np

from distsp.arrays import Floats, Ints, as_slice
from distsp.certificate.nested_value import adjusted_weights, of_all_nodes
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.cuts.answers import Answers
from distsp.cuts.cut_pool import ONLY, CutPool
from distsp.cuts.dual_sharing import varying_rows
from distsp.cuts.generator import Occasion
from distsp.cuts.links import Link
from distsp.cuts.master_problem import Point
from distsp.cuts.node_programs import NodeLayout
from distsp.cuts.stage_solver import StageSolver, raise_failures
from distsp.cuts.tree_step import NO_OWNER, Children, TreeStep
from distsp.methods.benders.effort import NODE_CALL
from distsp.parallel.snapshot import Snapshot
from distsp.parallel.tree_share import TreeShare
from distsp.problem.stage import LARGE_NODE
from distsp.solvers.stolen_solves import Rounds

GROUPS = 8  # of a node's children, each with its own θ: more would save passes, but slow each LP
LEAST_PATIENCE = 10  # passes for which an idle cut stays
FIRST_BATCH, GROWTH = 20_000, 3  # entries, and the factor from one batch to the next


class Level:
    """This rank's nodes of one stage, and their last answers."""

    def __init__(
        self, context: Context, share: TreeShare, links: list[Link], t: int, parents_groups: int
    ) -> None:
        problem, nodes = context.problem, share.nodes[t]
        groups = min(problem.tree.most_children(t), 1 if problem.nested_risk else GROUPS)
        layout = NodeLayout(problem, t, links[t], links[t + 1], groups)
        self.cuts = CutPool(len(nodes) if groups else 1, len(layout.outgoing), groups)
        # With more stages, collectives come between the solves and the end of their round.
        rounds = Rounds(context.comm, context.solver) if problem.tree.stages == 2 else None
        self.solver = StageSolver(layout, nodes, self.cuts, context.solver, rounds)
        self._comm = context.comm
        self.owned, self.parents = share.owned(t), share.parents(t)
        self._weights, self._groups = share.conditional(t), share.bins(t, parents_groups)
        self.probabilities = problem.tree.probabilities(t, nodes)
        self.answers = self.solver.no_answers(len(nodes))
        self.states = np.full((len(nodes), layout.fixed), np.nan)
        self.is_stale, self.is_reached = np.ones(len(nodes), bool), np.zeros(len(nodes), bool)
        self.entries = len(layout.stage.matrix.rows)
        self._failed_at = np.zeros(len(nodes), np.int64)  # a count that grows with each failure

    def share_duals(self) -> None:
        """From now on, keep the duals of the rows in which these leaves differ. Collective."""
        self.solver.shared_rows = varying_rows(self.solver.programs, self._comm)
        self.answers = self.solver.no_answers(len(self.states))

    def refresh(self) -> None:
        """Solve the nodes whose state or cuts have changed."""
        members = self.owned[(self.is_stale & self.is_reached)[self.owned]]
        self.solver.update(self.answers, members, self.states)
        at = as_slice(members)
        self.is_stale[at] = self.answers.is_solved[at] & (self.answers.bound[at] == -np.inf)

    def refresh_until_infeasible(self, rounds: Rounds) -> None:
        """Solve stale nodes in growing batches, those that failed last coming first. One infeasible
        node rules the point out, so the batches after it are left as not reached."""
        order = self.owned[np.argsort(-self._failed_at[self.owned], kind="stable")]
        is_reached = self.is_reached
        self.is_reached, start = np.zeros_like(is_reached), 0
        size = max(FIRST_BATCH // (NODE_CALL + self.entries), 1)
        while True:
            batch, start, size = order[start : start + size], start + size, GROWTH * size
            self.is_reached[batch] = is_reached[batch]
            self.refresh()
            failed = batch[self.is_reached[batch] & (self.answers.violation[batch] > 0)]
            self._failed_at[failed] = self._failed_at.max(initial=0) + 1
            has_failed, has_more = rounds.end(np.array([len(failed), start < len(order)]))
            if has_failed or not has_more:
                return

    def as_children(self, states: Floats, owners: Ints = ONLY) -> tuple[Children, Answers]:
        """This rank's nodes below their parents' states. Under nested risk it is collective."""
        at, layout, nodes = as_slice(self.owned), self.solver.layout, self.solver.nodes
        if (problem := layout.problem).nested_risk:
            own = nodes[at], self.answers.bound[at]
            bounds = of_all_nodes(problem.tree.counts[layout.t], *own, self._comm)
            self._weights = adjusted_weights(problem, layout.t, bounds)[nodes]
        places = self.owned, self.parents[at], self._groups[at]
        return Children(states, owners, *places, self._weights[at]), self.answers.take(at)


class NestedTree:
    def __init__(self, context: Context, links: list[Link], groups: int) -> None:
        """`groups` is the number of the root's θ."""
        self._problem, self._comm, self.levels = context.problem, context.comm, list[Level]()
        self.has_failed = False  # in the last forward pass
        self.share = share = TreeShare(context.problem.tree, context.comm)
        with context.comm.within_time():
            for t in range(1, context.problem.tree.stages):
                self.levels.append(Level(context, share, links, t, groups))
                groups = self.levels[-1].cuts.group_count
        if len(self.levels) == 1 and not context.problem.has_quadratic_rows:
            self.levels[0].share_duals()
        self._steps = [
            TreeStep(level.cuts, below.solver, self._comm, partial(share.combine, t))
            for t, (level, below) in enumerate(pairwise(self.levels), 1)
        ]

    def forward_pass(self, root: Point) -> float:
        """Solve each node at its parent's decision. Returns the expected cost, which is infinite
        if some node has no decision."""
        outgoing, costs, total = root.state[None], np.zeros(1), 0.0
        for t, level in self._comm.paced(enumerate(self.levels, 1)):
            states, level.is_reached = outgoing[level.parents], costs[level.parents] < np.inf
            level.is_stale |= (states != level.states).any(axis=1)
            level.states = states
            rounds = level.solver.rounds  # which a tree of two stages has
            if rounds and (self.has_failed or level.entries >= LARGE_NODE):
                level.refresh_until_infeasible(rounds)
            else:
                level.refresh()
            missed, answers = np.flatnonzero(~level.is_reached), level.answers
            answers.put(missed, level.solver.no_answers(len(missed)))
            level.is_stale[missed] = True
            self.share.spread(t, answers.x, answers.outgoing, answers.cost[:, None])
            outgoing, costs = answers.outgoing, answers.cost
            weights, own = level.probabilities[level.owned], costs[level.owned]
            total += float(weights @ own) if (own < np.inf).all() else np.inf
        raise_failures(self._comm, *(level.solver for level in self.levels))
        total = float(self._comm.reduce(total))
        self.has_failed = total == np.inf
        return root.cost + total

    def policy(self, root: Point) -> Policy:
        policy = Policy.blank(self._problem, self.share.scenarios)
        chosen = root.x[None], *(level.answers.x for level in self.levels)
        for decisions, x in zip(policy.decisions, chosen, strict=True):
            decisions[:] = x
        return policy

    def backward_pass(self) -> bool:
        """Pass cuts up to the root's children. Returns whether any node has a new one."""
        has_learnt = False
        for k in self._comm.paced(reversed(range(len(self._steps)))):
            level, below = self.levels[k : k + 2]
            places = np.arange(len(level.states))
            is_open = level.answers.is_solved & (places >= self.share.first_owned[k + 1])
            owners = np.where(is_open, places, NO_OWNER)
            level.cuts.tick(LEAST_PATIENCE)
            children = below.as_children(level.answers.outgoing, owners)
            is_cut = self._steps[k].add_cuts(*children, Occasion.CANDIDATE)[0] > 0
            level.is_stale |= is_cut
            has_learnt |= bool(is_cut.any())
            level.refresh()
        raise_failures(self._comm, *(level.solver for level in self.levels))
        return self._comm.any(has_learnt)

    def save(self, snapshot: Snapshot) -> None:
        for t, level in enumerate(self.levels[:-1], 1):
            rows = level.cuts.rows()
            rows = rows[rows[:, 0] >= self.share.first_owned[t]]
            nodes = self.share.nodes[t][rows[:, 0].astype(int)]
            snapshot.keep_by_node("cuts", self._problem.tree, t, nodes, rows[:, 1:])

    def restore(self, snapshot: Snapshot) -> None:
        for t, level in enumerate(self.levels[:-1], 1):
            owners, rows = snapshot.of_nodes("cuts", self._problem.tree, t, self.share.nodes[t])
            is_owned = owners >= self.share.first_owned[t]
            level.cuts.put_rows(np.column_stack([owners, rows])[is_owned])
