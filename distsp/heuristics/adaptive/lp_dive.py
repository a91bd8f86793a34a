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

ROUNDINGS = Rounding(0.2, 8), Rounding(1.0), Rounding(0.3), Rounding(0.6, 4), Rounding(0.05)
FIRST_ENTRIES, GROWTH = 4e4, 2.0  # of the LPs of the first dive, and from one dive to the next
FIRST_ROOT_ENTRIES = 1e4  # where a dive decides only the first stage
UP_FROM = 0.01  # a fraction that a failed dive has left


class LpDive(AdaptiveHeuristic):
    name = "dive"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._roundings = islice(cycle(ROUNDINGS), workspace.seed, None)
        self._entries, self._is_new = FIRST_ENTRIES, True
        if has_scenario_lps(workspace.problem):
            self._entries = FIRST_ROOT_ENTRIES

    @property
    def is_ready(self) -> bool:
        return True

    @property
    def is_urgent(self) -> bool:
        """A solver's policy that leaves a wide gap may not be worth improving."""
        return self._is_new and self.workspace.gap > WIDE_GAP and not self.workspace.has_made_one

    @property
    def expected_seconds(self) -> float:
        return min(self._entries, self.form.entries) / ENTRIES_A_SECOND

    def attempt(self) -> Pausable[None]:
        workspace, entries = self.workspace, self._entries
        self._entries = min(GROWTH * entries, workspace.most_entries)
        try:
            yield from complete(workspace, workspace.held.copy(), next(self._roundings), entries)
        finally:
            self._is_new = False


def complete(
    workspace: Workspace,
    x: Floats,
    rounding: Rounding = ROUNDINGS[0],
    entries: float = FIRST_ENTRIES,
) -> Pausable[None]:
    """Offer a solution that keeps the decided nodes of x, whose other columns are NaN. Each dive
    takes as many whole subtrees as have that many entries. The top of one that is too large is
    decided on a sample of its scenarios."""
    form, tree = workspace.form, workspace.problem.tree
    room = max(int(entries / form.entries * tree.scenarios), 1)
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
            found = yield from descent.run(map(sample.integers_of, stages), rounding)
            if sample is form and not t:
                workspace.relaxed = descent.relaxed
            if found is None and not t and has_scenario_lps(workspace.problem):
                yield from salvage(workspace, descent)
            if found is None:
                workspace.critical += scenarios[:1].tolist() * (t > 0)
                return
            decided = sample.starts[stages.stop]
            x[places[:decided]] = found[:decided]
    workspace.offer(x, is_mate=True)


def salvage(workspace: Workspace, descent: Descent) -> Pausable[None]:
    """Round what a dive on the first stage has left, and repair that."""
    root = descent.x[: workspace.form.starts[1]]
    if not np.isnan(root).any():
        root = np.where(workspace.problem.stages[0].integer, np.ceil(root - UP_FROM), root)
        yield from price(workspace, (yield from repaired(workspace, root, is_rounded=True)))


def _some(workspace: Workspace, scenarios: range, count: int) -> Ints:
    """That many at even steps, and the last that were critical."""
    steps = (np.arange(count) + workspace.random.random()) / count
    critical = [it for it in workspace.critical[-2:] if it in scenarios]
    places = scenarios.start + (steps * len(scenarios)).astype(np.int64)
    return np.union1d(places, np.array(critical, np.int64))
