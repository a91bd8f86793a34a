"""Looks at the children's kept cuts, which improve the master problem without solving a child."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from distsp import clock
from distsp.context import Context
from distsp.cuts.master_problem import Point
from distsp.methods.benders.effort import NODE_CALL
from distsp.methods.benders.recourse import Recourse

LEAST_LOOKS, MOST_LOOKS = 2, 200  # in one step
MASTER_CALL = 20_000  # entries, for what a solve costs whatever its size
OUTWARDS = 0.5, 0.2  # of the way from the best point so far to the master's


class Looks:
    """Its calls are collective."""

    def __init__(self, context: Context, recourse: Recourse) -> None:
        self._problem, self._comm = context.problem, context.comm
        self._master, self._child_cuts = recourse.master, recourse.child_cuts
        self._is_timed = context.solver.follows_clock and context.comm.size > 1
        self._seconds = {"look": math.inf, "sweep": math.inf}  # of one of each, smoothed

    def at(self, point: Point) -> float:
        """Add the children's best cuts at a point. Returns its value by them, or −inf if they tell
        the master nothing new."""
        if self._child_cuts.is_empty:
            return -math.inf
        sums = self._child_cuts.at(point.state)
        is_new = self._master.add_cuts(point.state, sums)
        return point.cost + float(sums[:, 0].sum()) if is_new else -math.inf

    def between(self, best: Point, outer: Point) -> Point:
        """The lowest of these and of some points between them, which get cuts too.

        The master's points zigzag, and each is one rank's work. These need no solve, and all ranks
        share them. See Ben-Ameur and Neto, Acceleration of cutting-plane and column generation
        algorithms.
        """
        points = [best, outer]
        for share in OUTWARDS:
            point = self._master.point_at(best.x + share * (outer.x - best.x))
            points.append(point._replace(value=max(point.value, self.at(point))))
        return min(points, key=lambda it: it.value)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        began = clock.now()
        yield
        seconds, earlier = clock.now() - began, self._seconds[name]
        self._seconds[name] = (seconds + min(earlier, 2 * seconds)) / 2

    def affordable(self) -> int:
        """How many looks, with a master solve each, take as long as a sweep. Unless several ranks
        may follow the clock, work is counted in entries of matrices, so that runs repeat."""
        problem, comm, master = self._problem, self._comm, self._master
        if master.is_integer or problem.is_quadratic or problem.has_quadratic_rows:
            return MOST_LOOKS
        if self._is_timed and max(self._seconds.values()) < math.inf:
            look, sweep = comm.reduce(list(self._seconds.values()), "max")
        elif problem.has_integers:
            return MOST_LOOKS
        else:
            sweep = (problem.entries + NODE_CALL * sum(problem.tree.counts)) / comm.size
            look = MASTER_CALL + master.cuts.slopes.size + len(master.layout.stage.matrix.rows)
        return int(min(max(sweep / look, LEAST_LOOKS), MOST_LOOKS))
