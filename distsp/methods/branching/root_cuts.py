"""Rounds of cutting planes on the extensive form's LP, before dual decomposition.

The last rank solves the LP, and all ranks cut its solution off. Once that gains little, the LP's
duals give the search its first multipliers, so that it begins near where the cuts have ended.
"""

import math
from collections.abc import Callable

from distsp import clock
from distsp.context import Context
from distsp.methods.branching.explorer import lacking
from distsp.methods.branching.node_prices import NodePrices
from distsp.methods.branching.path_cuts import PathCuts
from distsp.methods.branching.search import TreeSearch
from distsp.methods.branching.whole_relaxation import Vertex, WholeRelaxation
from distsp.methods.method import Method, Progress
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.model import CompiledProblem
from distsp.solvers.cutting_planes.lift_and_project import Splits

MOST_ENTRIES = 10**6  # of an extensive form that is worth one rank's simplex
SMALL_SCENARIO = 100  # columns. With two stages, a sweep of such MILPs is quicker than the cuts.
LP_SECONDS = 10.0  # or the run so far, after which an LP is given up
ROUND_SECONDS = 0.5  # or as long as the LP took: what a rank's separation should take
OVERRUN = 4.0  # times that, after which it stops
SLOWED = 0.05  # of the cuts' gain: a round that adds less is followed by lift-and-project
FEWEST_ROUNDS = 6  # that are judged
# Of the gap: what the later half of the rounds must close. It grows with the ranks, which speed up
# the search but not the LP.
WORTHWHILE, MOST_WORTHWHILE = 0.005, 0.1


def suits_root_cuts(problem: CompiledProblem) -> bool:
    is_small = problem.tree.stages <= 2 and problem.column_starts[-1] <= SMALL_SCENARIO
    return not is_small and problem.entries <= MOST_ENTRIES


class CutThenSearch(Method[bool]):
    """Its state says whether the search has begun. A run file keeps only the cuts' bound."""

    def __init__(
        self, context: Context, search: TreeSearch, start_from: Callable[[NodePrices], None]
    ) -> None:
        self._context, self._search, self._start_from = context, search, start_from
        self.description, self._host = search.description, context.comm.size - 1
        self._whole: WholeRelaxation | None = None  # on the host
        self._paths: PathCuts | None = None
        self._bounds, self._splits = list[float](), Splits()
        self._dear_from: int | None = None  # the first round with lift-and-project

    @property
    def share(self) -> Share:
        return self._search.share

    def start(self) -> tuple[bool, Progress]:
        context = self._context
        with context.comm.within_time():
            self._whole = WholeRelaxation(context) if context.comm.rank == self._host else None
            self._paths = PathCuts(context)
        return self.step(False)

    def step(self, state: bool) -> tuple[bool, Progress]:
        if state:
            return self._search.step(state)
        if self._round():
            return False, Progress(
                wants_certificate=False,
                can_be_cut_short=True,
                is_preparing=len(self._bounds) < FEWEST_ROUNDS,
                is_mostly_serial=True,
            )
        if prices := self._context.comm.broadcast(self._whole and self._whole.prices(), self._host):
            self._start_from(prices)
        self._whole = self._paths = None
        return self._search.start()

    def scenario_cuts(self, state: bool) -> ScenarioCuts | None:
        return self._search.scenario_cuts(state)

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        self._search.save(state, snapshot)

    def restore(self, snapshot: Snapshot) -> bool | None:
        return self._search.restore(snapshot)

    def close(self) -> None:
        self._search.close()

    def _round(self) -> bool:
        """Tells whether another is worthwhile."""
        comm, run, began = self._context.comm, self._context.solver, clock.now()
        seconds = max(LP_SECONDS, comm.timers.elapsed) if run.has_timed_steps else math.inf
        vertex = comm.broadcast(self._whole and self._whole.solve(seconds), self._host)
        if vertex:
            self._context.certificate.offer_bound(vertex.bound)
            self._bounds.append(max([vertex.bound, *self._bounds[-1:]]))
        comm.require_time()
        if not (vertex and self._is_worthwhile()):
            return False
        seconds = max(ROUND_SECONDS, clock.now() - began) if run.has_timed_steps else math.inf
        return self._cut_off(vertex, seconds) or self._dear_from is None

    def _cut_off(self, vertex: Vertex, seconds: float) -> bool:
        assert self._paths
        comm, began, (_, x, tight) = self._context.comm, clock.now(), vertex
        splits = 0 if self._dear_from is None else self._splits.count
        found = self._whole.cuts_across_paths(x, tight) if self._whole else []
        own = self._paths.separate(x, tight, splits, OVERRUN * seconds)
        if splits and seconds < math.inf:
            self._splits.adapt(*comm.reduce([clock.now() - began, seconds], "max").tolist())
        if not self._whole:
            comm.exchange({self._host: own}, [])
        else:
            found += [own, *comm.exchange({}, range(self._host))]
        return comm.any(self._whole and self._whole.add(x, found))

    def _is_worthwhile(self) -> bool:
        context, bounds, last = self._context, self._bounds, self._bounds[-1]
        if not (context.has_gap and math.isfinite(last)):
            return False
        if self._dear_from is None:
            if len(bounds) > 1 and last - bounds[-2] <= SLOWED * (last - bounds[0]):
                self._dear_from = len(bounds) - 1
            return True
        gain = last - bounds[(self._dear_from + len(bounds) - 1) // 2]
        share = min(WORTHWHILE * context.comm.size, MOST_WORTHWHILE)
        enough = max(share * lacking(context, last), context.solver.allowed_gap(last))
        return len(bounds) <= self._dear_from + FEWEST_ROUNDS or gain > enough
