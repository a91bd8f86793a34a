"""Nested Benders decomposition under nested risk.

A node's cut weighs its children by the probabilities that its measure finds worst for their bounds,
as in Philpott, de Matos and Finardi, On solving multistage stochastic programs with coherent risk
measures. Those depend on all the children, so a node has one θ.
"""

import math

from distsp.arrays import Floats
from distsp.context import Context
from distsp.cuts.generator import Occasion
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.cuts.tree_step import TreeStep
from distsp.cuts.trial_roots import TrialRoots
from distsp.methods.benders.nested import NestedTree
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share, Snapshot


class RiskAverseBenders(Method[Point]):
    def __init__(self, context: Context) -> None:
        self._context, problem, comm, run = context, context.problem, context.comm, context.solver
        with comm.within_time():
            links = links_of(problem)
        self._master = MasterProblem(problem, links, 1, comm, run.for_subproblem_milps())
        if problem.has_integers:
            self._master.require_integers()
        self._tree = NestedTree(context, links, 1)
        self._step = TreeStep(self._master.cuts, self._tree.levels[0].solver, comm)
        self._roots = TrialRoots(self._master)
        self.description = f"{len(links[1].state):,} state variables at the root; nested risk"

    @property
    def share(self) -> Share:
        return Share(self._tree.share.scenarios)

    def start(self) -> tuple[Point, Progress]:
        return self.step(self._master.lowest())

    def step(self, state: Point) -> tuple[Point, Progress]:
        """The method is done only once the master's own optimum gets no new cut."""
        certificate = self._context.certificate
        trial = self._roots.next(state, certificate.bound)
        has_learnt = self._visit(trial) or (trial is not state and self._visit(state))
        root = self._master.lowest()
        certificate.offer_bound(root.bound)
        is_done = not has_learnt and min(state.bound, root.bound) > -math.inf
        return root, Progress(is_done=is_done)

    def first_stage(self, state: Point) -> Floats:
        return state.x

    def _visit(self, point: Point) -> bool:
        """A forward and a backward pass. Tells whether any node has a new cut."""
        tree = self._tree
        if tree.forward_pass(point) < math.inf:
            with self._context.comm.timers.measure("incumbent"):
                self._context.offer_policy(tree.policy(point))
        has_learnt = tree.backward_pass()
        children = tree.levels[0].as_children(point.state[None])
        return bool(self._step.add_cuts(*children, Occasion.CANDIDATE)[0][0]) or has_learnt

    def save(self, state: Point | None, snapshot: Snapshot) -> None:
        snapshot.keep(root_cuts=self._master.cuts.rows())
        self._tree.save(snapshot)

    def restore(self, snapshot: Snapshot) -> Point | None:
        if "root_cuts" in snapshot:
            self._master.cuts.put_rows(snapshot["root_cuts"])
            self._tree.restore(snapshot)
        return None
