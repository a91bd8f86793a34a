"""The units in which the methods see a problem whose own numbers are of very different sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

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
    fitted_to: Floats = field(default_factory=lambda: np.zeros(0))  # the numbers' typical sizes

    def suits(self, sizes: Floats) -> bool:
        """Whether no number has doubled, halved or vanished since these units were chosen."""
        before = self.fitted_to
        is_alike = len(sizes) == len(before)
        return is_alike and bool(((sizes <= 2 * before) & (before <= 2 * sizes)).all())

    def with_higher_cap(self, paid: float) -> "Units":
        """What is paid in penalties also sets how finely costs need be told apart."""
        share = FINEST_SHARE * paid / QUANTITY
        cost = 2.0 ** math.floor(math.log2(share)) if share > self.cost else self.cost
        return replace(self, cost=cost, cap=max(CAP_GROWTH * self.cap, PENALTY_RANGE * cost))

    def arrays(self) -> dict[str, Floats]:
        """The units as arrays, to be kept beside a method's state."""
        costs = np.array([self.cost, self.cap])
        units = {"column_units": self.columns, "row_units": self.rows, "cost_units": costs}
        return units | {"typical_sizes": self.fitted_to}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Units | None":
        if "column_units" not in arrays:
            return None
        (cost, cap), sizes = arrays["cost_units"][:], arrays["typical_sizes"]
        return cls(arrays["column_units"][:], arrays["row_units"][:], cost, cap, sizes[:])
