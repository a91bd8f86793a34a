"""The units in which the methods see a problem whose own numbers are of very different sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats

QUANTITY = 2.0**5  # the natural size of each continuous column, in its new unit
PENALTY_RANGE = 2.0**20  # of the first cap over the ordinary costs: what solvers resolve with ease
CAP_GROWTH = 2.0**12  # steep, since each raise starts the method over
FINEST_SHARE = 2.0**-10  # of the penalties paid: the size that an ordinary cost then has


@dataclass(frozen=True, eq=False)
class Units:
    """A user's value is the methods' value times its unit. All are powers of two, so no digit is
    lost either way. The objective keeps the user's unit."""

    columns: Floats  # by path column, without those of a risk measure
    rows: Floats  # of all stages in turn
    cost: float  # an ordinary cost coefficient, in the new units
    cap: float = math.inf  # the most that the methods are charged for a unit of a penalty

    def with_higher_cap(self, paid: float) -> "Units":
        """What is paid in penalties also sets how finely costs need be told apart."""
        share = FINEST_SHARE * paid / QUANTITY
        cost = 2.0 ** math.floor(math.log2(share)) if share > self.cost else self.cost
        return replace(self, cost=cost, cap=max(CAP_GROWTH * self.cap, PENALTY_RANGE * cost))

    def arrays(self) -> dict[str, Floats]:
        """The units as arrays, to be kept beside a method's state."""
        costs = np.array([self.cost, self.cap])
        return {"column_units": self.columns, "row_units": self.rows, "cost_units": costs}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Units | None":
        if "column_units" not in arrays:
            return None
        return cls(arrays["column_units"][:], arrays["row_units"][:], *arrays["cost_units"][:])
