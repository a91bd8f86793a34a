"""Dives on the LP relaxation, stage by stage, which also complete others' first stages."""

from itertools import cycle, islice

import numpy as np

from distsp.arrays import Floats, Ints, ranges
from distsp.heuristics.adaptive.descent import Descent, Rounding
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic, Pausable
from distsp.heuristics.adaptive.pricing import price
from distsp.heuristics.adaptive.repair import repaired
from distsp.heuristics.adaptive.scenario_lps import has_scenario_lps
from distsp.heuristics.adaptive.workspace import ENTRIES_A_SECOND, WIDE_GAP, Workspace

ROUNDINGS = (
    Rounding(0.2, scalings=8),
    Rounding(1.0),
    Rounding(1.0, pace=0.05),
    Rounding(0.3),
    Rounding(0.6, scalings=4, pace=0.1),
    Rounding(0.05),
)
GROWTH = 2.0  # of the LPs, from one dive to the next
LP_SECONDS, SHRINKING = 0.4, 4  # a slower dive, or a failed one, gives way to a smaller
UP_FROM = 0.01  # a fraction that a failed dive has left


class LpDive(AdaptiveHeuristic):
    name = "dive"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._roundings = islice(cycle(ROUNDINGS), workspace.seed, None)
        self._dives, self._is_quick = 0, False  # the last, which was of a sample

    @property
    def is_ready(self) -> bool:
        return True

    @property
    def is_urgent(self) -> bool:
        """A policy that leaves a wide gap may not be worth improving, if it is a solver's or comes
        from a small sample. On a tree of more stages, no other first stage has seen the tree."""
        has_rival = self.workspace.has_made_one and has_scenario_lps(self.workspace.problem)
        is_first = not (self._dives or has_rival)
        return (is_first or self._is_quick) and self.workspace.gap > WIDE_GAP

    @property
    def expected_seconds(self) -> float:
        return min(self.workspace.dive_entries, self.form.entries) / ENTRIES_A_SECOND

    def attempt(self) -> Pausable[None]:
        workspace, began = self.workspace, self.workspace.clock()
        if self._dives:
            growth = SHRINKING if self._is_quick else GROWTH
            workspace.dive_entries = min(growth * workspace.dive_entries, workspace.most_entries)
        try:
            yield from complete(workspace, workspace.held.copy(), next(self._roundings))
        finally:
            can_grow = workspace.dive_entries < min(self.form.entries, workspace.most_entries)
            self._is_quick = can_grow and workspace.clock() < began + LP_SECONDS
            self._dives += 1


def complete(workspace: Workspace, x: Floats, rounding: Rounding = ROUNDINGS[0]) -> Pausable[None]:
    """Offer a solution that keeps the decided nodes of x, whose other columns are NaN. Each dive
    takes as many whole subtrees as fit `dive_entries`. The top of one that is too large is
    decided on a sample of its scenarios."""
    form, tree = workspace.form, workspace.problem.tree
    room = max(int(workspace.dive_entries / form.entries * tree.scenarios), 1)
    for t in range(tree.stages):
        decisions = x[form.starts[t] : form.starts[t + 1]].reshape(tree.counts[t], -1)
        if t == 1 and has_scenario_lps(workspace.problem):
            yield from price(workspace, (yield from repaired(workspace, x[: form.starts[1]])))
            return
        while len(nodes := np.flatnonzero(np.isnan(decisions).any(axis=1))):
            firsts, ends = (tree.first_scenarios(t, nodes + k) for k in (0, 1))
            if fitting := int((np.cumsum(ends - firsts) <= room).sum()):
                scenarios = ranges(firsts[:fitting], ends[:fitting])[1]
            else:
                scenarios = _some(workspace, range(firsts[0], ends[0]), room)
            sample, places = workspace.sample(scenarios)
            stages = range(t, tree.stages if fitting else t + 1)
            descent = Descent(workspace, sample.program, x[places])
            seconds = max(LP_SECONDS, workspace.slice_seconds / 2) if room > 1 else np.inf
            found = yield from descent.run(map(sample.integers_of, stages), rounding, seconds)
            if sample is form and not t and descent.relaxed is not None:
                workspace.relaxed = descent.relaxed
            if (
                found is None
                and descent.relaxed is not None
                and has_scenario_lps(workspace.problem)
            ):
                yield from salvage(workspace, descent)
                return
            if found is None and (descent.is_too_slow or descent.relaxed is not None):
                if room > 1:
                    room = max(len(scenarios) // SHRINKING, 1)
                    if descent.is_too_slow:
                        workspace.dive_entries = form.entries * room / tree.scenarios
                    continue
                found = descent.by_milp()
            if found is None:
                workspace.critical += scenarios[:1].tolist() * (t > 0)
                return
            decided = sample.starts[stages.stop]
            x[places[:decided]] = found[:decided]
    workspace.offer(x, is_mate=True)


def salvage(workspace: Workspace, descent: Descent) -> Pausable[None]:
    """Round what a dive on the first stage has left, and repair that."""
    if descent.relaxed is not None:
        root = descent.x[: workspace.form.starts[1]]
        root = np.where(workspace.problem.stages[0].integer, np.ceil(root - UP_FROM), root)
        yield from price(workspace, (yield from repaired(workspace, root, is_rounded=True)))


def _some(workspace: Workspace, scenarios: range, count: int) -> Ints:
    """That many at even steps, and the last that were critical."""
    steps = (np.arange(count) + workspace.random.random()) / count
    critical = [it for it in workspace.critical[-2:] if it in scenarios]
    places = scenarios.start + (steps * len(scenarios)).astype(np.int64)
    return np.union1d(places, np.array(critical, np.int64))
