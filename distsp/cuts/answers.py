"""What solving a node at a state tells its parent."""

from dataclasses import dataclass, fields

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.sparse import weighted_sums


@dataclass
class Answers:
    """The solutions of some nodes, with a row each. `slopes` are those of the bound in the state
    or, for an infeasible node, those of its violation."""

    x: Floats
    outgoing: Floats  # the state that it hands on
    cost: Floats  # its own; +inf if it was not solved
    future: Floats  # what its cuts make of its descendants
    bound: Floats  # on its cost and its descendants'; −inf without a proof
    violation: Floats  # positive where it gives a feasibility cut
    slopes: Floats
    duals: Floats  # of its solver's `shared_rows`

    @classmethod
    def none(cls, count: int, columns: int, incoming: int, outgoing: int, rows: int) -> "Answers":
        return cls(
            x=np.zeros((count, columns)),
            outgoing=np.zeros((count, outgoing)),
            cost=np.full(count, np.inf),
            future=np.zeros(count),
            bound=np.full(count, -np.inf),
            violation=np.zeros(count),
            slopes=np.zeros((count, incoming)),
            duals=np.zeros((count, rows)),
        )

    @property
    def is_solved(self) -> Bools:
        return self.cost < np.inf

    def take(self, members: Ints | slice) -> "Answers":
        return Answers(*(getattr(self, item.name)[members] for item in fields(self)))

    def put(self, members: Ints | slice, other: "Answers") -> None:
        for item in fields(self):
            getattr(self, item.name)[members] = getattr(other, item.name)

    def sums(self, weights: Floats, targets: Ints, count: int) -> Floats:
        """Each target's weighted sum of bounds and then slopes."""
        used = np.flatnonzero(weights)  # the others' bounds may be infinite
        terms = targets[used], used, weights[used]
        blocks = self.bound[:, None], self.slopes
        return np.hstack([weighted_sums(*terms, block, count) for block in blocks])
