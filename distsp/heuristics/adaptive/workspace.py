"""What the heuristics of one rank share: a problem, its best solution, and a solver."""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsp import clock, interrupts
from distsp.arrays import Floats, Ints
from distsp.certificate.certificate import relative_gap
from distsp.heuristics.adaptive.column_graph import ColumnGraph
from distsp.heuristics.adaptive.extensive_form import ExtensiveForm
from distsp.heuristics.adaptive.scenario_lps import Relaxation, ScenarioLps, has_scenario_lps
from distsp.problem.model import CompiledProblem
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings
from distsp.solvers.solver import Solver
from distsp.transforms.restriction import restricted

NEGLIGIBLE = 1e-8  # of the cost: a gain that may be only the solvers' tolerance
MATES = 4  # other solutions that are kept, to be crossed with the best
# Of a program that a heuristic may solve: in the time that it has, and for the sake of memory.
ENTRIES_A_SECOND, MOST_ENTRIES = 2e5, 5e5
# Of the LPs of a first dive, and of one that decides only the first stage.
FIRST_ENTRIES, FIRST_ROOT_ENTRIES = 4e4, 1e4
WIDE_GAP = 0.1
GRACE = 0.25  # of a slice, by which a solve may outlast it


class Workspace:
    """No call is a collective."""

    def __init__(
        self, problem: CompiledProblem, settings: SolverSettings, seed: int, copies: int = 1
    ) -> None:
        """So many ranks search `copies` of this problem, with the seeds from zero."""
        self._copies = copies
        self.problem, self.form = problem, ExtensiveForm(problem)
        self.settings = replace(settings, shares_warm_starts=True, isolates=False, repeated=False)
        self.random, self.seed = np.random.default_rng(seed), seed
        self.graph = ColumnGraph(problem, self.random)
        self.x: Floats | None = None  # the best solution
        self.cost, self.activities = math.inf, np.zeros(0)
        self.gain = 0.0  # the sum of the relative improvements that it has found itself
        self._bound, self._gap = -math.inf, 1.0  # the run's, at the start of the slice
        self.has_made_one = False  # the search has made a solution from nothing
        self.promise = 0.0  # the same of relaxed costs, which may yet come true
        self.mates = deque[Floats](maxlen=MATES)
        self.starts = deque[Floats](maxlen=MATES)  # first stages that were made afresh
        self.held = np.full(self.form.starts[-1], np.nan)  # values that other ranks rely on
        self.home = range(problem.tree.scenarios)  # above which it searches for preference
        self.relaxed: Floats | None = None  # a relaxation's solution, NaN where unknown
        self.relaxed_root: Floats | None = None  # the first stage of the method's relaxation
        self.lead: Relaxation | None = None  # a first stage that is yet to be priced
        self.ripe: Relaxation | None = None  # one that the ranks are to price together
        self.dive_entries = FIRST_ROOT_ENTRIES if has_scenario_lps(problem) else FIRST_ENTRIES
        self.pricing_seconds = 0.0  # the last time
        self.critical: list[int] = []  # scenarios for which some decision had no recourse
        self.slice_seconds = self.slice_end = self._paused = self._paused_at = 0.0
        self._deadline = math.inf
        self._solver = Solver(self.settings, diagnose=False)
        self.quick_solver = Solver(replace(self.settings, repeated=True), diagnose=False)

    @cached_property
    def lps(self) -> ScenarioLps:
        return ScenarioLps(self.problem, self.settings)

    @property
    def is_root_free(self) -> bool:
        return bool(np.isnan(self.held[: self.form.starts[1]]).all())

    @property
    def gap(self) -> float:
        """The run's, or its own solution's while that is the first."""
        return self._gap if self._gap < 1 else min(abs(relative_gap(self._bound, self.cost)), 1.0)

    @property
    def shares_pricing(self) -> bool:
        is_slow = self.pricing_seconds > GRACE * self.slice_seconds
        return self._copies > 1 and self.problem.has_integer_recourse and is_slow

    def has_duty(self, number: int) -> bool:
        """Whether it is the one copy to do some numbered work that needs doing only once."""
        return (number - self.seed) % self._copies == 0

    def phase(self) -> float:
        """A random share of a turn, from that of one copy among them all to the whole."""
        return float(self.random.integers(self._copies) + 1) / self._copies

    def begin_slice(self, seconds: float, deadline: float, bound: float, gap: float) -> None:
        self.slice_seconds, self._deadline, self._bound, self._gap = seconds, deadline, bound, gap
        self._paused += clock.now() - self._paused_at
        self.renew_slice()

    def renew_slice(self) -> bool:
        """Tells whether the run has time for any."""
        self.slice_end = min(clock.now() + self.slice_seconds, self._deadline)
        return clock.now() < self._deadline and self.settings.seconds_left > 0

    def end_slice(self) -> None:
        self._paused_at = clock.now()

    def clock(self) -> float:
        """A clock that stands still between slices."""
        return clock.now() - self._paused

    @property
    def patience(self) -> float:
        """The seconds that the next solve may take."""
        return max(
            min(self.slice_end + GRACE * self.slice_seconds, self._deadline) - clock.now(), 0.0
        )

    @property
    def most_entries(self) -> float:
        """Of a program that is worth trying in one slice."""
        return min(ENTRIES_A_SECOND * self.slice_seconds, MOST_ENTRIES)

    def take(self, x: Floats | None) -> None:
        """Make a solution the best, whatever it costs."""
        self.x, self.cost = x, math.inf
        if x is not None:
            self.cost, self.activities = self.form.cost_of(x), self.form.activities(x)

    def offer(self, x: Floats, is_mate: bool = False) -> bool:
        """Keep a solution if it is feasible and the best so far. With `is_mate` it is unlike the
        best, and the worse of the two is kept too."""
        cost, before = self.form.cost_of(x), self.cost
        is_better = cost < before - NEGLIGIBLE * abs(cost)
        if not ((is_better or is_mate) and self.form.is_feasible(x)):
            return False
        self.has_made_one |= is_mate
        if is_mate and self.x is not None:
            self.mates.append(self.x if is_better else x)
        if is_better:
            is_first = before == math.inf
            self.gain += NEGLIGIBLE if is_first else (before - cost) / max(abs(before), abs(cost))
            self.take(x)
        return is_better

    def sample(self, scenarios: Ints) -> tuple[ExtensiveForm, Ints]:
        """The problem on some sorted scenarios, and where its columns lie in the whole."""
        if len(scenarios) == self.problem.tree.scenarios:
            return self.form, np.arange(self.form.starts[-1])
        problem, nodes = restricted(self.problem, scenarios)
        places = [self.form.columns_of(t, own).ravel() for t, own in enumerate(nodes)]
        return ExtensiveForm(problem), np.concatenate(places)

    def solve(
        self, programs: Programs, limits: MilpLimits, solver: Solver | None = None
    ) -> Solutions:
        """Feasible points, where any are found in the time that is left. Nothing is proven."""
        seconds = min(limits.seconds, self.patience)
        end, limits = (
            clock.now() + self.patience,
            replace(limits, seconds=seconds, is_optional=True),
        )
        with interrupts.cancelled_when(lambda: clock.now() > end):
            found = (solver or self._solver).claim(programs, np.arange(programs.count), limits)
        return self._solver.checked(programs, found)
