"""Judging a policy of cuts: at every node of a small tree, and otherwise by sampled paths."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.cuts.graph_step import Arcs
from distsp.cuts.master_problem import Point
from distsp.methods.sddp.cut_policy import CutPolicy
from distsp.methods.sddp.unfolding import unfold
from distsp.parallel.snapshot import Snapshot
from distsp.parallel.tree_share import TreeShare


@dataclass(frozen=True)
class Training:
    root: Point
    bounds: tuple[float, ...]  # after each step

    def gain_since(self, share: float) -> float:
        """The rise of the bound over this last share of the run."""
        span = max(2, int(share * len(self.bounds)))
        earlier = self.bounds[-1 - span] if len(self.bounds) > span else -math.inf
        return self.bounds[-1] - earlier if earlier > -math.inf else math.inf


class Check(ABC):
    """A way to judge a policy of cuts. Its calls are collective."""

    description: str
    _solves: float  # of one check
    scenarios = range(0)  # for which this rank holds the policies that it offers
    is_exhaustive = False  # if its weakest trials get no cut, then none would
    has_converged = False

    def __init__(self, policy: CutPolicy) -> None:
        self._policy, self._context = policy, policy.context
        self._weakest: list[Floats] = []
        self._checked_at: int | None = None
        self._pass_seconds = self._solve_seconds = 0.0

    @property
    def work(self) -> float:
        """The work of one check, in steps."""
        return self._solves / (self._policy.pass_size * self._policy.paths_a_pass)

    @abstractmethod
    def run(self, state: Training) -> None: ...

    @abstractmethod
    def is_due(self, state: Training) -> bool: ...

    def weakest(self, state: Training) -> list[Floats]:
        """This rank's trials that the last check found poorly served, once."""
        weakest, self._weakest = self._weakest, []
        return weakest

    def joined(
        self, route: list[Arcs], trials: list[Floats], weakest: list[Floats]
    ) -> tuple[list[Arcs], list[Floats]]:
        """A pass with these too. Around a cycle, one route is the start of the other."""
        longer = max(route, self._policy.route()[: len(weakest)], key=len)
        steps = ([*trials[k : k + 1], *weakest[k : k + 1]] for k in range(len(longer)))
        return (longer, list(map(np.vstack, steps))) if weakest else (route, trials)

    def note_pace(self, pass_seconds: float, solve_seconds: float) -> None:
        """The times of one path forward, and of one solve."""
        self._pass_seconds, self._solve_seconds = pass_seconds, solve_seconds

    def seconds(self) -> float:
        """The time that a last check would take this rank."""
        return self._pass_seconds + self._seconds_of(self._solves)

    def note_root(self, root: Point) -> None:
        return

    def save(self, snapshot: Snapshot) -> None:
        return

    def restore(self, snapshot: Snapshot) -> None:
        return

    def _seconds_of(self, solves: float) -> float:
        return solves * self._solve_seconds / self._context.comm.size


class FullCheck(Check):
    description, is_exhaustive = "checked at every node", True

    def __init__(self, policy: CutPolicy) -> None:
        super().__init__(policy)
        problem, comm = policy.context.problem, policy.context.comm
        self._share = TreeShare(problem.tree, comm)
        self.scenarios = self._share.scenarios
        self._solves = sum(problem.tree.counts)

    def run(self, state: Training) -> None:
        self._checked_at = len(state.bounds)
        whole, self._weakest = unfold(self._policy, self._share, state.root)
        self._context.certificate.offer_policy(whole)

    def is_due(self, state: Training) -> bool:
        """A check comes soon once the bound is level, and otherwise takes a third of the time."""
        steps = len(state.bounds)
        waited = steps - (self._checked_at or 0)
        if state.gain_since(1 / 3) <= self._context.solver.allowed_gap(state.bounds[-1]):
            return self._checked_at is None or waited >= min(self.work / 4, steps / 2)
        return waited >= 2 * self.work
