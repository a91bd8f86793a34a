"""One dive on an LP: rounding its integers a block at a time, and solving again."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.programs.batch import Programs
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.tolerances import INTEGRALITY

DAMPING, WORTHWHILE = 0.4, 0.02  # of a change in the scaled costs, and of the LP's cost
SCALING_SECONDS = 0.2  # or as long as the first LP took
MILP_LIMITS = MilpLimits(gap=0.02, nodes=100)
MOST_SLICES = 12  # for one LP


class Rounding(NamedTuple):
    threshold: float  # from which a fraction goes up, as a share of its block's median fraction
    scalings: int = 0  # rounds of slope scaling before the dive
    pace: float = 0.5  # the share of the fractions above the threshold that go up at once


class Descent:
    def __init__(self, workspace: Workspace, program: Programs, decided: Floats) -> None:
        """Columns are fixed where `decided` is not NaN."""
        self._workspace, self._program, integer = workspace, program, program.integer
        self._solver = Solver(workspace.settings, diagnose=False)
        lower = np.where(integer, np.ceil(program.lower), program.lower)
        upper = np.where(integer, np.floor(program.upper), program.upper)
        lower, upper = (np.where(np.isnan(decided), side, decided) for side in (lower, upper))
        self._whole = replace(program, lower=lower, upper=upper)
        self._lp = replace(self._whole, integer=np.zeros_like(integer))
        self.x = decided  # the last LP's solution
        self.relaxed: Floats | None = None  # the first's
        self.is_too_slow = False  # the last LP was left unfinished

    def run(
        self, blocks: Iterable[Ints], rounding: Rounding, seconds: float = math.inf
    ) -> Pausable[Floats | None]:
        """A solution that is whole in the blocks' columns. The rows of a block share no
        constraint, as the nodes of a stage do not, and so are rounded side by side. The first LP
        may take so many seconds."""
        clock, began = self._workspace.clock, self._workspace.clock()
        if not (yield from self._solve(*self._bounds(), began + seconds)):
            return None
        self.relaxed, end = self.x, clock() + max(clock() - began, SCALING_SECONDS)
        for _ in range(rounding.scalings):
            if clock() > end or not (yield from self._scale_slopes(end)):
                break
        for columns in blocks:
            if columns.size and not (yield from self._round(columns, rounding)):
                return None
        return self.x

    def by_milp(self) -> Floats | None:
        """A solution from a search, where rounding has led nowhere."""
        found = self._workspace.solve(self._whole, MILP_LIMITS)
        whole = np.where(self._whole.integer, found.x[0].round(), found.x[0])
        return whole if found.objective[0] < np.inf else None

    def _bounds(self) -> tuple[Floats, Floats]:
        return self._lp.lower[0].copy(), self._lp.upper[0].copy()

    def _scale_slopes(self, end: float) -> Pausable[bool]:
        """A big-M lets the LP pay a small part of a fixed charge. So each integer's cost is raised
        towards what would charge it in full, as in Kim and Pardalos, A solution approach to the
        fixed charge network flow problem using a dynamic slope scaling procedure."""
        x, true, cost = self.x, self._program.cost[0], self._lp.cost[0].copy()
        at = np.flatnonzero(self._program.integer & (true > 0) & (x > INTEGRALITY))
        full = true[at] * np.ceil(x[at] - INTEGRALITY) / x[at].clip(0.01)
        if np.abs(full - cost[at]) @ x[at] <= WORTHWHILE * np.abs(true * x).sum():
            return False
        cost[at] += DAMPING * (full - cost[at])
        before, self._lp = self._lp, replace(self._lp, cost=cost[None])
        if not (is_solved := (yield from self._solve(*self._bounds(), end))):
            self._lp, self._solver = before, Solver(self._workspace.settings, diagnose=False)
        return is_solved

    def _round(self, columns: Ints, rounding: Rounding) -> Pausable[bool]:
        """In each row, the largest of the fractions above the threshold go up. Once there are none,
        the others go down. Tells whether all have become whole."""
        threshold = 0.0
        while (parts := _fractions(self.x[columns])).any():
            threshold = threshold or rounding.threshold * min(
                float(np.median(parts[parts > 0])), 0.5
            )
            places, is_up = (-parts).argsort(axis=1).argsort(axis=1), parts >= threshold
            counts = is_up.sum(axis=1, keepdims=True)
            is_chosen = np.where(counts, places < rounding.pace * counts, parts > 0)
            order = np.argsort(places[is_chosen], stable=True)
            if not (yield from self._move(columns[is_chosen][order], is_up[is_chosen][order])):
                return False
        lower, upper = self._bounds()
        lower[columns] = upper[columns] = self.x[columns].round() + 0.0
        return (yield from self._solve(lower, upper))

    def _move(self, columns: Ints, is_up: Bools) -> Pausable[bool]:
        """If the LP cannot round them all, it tries ever fewer, and the other way."""
        count, has_turned = len(columns), False
        while True:
            (lower, upper), rises = self._bounds(), is_up[:count] != has_turned
            ups, downs = columns[:count][rises], columns[:count][~rises]
            lower[ups], upper[downs] = np.ceil(self.x[ups]), np.floor(self.x[downs])
            if (yield from self._solve(lower, upper)):
                return True
            if (has_turned and count == 1) or self.is_too_slow:
                return False
            # What cannot all go down can often all go up.
            if not has_turned and (count == 1 or not rises.any()):
                has_turned = True
            else:
                count, has_turned = -(-count // 4), False

    def _solve(self, lower: Floats, upper: Floats, end: float = math.inf) -> Pausable[bool]:
        """Go on with these bounds, if the LP has a solution within them. It is not taken up again
        after the end."""
        lp = replace(self._lp, lower=lower[None], upper=upper[None])
        for _ in range(MOST_SLICES):
            yield
            found = self._workspace.solve(lp, NO_LIMITS, self._solver)
            self.is_too_slow = bool(found.status[0] == Status.STOPPED)
            if not self.is_too_slow or self._workspace.clock() > end:
                break
        if is_solved := bool(found.status[0] == Status.OPTIMAL):
            self._lp, self.x = lp, found.x[0]
        return is_solved


def _fractions(x: Floats) -> Floats:
    return np.where(np.abs(x - x.round()) > INTEGRALITY, x - np.floor(x), 0.0)
