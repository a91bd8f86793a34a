"""What a method tells the heuristics: where to search, and how hard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.programs.batch import Programs
from distsp.solvers.interface import NO_LIMITS, MilpLimits
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.milp_oracle import MilpOracle


class Budget(NamedTuple):
    limits: MilpLimits = NO_LIMITS  # of each MILP
    is_thorough: bool = False  # the method's own steps have stalled
    is_last: bool = False  # they have ended, so the search goes on for as long as it gains
    may_overlap: bool = False  # the method will collect what outlasts the call


@dataclass(frozen=True)
class Guide:
    """The point near which heuristics search, in terms of this rank's bundles."""

    solutions: Sequence[Floats]  # by family; they need not agree, and are NaN where unknown
    consensus: Floats
    programs: Sequence[Programs]  # by family, with objectives that steer towards agreement
    bounds: Floats | None = None  # of those programs, if their multipliers average to zero
    reach: float = 1.0  # the size of the hedged columns
    others: Callable[[int], list[Floats]] = lambda count: []  # that many more padded solutions

    @classmethod
    def near(cls, bundles: Bundles, solutions: Sequence[Floats]) -> "Guide":
        """The guide for any method. `bundles.solutions_of` gives solutions from any policy."""
        consensus = bundles.consensus.mean(bundles.table(solutions))
        programs = [family.programs for family in bundles.families]
        return cls(solutions, consensus, programs, reach=max(bundles.comm.largest(consensus), 1.0))

    @classmethod
    def of_oracle(cls, bundles: Bundles, oracle: MilpOracle, z: Floats, x: Floats) -> "Guide":
        """The guide for a method with an oracle, from its consensus and padded solutions."""
        milps, (w, bounds) = oracle.milps, oracle.proof
        milps.widen(z)
        steered, others = bundles.with_multipliers(w), partial(milps.best_kept, w)
        return cls(bundles.unpadded(x), z, steered, bounds, milps.reach, others)

    def distances(self, bundles: Bundles, t: int, decisions: Floats) -> Floats:
        """The distances of stage t's decisions from the consensus, relative to its size."""
        own = slice(*bundles.hedged_starts[t : t + 2])
        hedged = decisions[:, bundles.hedged[own] - bundles.problem.column_starts[t]]
        target = self.consensus[bundles.shared.stages[t].bundles, own]
        return (((hedged - target) / np.maximum(np.abs(target), 1.0)) ** 2).sum(axis=1)
