"""Large neighbourhood search: a MILP over some columns, with the others as in the best solution."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Hashable
from typing import ClassVar

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic, Pausable
from distsp.heuristics.adaptive.rewards import Bandit
from distsp.heuristics.adaptive.workspace import ENTRIES_A_SECOND, Workspace
from distsp.solvers.interface import MilpLimits
from distsp.solvers.routes import SEARCH_CELLS

FIRST_SIZE, GROWTH = 12, 2.5  # free integers
GAP_SHARE, WIDE_GAP = 0.01, 0.2
MOST_REMEMBERED = 100_000
SMALL_SECONDS = 0.03
SURPRISE = 3.0
NODES = 30


class LargeNeighbourhoodSearch(AdaptiveHeuristic):
    """Each shape and size of neighbourhood gets time by what it has gained. A size is tried only
    while the one below it is solved in time."""

    shapes: ClassVar[tuple[Hashable, ...]]

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._bandit = Bandit[tuple[Hashable, int]]()
        self._levels = dict.fromkeys(self.shapes, 1)  # how many sizes each may have
        self._costs = defaultdict[tuple[Hashable, int], float](float)  # seconds of a search
        self._next = self.shapes[0], 0
        self._integers = int(self.form.program.integer.sum())
        self._exhausted = set[int]()  # the hashes of programs that had nothing better

    @abstractmethod
    def neighbourhood(self, x: Floats, shape: Hashable, size: int) -> Ints:
        """Columns with about that many integers among them, the most wanted first."""

    @property
    def expected_seconds(self) -> float:
        return self._costs[self._next]

    def attempt(self) -> Pausable[None]:
        workspace, began, gain = self.workspace, clock.now(), self.workspace.gain
        (shape, level), x, costs = self._next, workspace.x, self._costs
        assert x is not None
        size, patience = int(FIRST_SIZE * GROWTH**level), workspace.patience
        free = self._allowed(self.neighbourhood(x, shape, size))
        guess = self.form.entries_of(free).sum() / ENTRIES_A_SECOND
        if guess > max(SURPRISE * costs[shape, level], SMALL_SECONDS):
            costs[shape, level] = guess
        else:
            self._search(x, free, SURPRISE * max(costs[shape, level], guess, SMALL_SECONDS))
            self._bandit.record(self._next, workspace.gain - gain, seconds := clock.now() - began)
            costs[shape, level] += (seconds - costs[shape, level]) / 2
            if GROWTH * seconds < workspace.slice_seconds and size < self._integers:
                self._levels[shape] = max(self._levels[shape], level + 2)
                costs[shape, level + 1] = max(costs[shape, level + 1], GROWTH * costs[shape, level])
            elif seconds > max(0.9 * patience, workspace.slice_seconds / 2):
                self._levels[shape] = max(level, 1)
        arms = [(it, k) for it in self.shapes for k in range(self._levels[it])]
        self._next = self._bandit.choose({it: costs[it] for it in arms})
        yield

    def _allowed(self, wanted: Ints) -> Ints:
        wanted = wanted[np.isnan(self.workspace.held[wanted])]
        sizes = np.cumsum(self.form.entries_of(wanted) + 1)
        return np.sort(wanted[sizes <= self.workspace.most_entries])

    def _search(self, x: Floats, free: Ints, seconds: float) -> None:
        workspace, form = self.workspace, self.form
        if not len(free):
            return
        program = form.around(x, workspace.activities, free)
        key = hash(np.r_[free, x[free], program.row_lower[0], program.row_upper[0]].tobytes())
        if key in self._exhausted:
            return
        gap = max(GAP_SHARE * min(workspace.gap, WIDE_GAP), workspace.settings.gap / 5)
        allowed = gap * abs(workspace.cost) * len(free) / len(x)
        is_small = program.rows * program.columns <= SEARCH_CELLS
        seconds = SMALL_SECONDS if is_small else seconds
        limits = MilpLimits(0.0, allowed, seconds, nodes=NODES, starts=x[None, free])
        found = workspace.solve(program, limits, workspace.quick_solver)
        if found.objective[0] < 0:
            (moved := x.copy())[free] = found.x[0]
            if workspace.offer(moved):
                return
        if found.bound[0] >= -2 * allowed and len(self._exhausted) < MOST_REMEMBERED:
            self._exhausted.add(key)

    def random_node(self, t: int) -> int:
        """A node above one of the rank's own scenarios, so that ranks search different subtrees."""
        tree, home = self.form.tree, self.workspace.home
        scenario = self.random.integers(home.start, home.stop, size=1)
        return int(tree.ancestors(tree.stages - 1, scenario, t)[0])
