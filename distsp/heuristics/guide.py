"""What a method tells the heuristics: where to search, and how hard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
    """The point near which heuristics search. It is the same on all ranks."""

    first_stage: Floats  # which may be fractional or infeasible
    reach: float  # the size of the decisions that stages hand on


@dataclass(frozen=True)
class BundleGuide(Guide):
    """The guide of a method that has a solution for each of this rank's bundles."""

    solutions: Sequence[Floats]  # by family; they need not agree, and are NaN where unknown
    consensus: Floats
    programs: Sequence[Programs]  # by family, with objectives that steer towards agreement
    bounds: Floats | None = None  # of those programs, if their multipliers average to zero
    others: Callable[[int], list[Floats]] = lambda count: []  # that many more padded solutions

    @classmethod
    def of(
        cls,
        bundles: Bundles,
        solutions: Sequence[Floats],
        consensus: Floats,
        programs: Sequence[Programs],
        reach: float = 1.0,
    ) -> "BundleGuide":
        """The guide whose first stage is the consensus, with the first bundle's other columns.
        Collective."""
        root, own = np.zeros(bundles.problem.stages[0].columns), bundles.hedged_starts[1:2].sum()
        if bundles.comm.is_first and len(consensus):
            root[:] = np.nan_to_num(solutions[0][0, : len(root)])
            root[bundles.hedged[:own]] = consensus[0, :own]
        return cls(bundles.comm.reduce(root), reach, solutions, consensus, programs)

    @classmethod
    def near(cls, bundles: Bundles, solutions: Sequence[Floats]) -> "BundleGuide":
        """The guide from the solutions alone. `bundles.solutions_of` gives some from any policy."""
        consensus = bundles.consensus.mean(bundles.table(solutions))
        programs = [family.programs for family in bundles.families]
        reach = max(bundles.comm.largest(consensus), 1.0)
        return cls.of(bundles, solutions, consensus, programs, reach)

    @classmethod
    def of_oracle(cls, bundles: Bundles, oracle: MilpOracle, z: Floats, x: Floats) -> "BundleGuide":
        """The guide for a method with an oracle, from its consensus and padded solutions."""
        milps, (w, bounds) = oracle.milps, oracle.proof
        milps.widen(z)
        guide = cls.of(bundles, bundles.unpadded(x), z, bundles.with_multipliers(w), milps.reach)
        return replace(guide, bounds=bounds, others=partial(milps.best_kept, w))

    def distances(self, bundles: Bundles, t: int, decisions: Floats) -> Floats:
        """The distances of stage t's decisions from the consensus, relative to its size."""
        own = slice(*bundles.hedged_starts[t : t + 2])
        hedged = decisions[:, bundles.hedged[own] - bundles.problem.column_starts[t]]
        target = self.consensus[bundles.shared.stages[t].bundles, own]
        return (((hedged - target) / np.maximum(np.abs(target), 1.0)) ** 2).sum(axis=1)
