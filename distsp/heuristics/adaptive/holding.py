"""How the ranks hold a problem for the search, and how their solutions become one policy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.outcomes import whole_policy
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.heuristics.adaptive.extensive_form import size_of
from distsp.heuristics.adaptive.merging import merged_over_ranks
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.parallel.tree_share import TreeShare
from distsp.transforms.restriction import restricted

MOST_COPIED = 1_500_000  # entries of the extensive form, up to which each rank holds them all
SLICES_A_PHASE = 2


class Holding(ABC):
    """Its calls are collective."""

    workspace: Workspace
    is_idle = False  # the rank has nothing to search

    @abstractmethod
    def adopt(self, policy: Policy | None) -> None:
        """Go on from the run's best policy."""

    @abstractmethod
    def meet(self, has_gained: bool) -> Policy | None:
        """The policy that the ranks' solutions make, if it is new."""


def holding_of(context: Context) -> Holding:
    is_copied = context.comm.size == 1 or size_of(context.problem) <= MOST_COPIED
    return Copies(context) if is_copied else Shares(context)


class Copies(Holding):
    """Each rank searches the whole problem, and begins with the subtrees of its own share."""

    def __init__(self, context: Context) -> None:
        self._comm, count = context.comm, context.problem.tree.scenarios
        self.workspace = _workspace(context, range(count), self._comm.size)
        self._share = self._comm.share_of(count)
        first = self._comm.rank * count // self._comm.size
        self.workspace.home = self._share or range(first, first + 1)

    def adopt(self, policy: Policy | None) -> None:
        workspace = self.workspace
        whole = policy and whole_policy(workspace.problem, policy, self._comm)
        self._replace(workspace.form.solution_of(whole) if whole else None)

    def meet(self, has_gained: bool) -> Policy | None:
        workspace, comm = self.workspace, self._comm
        if not comm.any(has_gained):
            return None
        x = merged_over_ranks(workspace.form, workspace.x if has_gained else None, comm)
        assert x is not None
        self._replace(x)
        return workspace.form.policy_of(x).part(workspace.problem, self._share)

    def _replace(self, x: Floats | None) -> None:
        workspace, integer = self.workspace, self.workspace.form.program.integer
        if not (x is None or workspace.x is None) and (x != workspace.x)[integer].any():
            workspace.mates.append(workspace.x)
        workspace.take(x)


class Shares(Holding):
    """Each rank holds its own scenarios, and the search has phases. In the first, a share is a
    sample on which all decisions are free. Then the nodes that ranks share take one rank's
    decisions, a stage at a time. In the last phase those are held, and each rank improves its own
    subtrees."""

    def __init__(self, context: Context) -> None:
        self._problem, self._comm, tree = context.problem, context.comm, context.problem.tree
        self._share = share = TreeShare(tree, context.comm)
        self.is_idle = not share.scenarios
        self.workspace = _workspace(context, share.scenarios or range(1))
        self._shared: list[Ints] = []  # for each stage that has any, the shared nodes' places
        for t, nodes in enumerate(share.nodes):
            share.combine(t, counts := np.ones((len(nodes), 1)))
            if self._comm.any((counts > 1).any()) or not t:
                self._shared.append(np.flatnonzero(counts[:, 0] > 1))
        self._agreed = self._slices = self._leader = 0  # stages; slices in this phase; a rank

    def adopt(self, policy: Policy | None) -> None:
        own = policy and policy.redistributed(self._problem, self._share.scenarios, self._comm)
        self.workspace.take(self.workspace.form.solution_of(own) if own and own.scenarios else None)
        self.workspace.held[:], self._agreed = np.nan, 0
        while policy and self._agreed < len(self._shared):
            self._hold_next_stage()

    def meet(self, has_gained: bool) -> Policy | None:
        workspace, comm, stages = self.workspace, self._comm, len(self._shared)
        was_agreed, has_gained = self._agreed == stages, comm.any(has_gained)
        self._slices += 1
        if was_agreed and not has_gained and self._slices > SLICES_A_PHASE:
            workspace.held[:], self._agreed, self._slices = np.nan, 0, 0
            self._leader = (self._leader + 1) % min(comm.size, self._problem.tree.scenarios)
            return None
        if not self._agreed and self._slices < SLICES_A_PHASE:
            return None
        while not comm.any(workspace.x is None and not self.is_idle):
            if self._agreed == stages:
                return self._policy() if has_gained or not was_agreed else None
            self._hold_next_stage()
            self._slices = 0
        return None

    def _hold_next_stage(self) -> None:
        """A solution that differs from the agreed decisions is dropped."""
        workspace, t, form = self.workspace, self._agreed, self.workspace.form
        columns = form.columns_of(t, np.arange(len(self._share.nodes[t])))
        own = np.zeros(columns.shape) if workspace.x is None else workspace.x[columns]
        if t:
            self._share.spread(t, agreed := own.copy())
        else:
            agreed = self._comm.broadcast(own, self._leader)[: len(own)]
        at = self._shared[t]
        workspace.held[columns[at]], self._agreed = agreed[at], t + 1
        if (agreed != own).any():
            workspace.take(None)

    def _policy(self) -> Policy:
        policy, x = Policy.blank(self._problem, self._share.scenarios), self.workspace.x
        found = [] if x is None or self.is_idle else self.workspace.form.policy_of(x).decisions
        for decisions, own in zip(policy.decisions, found, strict=False):
            decisions[:] = own
        return policy


def _workspace(context: Context, scenarios: range, copies: int = 1) -> Workspace:
    """Its data are copied at once, since a rank that is searching answers no other's requests."""
    problem, comm = context.problem, context.comm
    with comm.within_time():
        own, _ = restricted(problem, np.arange(scenarios.start, scenarios.stop))
        stages = enumerate(zip(own.stages, own.tree.counts, strict=True))
        data = [own.node_data(t, np.arange(count)) if s.varying else {} for t, (s, count) in stages]

    def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
        return {name: values[nodes] for name, values in data[t].items()}

    return Workspace(replace(own, node_data=node_data), context.solver, comm.rank, copies)
