"""A neighbourhood: the extensive form with some integers fixed, which the first rank solves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.certificate.policy import Policy
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.derived import without_fixed_columns
from distsp.problem.model import CompiledProblem
from distsp.problem.programs import Programs
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.subproblems.bundles import Bundles, Family

MAX_COLUMNS = 500_000  # of the extensive form, which the first rank must hold
NODES = 100  # a neighbourhood that needs more is too large
TIME_SHARE, FIRST_SECONDS = 0.1, 0.5  # of the run so far: all other ranks wait meanwhile


def has_neighbourhoods(problem: CompiledProblem) -> bool:
    return problem.has_integers and problem.total(lambda stage: stage.columns) <= MAX_COLUMNS


class Neighbourhoods:
    """One heuristic's. All ranks make each call together."""

    def __init__(self, bundles: Bundles) -> None:
        self._bundles, self._whole, self._spent = bundles, Subtrees.whole(bundles.problem.tree), 0.0

    @property
    def seconds_left(self) -> float:
        comm = self._bundles.comm
        own = TIME_SHARE * comm.timers.elapsed + FIRST_SECONDS - self._spent
        return float(comm.reduce(own, "min"))

    def ranges(self, solutions: list[Floats]) -> tuple[Floats, Floats]:
        """The least and the largest value that any of the padded solutions gives each column. Only
        the first rank gets any."""
        bundles, comm = self._bundles, self._bundles.comm
        own = np.array([self._flat(bundles.unpadded(x)) for x in solutions])
        with comm.timers.moving():
            parts = comm.collect((self._own_places(), np.fmax.reduce(-own), np.fmax.reduce(own)))
        ends = np.full((2, self._whole.column_starts(bundles.problem)[-1] * comm.is_first), -np.inf)
        for places, *sides in parts:
            for side, values in zip(ends, sides, strict=True):
                np.fmax.at(side, places, values)
        return -ends[0], ends[1]

    def solve(
        self, values: Floats, is_fixed: Bools, limits: MilpLimits, is_start: bool
    ) -> tuple[Policy | None, bool]:
        """The best policy with the flagged integers at these values, and whether that was easy
        enough to be proven. If the values are a policy, it `is_start`."""
        bundles, comm, x, is_solved = self._bundles, self._bundles.comm, None, False
        began, seconds = comm.timers.elapsed, max(self.seconds_left, FIRST_SECONDS)
        if comm.is_first:
            is_fixed = is_fixed & self._program.integer & (values == values.round())
            is_fixed[0] &= not is_fixed.all()  # solvers want a column
            rest = without_fixed_columns(self._program, is_fixed, values)
            starts = values[None, ~is_fixed] if is_start else None
            limits = replace(
                limits, seconds=seconds, reserve=0.0, nodes=NODES, starts=starts, is_optional=True
            )
            found = Solver(bundles.settings).solve(rest, list(Status), limits=limits)
            if np.isfinite(value := found.objective[0]):
                x, allowed = values.copy(), limits.gaps(bundles.settings).allowed(value)
                x[~is_fixed], is_solved = found.x[0], value - found.bound[0] <= 2 * allowed
        is_found, is_solved = comm.broadcast((x is not None, is_solved))
        self._spent += comm.timers.elapsed - began
        if not is_found:
            return None, False
        with comm.timers.moving():
            own = comm.deal(x[at] for at in comm.collect(self._own_places()) if x is not None)
        shapes = [(it.programs.count, it.programs.columns) for it in bundles.families]
        parts = np.split(own, np.cumsum([rows * columns for rows, columns in shapes]))
        return bundles.policy_of(list(map(np.reshape, parts, shapes))), is_solved

    def _own_places(self) -> Ints:
        return self._flat([self._places(family) for family in self._bundles.families]).astype(int)

    @staticmethod
    def _flat(by_family: Sequence[Floats | Ints]) -> Floats:
        return np.concatenate([np.zeros(0), *(own.ravel() for own in by_family)])

    @cached_property
    def _program(self) -> Programs:
        return assemble(self._bundles.problem, self._whole)

    def _places(self, family: Family) -> Ints:
        """Where each member's columns lie in the extensive form."""
        problem = self._bundles.problem
        blocks = [
            start + family.subtrees.nodes(t)[:, :, None] * stage.columns + np.arange(stage.columns)
            for t, (stage, start) in enumerate(
                zip(problem.stages, self._whole.column_starts(problem), strict=False)
            )
        ]
        return np.hstack([block.reshape(len(block), -1) for block in blocks])
