"""Progressive hedging on an integer problem, where it is a heuristic.

The bundles stay MILPs. For a binary x, (x − z)² = (1 − 2z)x + z², so the penalty is a price. Other
columns are split into segments around z, each priced at the parabola's chord. The prices w still
give valid bounds, as in Gade et al., Obtaining lower bounds from the progressive hedging algorithm
for stochastic mixed-integer programs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats, side_by_side
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.errors import Breakdown
from distsp.methods.hedging.penalty import first_penalty, residuals
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.derived import with_columns, with_rows
from distsp.problem.programs import Programs
from distsp.problem.sparse import SparseStack
from distsp.subproblems.bundle_solver import LocalSolves
from distsp.subproblems.bundles import Family
from distsp.subproblems.milp_oracle import IntegerOracle, OracleSettings

# The ends of the segments on each side of z, in units of the column's present spread.
BREAKS = np.array([0.0, 0.125, 0.375, 1.0, 2.5, 8.0, 64.0, 1e3])
LEAST_SPREAD = 1e-4  # of the column's first spread or size
PATIENCE = 30  # steps with no better certificate, before a run that cycles is ended
GROWTH = 1.3  # of the automatic ρ, at each certificate that brings no better bound
AGREED = 1e-6  # of the first residual


@dataclass(frozen=True)
class IntegerHedgingSettings:
    oracle: OracleSettings
    rho: float | None = None


@dataclass(frozen=True)
class IntegerHedgingState:
    z: Floats
    w: Floats
    rho: Floats
    spread: Floats  # by column
    x: Floats | None = None  # the last padded solutions, where the oracle did not find them
    steps: int = 0
    is_done: bool = False


class IntegerHedging(Method[IntegerHedgingState]):
    def __init__(self, settings: IntegerHedgingSettings, context: Context) -> None:
        self._settings, self._certificate = settings, context.certificate
        self._oracle = IntegerOracle(
            settings.oracle, context.problem, context.comm, context.solver, context.certificate
        )
        self._bundles = bundles = self._oracle.bundles
        self._solves = LocalSolves(bundles)
        is_other = np.zeros(len(bundles.hedged), bool)
        for family in bundles.families:
            own = family.programs
            is_binary = own.integer & ((own.lower >= 0) & (own.upper <= 1)).all(axis=0)
            is_other[: len(family.hedged)] |= ~is_binary[family.hedged]
        self._is_binary = bundles.comm.reduce(is_other, "max") == 0
        self._least_spread, self._agreed = np.zeros(0), 0.0
        self._best, self._improved_at, self._rho_factor = (-math.inf, math.inf), 0, 1.0
        self.description = f"a heuristic on integers; {self._oracle.description}"

    @property
    def share(self) -> Share:
        return self._bundles.share

    def start(self) -> tuple[IntegerHedgingState, Progress]:
        bundles, x = self._bundles, self._oracle.alone().points
        z = bundles.mean(x)
        rho = first_penalty(bundles, self._settings.rho, bundles.zeros(), x, z)
        spread, size = np.sqrt(bundles.mean_squares(x - z, z))
        spread = np.where(spread > 0, spread, np.maximum(size, 1.0))
        self._least_spread = LEAST_SPREAD * spread
        self._agreed = AGREED * math.hypot(*residuals(bundles, rho, x - z, z))
        return IntegerHedgingState(z, rho * (x - z), rho, spread), Progress(is_done=not len(rho))

    def step(self, state: IntegerHedgingState) -> tuple[IntegerHedgingState, Progress]:
        bundles = self._bundles
        rho = state.rho * self._rho_factor
        x, solutions = self._proximal_points(state, rho)
        z = bundles.mean(x)
        primal, dual = residuals(bundles, rho, x - z, z - state.z)
        spread = np.sqrt(bundles.mean_squares(x - state.z)[0])
        spread = np.maximum(spread, np.maximum(state.spread / 2, self._least_spread))
        w = state.w + rho * (x - z)
        state = IntegerHedgingState(z, w, state.rho, spread, solutions, state.steps + 1)
        is_done = math.hypot(primal, dual) <= self._agreed
        is_done |= state.steps - self._improved_at > max(PATIENCE, self._improved_at)
        return replace(state, is_done=is_done), Progress(primal, dual, is_done)

    def certify(self, state: IntegerHedgingState) -> float:
        oracle, certificate = self._oracle, self._certificate
        solutions, before = oracle.solutions if state.x is None else state.x, oracle.best_bound
        if state.steps:
            with self._bundles.comm.timers.measure("bound"):
                oracle.at(state.w)
            if self._settings.rho is None and oracle.best_bound <= before:
                self._rho_factor *= GROWTH
        work = oracle.certify(state.z, state.is_done, solutions)
        bound, objective = self._best
        accuracy = oracle.limits.accuracy(certificate.bound)
        if certificate.bound > bound + accuracy or certificate.objective < objective - accuracy:
            self._best, self._improved_at = (certificate.bound, certificate.objective), state.steps
        return work + 1

    def balance(self, state: IntegerHedgingState) -> IntegerHedgingState:
        if not (move := self._oracle.rebalance()):
            return state
        return replace(state, z=move(state.z), w=move(state.w), x=None)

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
        return IntegerHedgingState(
            snapshot["z"], snapshot["w"], snapshot["rho"], snapshot["spread"]
        )

    def _proximal_points(
        self, state: IntegerHedgingState, rho: Floats
    ) -> tuple[Floats, Floats | None]:
        bundles = self._bundles
        multipliers = state.w + self._is_binary * rho * (0.5 - state.z)
        if self._is_binary.all():
            return self._oracle.at(multipliers, is_bound=False).points, None
        by_family, failed = [], False
        reach = float(bundles.comm.reduce(np.abs(state.z).max(initial=1.0), "max"))
        for family, priced in zip(bundles.families, bundles.priced(multipliers), strict=True):
            programs = self._with_segments(family, priced, state, rho)
            members, effort = np.arange(programs.count), self._oracle.effort()
            found = self._solves.solve(family, members, programs, (), effort)
            # Unlike the parabola, the last segment has a slope that a price can outweigh.
            self._solves.box(family, members, programs, found, family.hedged, reach, effort)
            failed |= bool(np.isinf(found.objective).any())
            by_family.append(found.x[:, : priced.columns])
        self._solves.agree()
        if bundles.comm.any(self._solves.has_free_ray):
            raise UnboundedIfFeasible
        if bundles.comm.any(failed):
            raise Breakdown("no route could solve a bundle's MILP")
        solutions = bundles.padded(by_family)
        return bundles.hedged_part(solutions), solutions

    def _with_segments(
        self, family: Family, programs: Programs, state: IntegerHedgingState, rho: Floats
    ) -> Programs:
        """Adds x − z = Σ above − Σ below, for each hedged column that is not binary."""
        split = np.flatnonzero(~self._is_binary[: len(family.hedged)])
        ends = state.spread[split, None] * BREAKS
        slopes = rho[split, None] * (ends[:, 1:] + ends[:, :-1]) / 2
        lengths = np.diff(ends, axis=1)
        lengths[:, -1] = np.inf
        wider = with_columns(programs, np.tile(slopes.ravel(), 2), np.tile(lengths.ravel(), 2))
        rows = np.arange(len(split))
        signs = np.ones((1, slopes.size))
        segments = (
            np.tile(np.repeat(rows, slopes.shape[1]), 2),
            np.arange(programs.columns, wider.columns),
            side_by_side(-signs, signs),
        )
        own = rows, family.hedged[split], np.ones((1, len(split)))
        matrix = SparseStack.from_entries((len(split), wider.columns), own, segments)
        z = family.share_of(state.z)[:, split]
        return with_rows(wider, matrix, z, z)
