"""The adaptive search: in each slice of time the ranks search on their own, and then they meet."""

import math
from collections import defaultdict
from contextlib import suppress

import numpy as np

from distsp import clock
from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import OutOfTime, SolverError
from distsp.heuristics.adaptive.deterministic import (
    CriticalScenarios,
    MeanValue,
    MeanValueDive,
    SingleScenario,
)
from distsp.heuristics.adaptive.differences import Crossover, RelaxationSearch
from distsp.heuristics.adaptive.group_search import GroupSearch
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic, Pausable
from distsp.heuristics.adaptive.holding import holding_of
from distsp.heuristics.adaptive.local_branching import LocalBranching, ProximitySearch
from distsp.heuristics.adaptive.local_search import LocalSearch
from distsp.heuristics.adaptive.lp_dive import LpDive
from distsp.heuristics.adaptive.master_groups import MasterGroups
from distsp.heuristics.adaptive.master_rins import MasterRins
from distsp.heuristics.adaptive.pricing import price_together
from distsp.heuristics.adaptive.relaxed_rounding import RelaxedRounding
from distsp.heuristics.adaptive.rewards import Bandit
from distsp.heuristics.adaptive.subtree_search import SubtreeSearch
from distsp.heuristics.adaptive.workspace import WIDE_GAP

# Of those with equal claims, the first goes first. Every other rank swaps the first two.
ADAPTIVE_HEURISTICS: list[type[AdaptiveHeuristic]] = [
    MeanValueDive,
    LpDive,
    MeanValue,
    CriticalScenarios,
    RelaxedRounding,
    LocalSearch,
    MasterRins,
    MasterGroups,
    GroupSearch,
    SubtreeSearch,
    LocalBranching,
    ProximitySearch,
    RelaxationSearch,
    Crossover,
    SingleScenario,
]
SECONDS_ALONE = 5.0  # for an attempt at a first solution, before others get turns


