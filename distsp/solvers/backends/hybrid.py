"""The simplex method for the LPs that need few pivots, and an interior point for the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsp.arrays import Ints
from distsp.programs.batch import Programs
from distsp.solvers.backends import highs, piqp
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Status

# That many pivots, each a pass over the matrix at worst, cost about as much as an interior point.
# They are counted and not timed, so that runs repeat.
PLAIN = {"simplex_iteration_limit": 1000}


class HybridBackend:
    def __init__(self, settings: SolverSettings, options: Mapping[str, Any]) -> None:
        self._simplex = highs.HighsBackend(settings, {**highs.PLAIN, **options})
        self._interior, self._long_keys = piqp.PiqpBackend(settings, piqp.PLAIN), set[int]()

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        solutions = Solutions.unsolved(programs)
        for library in (self._simplex, self._interior):
            is_long = np.isin(keys, list(self._long_keys))
            if len(at := np.flatnonzero(is_long == (library is self._interior))):
                some = programs if len(at) == programs.count else programs.take(at)
                solutions.put(at, library.solve(some, keys[at], limits))
            self._long_keys.update(keys[solutions.status == Status.FAILED].tolist())
        return solutions
