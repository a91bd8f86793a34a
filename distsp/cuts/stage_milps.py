"""The MILPs of a tree's nodes, as cut generators ask for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.cuts.answers import Answers
from distsp.cuts.node_programs import Box
from distsp.cuts.stage_solver import StageSolver, raise_failures
from distsp.errors import OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.solvers.stolen_solves import Rounds

BRIEF = MilpLimits(nodes=50, is_optional=True)  # a search may stop anywhere, since its bound holds


class StageMilps:
    """The MILPs of the nodes whose LPs a solver has."""

    def __init__(self, lps: StageSolver, comm: Communicator) -> None:
        self.layout, self.programs, self._lps, self._comm = lps.layout, lps.programs, lps, comm
        self._settings = lps.settings.for_subproblem_milps()

    def solve_milps(self, members: Ints, states: Floats) -> Answers:
        found = self._fixed.solve(members, states, steer=self.layout.with_integers)
        raise_failures(self._comm, self._fixed, has_milps=True)
        return replace(found, violation=(~found.is_solved).astype(float))

    @contextmanager
    def hurried(self, seconds: float) -> Iterator[None]:
        """Each MILP stops after that long. If one has no solution by then, the block ends."""
        self._fixed.limits = MilpLimits(seconds=seconds, is_optional=True)
        try:
            yield
        except OutOfTime:
            self._comm.require_time()
        finally:
            self._fixed.limits = NO_LIMITS

    def relax_state(self, members: Ints, prices: Floats, box: Box) -> tuple[Floats, Floats]:
        milps = self.layout.with_free_state(self.programs.take(members), prices, box)
        found = self._free.solve(milps, list(Status), members, BRIEF)
        bounds = np.where(found.status == Status.OPTIMAL, found.bound, -np.inf)
        return bounds, found.x[:, : self.layout.fixed]

    @cached_property
    def _fixed(self) -> StageSolver:
        lps, rounds = self._lps, Rounds(self._comm, self._settings)
        return StageSolver(lps.layout, lps.nodes, lps.cuts, self._settings, rounds)

    @cached_property
    def _free(self) -> Solver:
        return Solver(self._settings)