class AdaptiveSearch:
    """Its calls are collective."""

    def __init__(self, context: Context) -> None:
        self._context, self._holding = context, holding_of(context)
        self._workspace = workspace = self._holding.workspace
        kinds = list(ADAPTIVE_HEURISTICS)
        kinds[:2] = kinds[:2][:: -1 if context.comm.rank % 2 else 1]
        self._heuristics = [it(workspace) for it in kinds if it.applies_to(workspace.problem)]
        self._bandit = Bandit[AdaptiveHeuristic]()
        self._places = {it: ADAPTIVE_HEURISTICS.index(type(it)) for it in self._heuristics}
        self._news = np.zeros((len(kinds), 2))  # each one's reward and seconds in this slice
        self._attempts: dict[AdaptiveHeuristic, Pausable[None]] = {}  # that are under way
        self._spent = defaultdict[AdaptiveHeuristic, float](float)  # their seconds
        self._gains = defaultdict[str, float](float)  # since the last policy, by name
        self._known = math.inf  # the cost of the run's policy that it last had

    def learn(self, relaxed_root: Floats | None) -> None:
        """Only the first rank's counts. Another presolve may have given it other columns."""
        root = self._context.comm.broadcast(relaxed_root)
        if root is not None and len(root) == self._workspace.form.starts[1]:
            self._workspace.relaxed_root = root

    def run(self, seconds: float, deadline: float, bound: float, gap: float) -> bool:
        """Search for that long, and offer the certificate what is found. The deadline is in seconds
        of the run. Tells whether some attempt is urgent."""
        context, workspace = self._context, self._workspace
        if context.certificate.objective < self._known and context.certificate.policy:
            self._adopt()
        workspace.begin_slice(seconds, context.comm.timers.started + deadline, bound, gap)
        gain, held = workspace.gain, workspace.held.copy()
        with suppress(OutOfTime):
            while self._has_time and not self._holding.is_idle and self._advance():
                pass
        if context.comm.any(workspace.ripe):
            searched, began = workspace.gain, clock.now()
            price_together(workspace, context.comm)
            self._credit(LocalSearch.name, workspace.gain - searched, clock.now() - began)
        workspace.end_slice()
        self._share_rewards()
        own_cost, workspace.has_made_one = workspace.cost, context.comm.any(workspace.has_made_one)
        if policy := self._holding.meet(workspace.gain > gain):
            self._offer(policy, own_cost)
        if not np.array_equal(held, workspace.held, equal_nan=True):
            self._attempts.clear()
            workspace.lead = None
        return context.comm.any(any(it.is_urgent for it in self._attempts))

    @property
    def _has_time(self) -> bool:
        return clock.now() < self._workspace.slice_end and self._context.solver.seconds_left > 0

    def _advance(self) -> bool:
        """Take an attempt to its next pause. False if no heuristic is ready for one."""
        workspace, attempts = self._workspace, self._attempts
        if not (chosen := self._choose()):
            return False
        steps = attempts.setdefault(chosen, chosen.attempt())
        began, gain, promise = clock.now(), workspace.gain, workspace.promise
        try:
            next(steps)
        except (StopIteration, SolverError):  # a solver's failure costs only this attempt
            del attempts[chosen]
        seconds, gain = clock.now() - began, workspace.gain - gain
        self._credit(chosen.name, gain, seconds)
        self._bandit.record(chosen, reward := gain + workspace.promise - promise, seconds)
        self._spent[chosen] = (self._spent[chosen] + seconds) * (chosen in attempts)
        self._news[self._places[chosen]] += reward, seconds
        return True

    def _share_rewards(self) -> None:
        """The other ranks count as one more."""
        comm = self._context.comm
        others = (comm.reduce(self._news) - self._news) / max(comm.size - 1, 1)
        for heuristic, place in self._places.items():
            self._bandit.learn(heuristic, *others[place].clip(0.0).tolist())
            heuristic.confer(comm)
        self._news[:] = 0.0

    def _credit(self, name: str, gain: float, seconds: float) -> None:
        self._gains[name] += gain
        self._context.comm.timers.credits[name].seconds += seconds

    def _choose(self) -> AdaptiveHeuristic | None:
        """Attempts take turns, once there is a solution or one is slow. A fair first policy is
        offered at once."""
        ready = [it for it in self._heuristics if it in self._attempts or it.is_ready]
        urgent, workspace = [it for it in ready if it.is_urgent], self._workspace
        if workspace.x is None:
            has_young = any(self._spent[it] < SECONDS_ALONE for it in self._attempts)
            costs = dict.fromkeys(self._attempts if has_young else ready, 0.0)
        elif self._known == math.inf and workspace.gap <= WIDE_GAP:
            return None
        else:
            costs = dict.fromkeys(urgent, 0.0) or {it: it.expected_seconds for it in ready}
        return self._bandit.choose(costs) if costs else None

    def _adopt(self) -> None:
        self._holding.adopt(self._context.incumbent)
        self._known = self._context.certificate.objective
        self._gains.clear()

    def _offer(self, policy: Policy, own_cost: float) -> None:
        """The heuristics share the credit by what they have gained on all ranks, or for a first
        policy on the rank that has done best."""
        context, names = self._context, sorted(it.name for it in self._heuristics)
        comm, before = context.comm, context.certificate.objective
        counts = before < math.inf or comm.leads(np.array([-own_cost]))[0]
        gains = comm.reduce([counts * self._gains[it] for it in names])
        self._gains.clear()
        cost = context.offer_policy(policy, names[int(gains.argmax())]).cost
        self._known = context.certificate.objective
        if cost >= before:
            self._adopt()
        elif comm.is_first:
            for k in np.flatnonzero(gains) if before < math.inf else [gains.argmax()]:
                comm.timers.credits[names[k]].add(float(gains[k] / gains.sum()) * (before - cost))
