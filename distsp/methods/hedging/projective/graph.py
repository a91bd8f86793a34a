"""The latest pair of each of a rank's bundles."""

from dataclasses import dataclass, fields, replace

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.methods.hedging.projective.operators import Pairs
from distsp.methods.hedging.projective.pace import Move
from distsp.subproblems.bundles import Bundles

STIFF = 2.0  # the factor on ρ of a stiff bundle. One value only, so that few Hessians are kept.


@dataclass(frozen=True)
class Graph:
    x: Floats
    y: Floats
    steps: Floats  # from the z that each x was found at
    errors: Floats  # x is optimal to within this under the multipliers y
    idle: Floats  # iterations since the bundle was last picked
    factors: Floats  # on ρ, for its next solve
    solutions: Floats | None  # padded; None until every rank's bundles have had one

    @classmethod
    def first(cls, bundles: Bundles, x: Floats, solutions: list[Floats] | None) -> "Graph":
        zeros = np.zeros(len(x))
        padded = None if solutions is None else bundles.padded(solutions)
        return cls(x, bundles.zeros(), bundles.zeros(), zeros, zeros, zeros + 1, padded)

    def separation(self, z: Floats, w: Floats) -> Floats:
        """Each bundle's term of φ."""
        return ((z - self.x) * (w - self.y)).sum(axis=1) - self.errors

    def still_fits(self, z: Floats, w: Floats, rho: Floats, sigma: float) -> Bools:
        """Which pairs would pass as new proximal steps, by the relative error test of Eckstein and
        Svaiter, General projective splitting methods for sums of maximal monotone operators."""
        root = np.sqrt(self.factors[:, None] * rho)
        step, change = root * (self.x - z), (self.y - w) / root
        lengths = np.maximum((step**2).sum(axis=1), (change**2).sum(axis=1))
        return self.separation(z, w) >= (1 - sigma) * lengths

    def with_pairs(self, pairs: Pairs, adapts_factors: bool) -> "Graph":
        at = pairs.job.bundles
        x, y, errors, factors = (a.copy() for a in (self.x, self.y, self.errors, self.factors))
        if adapts_factors:
            # A bundle whose y changes while its x hardly does is stiff, and gets a larger ρ.
            moved = (pairs.job.rho * (pairs.x - x[at]) ** 2).sum(axis=1)
            changed = ((pairs.y - y[at]) ** 2 / pairs.job.rho).sum(axis=1)
            factors[at] = np.where(changed > STIFF**2 * moved, STIFF, 1.0)
        steps = self.steps.copy()
        steps[at] = pairs.x - pairs.job.z
        x[at], y[at], errors[at] = pairs.x, pairs.y, pairs.errors
        solutions = pairs.solutions
        if self.solutions is not None and len(at) < len(x):
            # In place, since this is as large as the rank's whole share of the problem.
            self.solutions[at], solutions = solutions, self.solutions
        return Graph(x, y, steps, errors, self.idle, factors, solutions)

    def moved(self, move: Move) -> "Graph":
        arrays = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{name: move(a) for name, a in arrays.items() if a is not None})
