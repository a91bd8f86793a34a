"""Progressive hedging on an integer problem, where it is a heuristic.

The bundles stay MILPs. For a binary x, (x − z)² = (1 − 2z)x + z², so the penalty is linear. Other
columns are split into segments around z, which follow the parabola's chords. The multipliers still
give valid bounds, as in Gade et al., Obtaining lower bounds from the progressive hedging algorithm
for stochastic mixed-integer programs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats, side_by_side
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.context import Context
from distsp.errors import Breakdown
from distsp.methods.hedging.integer import IntegerMethod, IntegerSettings, integer_entry
from distsp.methods.hedging.penalty import first_penalty
from distsp.methods.method import Progress
from distsp.parallel.snapshot import Snapshot
from distsp.programs.batch import Programs
from distsp.programs.derived import with_columns, with_rows
from distsp.sparse import SparseStack
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Family

# The ends of the segments on each side of z, in units of the column's present spread. They are
# short near z, where the solutions should end up, and the last ones only keep the penalty growing.
BREAKS = np.array([0.0, 0.125, 0.375, 1.0, 2.5, 8.0, 64.0, 1e3])
LEAST_SPREAD = 1e-4  # of the column's first spread, so that no segment is lost in tolerances
PATIENCE = 30  # steps with no better certificate, before a run that cycles is ended
GROWTH = 1.3  # of the automatic ρ once the bound stops rising, which then forces agreement
AGREED = 1e-6  # of the first residual: the MILPs' own accuracy


@dataclass(frozen=True)
class IntegerHedgingState:
    z: Floats
    w: Floats
    rho: Floats
    spread: Floats  # by column
    x: Floats | None = None  # the last padded solutions, where the oracle did not find them
    steps: int = 0
    is_done: bool = False


class IntegerHedging(IntegerMethod[IntegerHedgingState]):
    def __init__(self, settings: IntegerSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rho, self._solver, bundles = settings.rho, BundleSolver(self._bundles), self._bundles
        is_other = np.zeros(len(bundles.hedged), bool)
        for family in bundles.families:
            own = family.programs
            is_binary = own.integer & ((own.lower >= 0) & (own.upper <= 1)).all(axis=0)
            is_other[: len(family.hedged)] |= ~is_binary[family.hedged]
        self._is_binary = bundles.comm.reduce(is_other, "max") == 0
        self._least_spread, self._agreed = np.zeros(0), 0.0
        self._best, self._improved_at, self._rho_factor = (-math.inf, math.inf), 0, 1.0
        self.description = f"a heuristic on integers; {self.description}"

    def start(self) -> tuple[IntegerHedgingState, Progress]:
        bundles, x = self._bundles, self._bound_at(self._bundles.zeros(), is_first=True).points
        z = bundles.consensus.mean(x)
        rho = first_penalty(bundles, self._rho, bundles.zeros(), x, z)
        spread, size = np.sqrt(bundles.consensus.mean_squares(x - z, z))
        spread = np.where(spread > 0, spread, np.maximum(size, 1.0))
        self._least_spread = LEAST_SPREAD * spread
        self._agreed = AGREED * math.hypot(*bundles.consensus.norms(rho, x - z, z))
        return IntegerHedgingState(z, rho * (x - z), rho, spread), Progress(is_done=not len(rho))

    def step(self, state: IntegerHedgingState) -> tuple[IntegerHedgingState, Progress]:
        bundles = self._bundles
        rho = state.rho * self._rho_factor
        x, solutions = self._proximal_points(state, rho)
        z = bundles.consensus.mean(x)
        primal, dual = bundles.consensus.norms(rho, x - z, z - state.z)
        spread = np.sqrt(bundles.consensus.mean_squares(x - state.z)[0])
        spread = np.maximum(spread, np.maximum(state.spread / 2, self._least_spread))
        w = state.w + rho * (x - z)
        state = IntegerHedgingState(z, w, state.rho, spread, solutions, state.steps + 1)
        is_done = math.hypot(primal, dual) <= self._agreed
        is_done |= state.steps - self._improved_at > max(PATIENCE, self._improved_at)
        return replace(state, is_done=is_done), Progress(primal, dual, is_done)

    def certify(self, state: IntegerHedgingState) -> float:
        oracle, certificate = self._oracle, self._certificate
        solutions, before = oracle.milps.x.copy() if state.x is None else state.x, oracle.best_bound
        if state.steps:
            with self._bundles.comm.timers.measure("bound"):
                self._bound_at(state.w)
            if self._rho is None and oracle.best_bound <= before:
                self._rho_factor *= GROWTH
        work = self._search_near(state.z, solutions, state.is_done)
        bound, objective = self._best
        accuracy = self._limits.accuracy(certificate.bound)
        if certificate.bound > bound + accuracy or certificate.objective < objective - accuracy:
            self._best, self._improved_at = (certificate.bound, certificate.objective), state.steps
        return work + 1

    def save(self, state: IntegerHedgingState | None, snapshot: Snapshot) -> None:
        self._oracle.save(snapshot)
        if state:
            snapshot.keep_rows(z=state.z, w=state.w)
            snapshot.keep(rho=state.rho * self._rho_factor, spread=state.spread)
            snapshot.keep(least_spread=self._least_spread, agreed=self._agreed)

    def restore(self, snapshot: Snapshot) -> IntegerHedgingState | None:
        self._oracle.restore(snapshot)
        if "z" not in snapshot or not len(self._bundles.hedged):
            return None
        self._least_spread, self._agreed = snapshot["least_spread"], float(snapshot["agreed"])
        z, w, rho, spread = (snapshot[name] for name in ("z", "w", "rho", "spread"))
        return IntegerHedgingState(z, w, rho, spread)

    def _proximal_points(
        self, state: IntegerHedgingState, rho: Floats
    ) -> tuple[Floats, Floats | None]:
        bundles = self._bundles
        w = state.w + self._is_binary * rho * (0.5 - state.z)
        if self._is_binary.all():
            return self._vertices_at(w).points, None
        by_family, failed = [], False
        reach = max(bundles.comm.largest(state.z), 1.0)
        limits = self._limits.given(self._oracle.best_bound)
        for family, priced in zip(bundles.families, bundles.with_multipliers(w), strict=True):
            batch = family, np.arange(priced.count), self._with_segments(family, priced, state, rho)
            # Unlike the parabola, the last segment has a slope that a multiplier can outweigh.
            found = self._solver.solve_within_reach(*batch, (family.hedged, reach), (), limits)
            failed |= bool(np.isinf(found.objective).any())
            by_family.append(found.x[:, : priced.columns])
        self._solver.agree(has_milps=True)
        if bundles.comm.any(self._solver.has_free_ray):
            raise UnboundedIfFeasible
        if bundles.comm.any(failed):
            raise Breakdown("no route could solve a bundle's MILP")
        return bundles.table(by_family), bundles.padded(by_family)

    def _with_segments(
        self, family: Family, programs: Programs, state: IntegerHedgingState, rho: Floats
    ) -> Programs:
        """The programs with x − z = Σ above − Σ below, for each hedged column but the binaries."""
        split = np.flatnonzero(~self._is_binary[: len(family.hedged)])
        ends = state.spread[split, None] * BREAKS
        slopes = rho[split, None] * (ends[:, 1:] + ends[:, :-1]) / 2
        lengths = np.diff(ends, axis=1)
        lengths[:, -1] = np.inf
        wider = with_columns(programs, np.tile(slopes.ravel(), 2), np.tile(lengths.ravel(), 2))
        rows, signs = np.arange(len(split)), np.ones((1, slopes.size))
        added = np.arange(programs.columns, wider.columns)
        segments = np.tile(rows.repeat(slopes.shape[1]), 2), added, side_by_side(-signs, signs)
        own = rows, family.hedged[split], np.ones((1, len(split)))
        matrix = SparseStack.from_entries((len(split), wider.columns), own, segments)
        z = family.share_of(state.z)[:, split]
        return with_rows(wider, matrix, z, z)


ENTRY = integer_entry(IntegerHedging, IntegerSettings)
