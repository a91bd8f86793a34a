"""Deterministic programs, in batches of one shape: what solvers take."""

from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints, as_slice, by_column, rows_of
from distsp.sparse import SparseStack

VECTORS = ("cost", "lower", "upper", "row_lower", "row_upper")


@dataclass(frozen=True, eq=False)
class Programs:
    """Each member: min cost·x + ½ xᵀHx + constant, row_lower ≤ Ax ≤ row_upper, lower ≤ x ≤ upper.

    Every vector has a row a member, or one row for all. The Hessian holds both triangles. Arrays
    are never changed in place, so a solver can tell by identity what it has already loaded.
    """

    count: int
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    matrix: SparseStack
    hessian: SparseStack
    constant: Floats  # one column
    integer: Bools
    cost_unit: float = 1.0  # a typical cost coefficient; solvers see costs divided by it
    quantity_unit: float = 1.0  # a typical size of x

    @property
    def rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def columns(self) -> int:
        return self.matrix.shape[1]

    @property
    def is_quadratic(self) -> bool:
        return not self.hessian.is_empty

    @property
    def tolerance_scale(self) -> float:
        """The factor on absolute tolerances: they shrink with small quantities, and never grow."""
        return min(self.quantity_unit, 1.0)

    def take(self, members: Ints) -> "Programs":
        at = as_slice(members)
        vectors = {name: rows_of(getattr(self, name), at) for name in (*VECTORS, "constant")}
        return replace(
            self,
            count=len(members),
            matrix=self.matrix.take(members),
            hessian=self.hessian.take(members),
            **vectors,  # type: ignore[arg-type]
        )

    def by_column(self) -> "Programs":
        return replace(self, **{name: by_column(getattr(self, name)) for name in VECTORS})  # type: ignore[arg-type]

    def objective_at(self, x: Floats) -> Floats:
        slopes = self.cost + self.hessian.times(x) / 2 if self.is_quadratic else self.cost
        return (slopes * x).sum(axis=1) + self.constant[:, 0]

    def with_added_cost(self, extra: Floats, columns: Ints) -> "Programs":
        """Add a row of `extra` to each member's cost of the given columns."""
        cost = np.array(np.broadcast_to(self.cost, (self.count, self.columns)), order="C")
        cost[:, columns] += extra
        return replace(self, cost=cost)

    def with_diagonal(self, diagonal: Floats, columns: Ints) -> "Programs":
        """Add ½ Σ diagonal·x² over the given columns to every member's objective."""
        added = (columns, columns, diagonal[None, :])
        hessian = SparseStack.from_entries(self.hessian.shape, self.hessian.entries, added)
        return replace(self, hessian=hessian)

    def without_objective(self) -> "Programs":
        return replace(
            self,
            cost=np.zeros((1, self.columns)),
            hessian=SparseStack.from_entries(self.hessian.shape),
            constant=np.zeros((1, 1)),
            cost_unit=1.0,
        )
