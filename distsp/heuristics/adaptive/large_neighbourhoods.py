"""Large neighbourhood search: a MILP over some columns, with the others as in the best solution."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable
from typing import ClassVar, NamedTuple

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic, Pausable
from distsp.heuristics.adaptive.rewards import Bandit
from distsp.heuristics.adaptive.workspace import ENTRIES_A_SECOND, Workspace
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import MilpLimits
from distsp.solvers.routes import SEARCH_CELLS

FIRST_SIZE, GROWTH = 12, 2.5  # free integers
GAP_SHARE, WIDEST_GAP = 0.01, 0.2  # a search stops at that share of the run's gap
MOST_REMEMBERED = 100_000
SMALL_SECONDS, NODES = 0.03, 30  # limit a search by the kernel, and one by a library
SURPRISE = 3.0  # times as long as others of its size, which a search may take
MOST_TIERS, MOST_LEVELS = 6, 12


class Arm(NamedTuple):
    """A kind of neighbourhood."""

    shape: Hashable
    tier: int  # a run of stages, in one of which it begins
    level: int = 0  # of size


class Visit(NamedTuple):
    """Where a neighbourhood begins."""

    t: int
    node: int
    number: int  # one more than at the arm's last visit to this node


class LargeNeighbourhoodSearch(AdaptiveHeuristic):
    """Each arm gets time by what it has gained. A size is tried only while the one below it is
    solved in time."""

    shapes: ClassVar[tuple[Hashable, ...]]

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        counts, stages = np.array(self.form.tree.counts), self.form.problem.stages
        integers = counts * [stage.integer.sum() for stage in stages]
        self._integers = np.cumsum(integers[::-1])[::-1] / counts  # in a subtree, by its stage
        tops = self.tops(integers)
        self._tiers = np.array_split(tops, min(len(tops), MOST_TIERS))[::-1]  # the smallest first
        arms = [Arm(shape, tier) for shape in self.shapes for tier in range(len(self._tiers))]
        self._costs = dict.fromkeys(arms, 0.0)  # the seconds of a search, by each arm that is open
        # With random phases some rank soon tries an arm for which none has yet earned the time.
        self._bandit, self._next = Bandit[Arm](doubts=True, phase=workspace.phase), arms[0]
        self._visits = Counter[tuple[Arm, int]]()  # by stage
        # Each arm's gain, seconds and searches in this slice.
        self._news = np.zeros((len(self.shapes), MOST_TIERS, MOST_LEVELS, 3))
        self._exhausted = set[int]()  # the hashes of programs that had nothing better

    @abstractmethod
    def neighbourhood(self, x: Floats, shape: Hashable, visit: Visit, size: int) -> Ints:
        """Columns of a subtree with about that many integers, the most wanted first."""

    def tops(self, integers: Ints) -> Ints:
        """The stages in which a neighbourhood may begin, given each one's number of integers."""
        return np.arange(np.flatnonzero(integers)[-1] + 1)

    @property
    def expected_seconds(self) -> float:
        return self._costs[self._next]

    def attempt(self) -> Pausable[None]:
        workspace, began, gain = self.workspace, clock.now(), self.workspace.gain
        arm, x, costs, patience = self._next, workspace.x, self._costs, workspace.patience
        assert x is not None
        size, visit = int(FIRST_SIZE * GROWTH**arm.level), self._next_visit(arm)
        free = self._allowed(self.neighbourhood(x, arm.shape, visit, size))
        guess = self.form.entries_of(free).sum() / ENTRIES_A_SECOND
        if guess > max(SURPRISE * costs[arm], SMALL_SECONDS):
            costs[arm] = guess
        else:
            self._search(x, free, SURPRISE * max(costs[arm], guess, SMALL_SECONDS))
            self._bandit.record(arm, gain := workspace.gain - gain, seconds := clock.now() - began)
            self._news[self.shapes.index(arm.shape), arm.tier, arm.level] += gain, seconds, 1
            costs[arm] += (seconds - costs[arm]) / 2
            can_grow = size < self._integers[visit.t] and arm.level + 1 < MOST_LEVELS
            if can_grow and GROWTH * seconds < workspace.slice_seconds:
                larger = arm._replace(level=arm.level + 1)
                costs[larger] = max(costs.get(larger, 0.0), GROWTH * costs[arm])
            elif arm.level and seconds > max(0.9 * patience, workspace.slice_seconds / 2):
                self._costs = {
                    it: own
                    for it, own in costs.items()
                    if it[:2] != arm[:2] or it.level < arm.level
                }
        self._next = self._bandit.choose(self._costs)
        yield

    def confer(self, comm: Communicator) -> None:
        """An arm that is open on any rank opens on all, and their rewards add up."""
        others = comm.reduce(self._news) - self._news
        for shape, tier, level in np.argwhere(others[..., 2] > 0).tolist():
            arm = Arm(self.shapes[shape], tier, level)
            gain, seconds, searches = others[shape, tier, level].clip(0.0).tolist()
            self._bandit.learn(arm, gain, seconds)
            self._costs[arm] = self._costs.get(arm) or seconds / searches
        self._news[:] = 0.0

    def _next_visit(self, arm: Arm) -> Visit:
        """An arm goes round the nodes above the rank's own scenarios, so that it misses none and
        ranks search different subtrees."""
        tree, home = self.form.tree, self.workspace.home
        t, ends = int(self.random.choice(self._tiers[arm.tier])), np.array([home[0], home[-1]])
        first, last = tree.ancestors(tree.stages - 1, ends, t).tolist()
        start = hash((self.shapes.index(arm.shape), arm.level, t)) % 2**20  # alike on all ranks
        rounds, place = divmod(start + self._visits[arm, t], last + 1 - first)
        self._visits[arm, t] += 1
        return Visit(t, first + place, rounds + place)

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
        gap = max(GAP_SHARE * min(workspace.gap, WIDEST_GAP), workspace.settings.gap / 5)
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
