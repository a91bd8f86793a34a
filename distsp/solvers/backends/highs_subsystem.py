"""HiGHS's search for an irreducible infeasible subsystem of an LP."""

import highspy
import numpy as np

from distsp.arrays import Bools
from distsp.programs.batch import Programs
from distsp.solvers.backends.highs import PLAIN, HighsBackend
from distsp.solvers.interface import SolverSettings

_STRATEGY, _SIDE = highspy.IisStrategy, highspy.IisBoundStatus
STRATEGY = int(_STRATEGY.kIisStrategyFromLp) | int(_STRATEGY.kIisStrategyIrreducible)
SIDES = [
    (int(one), int(_SIDE.kIisBoundStatusBoxed))
    for one in (_SIDE.kIisBoundStatusLower, _SIDE.kIisBoundStatusUpper)
]


class _Search(HighsBackend):
    def subsystem(self, program: Programs) -> Bools:
        flags = np.zeros((2, program.rows), bool), np.zeros((2, program.columns), bool)
        seconds = max(self._settings.seconds_left, 0.0)
        self._set({"iis_strategy": STRATEGY, "iis_time_limit": seconds, "time_limit": seconds})
        if self._load(program, 0) and (found := self._highs.getIis()[1]).valid_:
            lists = (found.row_index_, found.row_bound_), (found.col_index_, found.col_bound_)
            for own, (places, sides) in zip(flags, lists, strict=True):
                own[:, np.array(places, np.int64)] = [np.isin(sides, it) for it in SIDES]
        return np.append(*flags)


def subsystem_by_highs(program: Programs, settings: SolverSettings) -> Bools:
    """Flags for the rows' lower limits, their upper ones, and then the same for the columns."""
    return _Search(settings, PLAIN).subsystem(program)
