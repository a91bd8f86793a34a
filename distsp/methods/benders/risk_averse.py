"""Nested Benders decomposition under nested risk.

A node's cut weighs its children by the probabilities that its measure finds worst for their bounds,
as in Philpott, de Matos and Finardi, On solving multistage stochastic programs with coherent risk
measures. Those depend on all the children, so a node has one θ.
"""

import math

from distsp.context import Context
from distsp.cuts.backward_pass import BackwardStep
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import ONLY, MasterProblem, Point
from distsp.methods.benders.nested import NestedTree
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share, Snapshot


class RiskAverseBenders(Method[Point]):
    def __init__(self, context: Context) -> None:
        problem, comm, run, _ = self._context = context
        with comm.within_time():
            links = links_of(problem)
        self._master = MasterProblem(problem, links, 1, comm, run.for_subproblem_milps())
        if problem.has_integers:
            self._master.require_integers()
        self._tree = NestedTree(context, links, 1)
        self._step = BackwardStep(self._master.cuts, self._tree.levels[0].solver, comm)
        self.description = f"{len(links[1].state):,} state variables at the root; nested risk"

    @property
    def share(self) -> Share:
        return Share(self._tree.share.scenarios)

    def start(self) -> tuple[Point, Progress]:
        return self.step(self._master.lowest())

    def step(self, state: Point) -> tuple[Point, Progress]:
        tree, certificate = self._tree, self._context.certificate
        if tree.forward_pass(state) < math.inf:
            with self._context.comm.timers.measure("incumbent"):
                certificate.offer_policy(tree.policy(state))
        has_learnt = tree.backward_pass()
        is_cut, _ = self._step.add_cuts(ONLY, state.state[None], tree.levels[0].as_children())
        root = self._master.lowest()
        certificate.offer_bound(root.bound)
        is_done = not (has_learnt or is_cut[0]) and min(state.bound, root.bound) > -math.inf
        return root, Progress(is_done=is_done)

    def save(self, state: Point | None, snapshot: Snapshot) -> None:
        snapshot.keep(root_cuts=self._master.cuts.rows())
        self._tree.save(snapshot)

    def restore(self, snapshot: Snapshot) -> Point | None:
        if "root_cuts" in snapshot:
            self._master.cuts.put_rows(snapshot["root_cuts"])
            self._tree.restore(snapshot)
        return None
