"""The template that all nodes of one stage share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.sparse import SparseStack


class Values(NamedTuple):
    """The numbers of a stage: vectors in a template, or one row a node for a set of nodes."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    matrix: Floats
    hessian: Floats
    constant: Floats


OBJECTIVE_FIELDS = ("cost", "hessian", "constant")
LARGE_NODE = 10_000  # entries, from which one LP costs more than all that a method does around it


class Pattern(NamedTuple):
    """The positions of a sparse matrix's entries."""

    rows: Ints
    columns: Ints


NO_ENTRIES = Pattern(np.zeros(0, np.int64), np.zeros(0, np.int64))


class QuadraticRow(NamedTuple):
    """The row's activity gains ½‖factor·u‖², over some path columns. It has no lower limit."""

    row: int
    columns: Ints
    factor: Floats


class Separable(NamedTuple):
    """Further costs on own columns: weight·exp(rate·x), and rise·max(x − kink, 0). They are the
    same at all nodes, and a column has at most one exponential."""

    exponential_columns: Ints = NO_ENTRIES.rows
    weights: Floats = np.zeros(0)
    rates: Floats = np.zeros(0)
    kink_columns: Ints = NO_ENTRIES.rows
    kinks: Floats = np.zeros(0)
    rises: Floats = np.zeros(0)

    def at(self, x: Floats) -> Floats:
        """The terms' sum for each row of x."""
        with np.errstate(over="ignore"):
            growth = np.exp(self.rates * x[:, self.exponential_columns]) @ self.weights
        return growth + np.maximum(x[:, self.kink_columns] - self.kinks, 0.0) @ self.rises


NO_TERMS = Separable()


@dataclass(frozen=True)
class StageTemplate:
    """A node pays cost·x + ½ uᵀHu + constant, and obeys row_lower ≤ Au ≤ row_upper.

    x is the node's own columns. u is the columns of its path, from the root's to its own, and
    patterns number columns in that order. `hessian` holds the lower triangle of H.
    """

    name: str
    column_names: Sequence[str]
    row_names: Sequence[str]
    integer: Bools
    template: Values
    matrix: Pattern
    hessian: Pattern = NO_ENTRIES
    varying: Mapping[str, Ints] = field(default_factory=dict)  # positions, by field of Values
    quadratic_rows: tuple[QuadraticRow, ...] = ()
    separable: Separable = NO_TERMS
    # Earlier columns that stay in its state though it does not use them, to suit a saved run.
    held_state: Ints = field(default_factory=lambda: NO_ENTRIES.rows)

    @property
    def used_columns(self) -> list[Ints]:
        """The path columns that its rows and products name, with repeats."""
        curved = (row.columns for row in self.quadratic_rows)
        return [self.matrix.columns, *self.hessian, *curved, self.held_state]

    @cached_property
    def distinct_columns(self) -> Ints:
        """The path columns that it uses, in order and each once."""
        return np.flatnonzero(np.bincount(np.concatenate(self.used_columns)))

    def compact_matrix(self, values: Floats) -> SparseStack:
        """The matrix over those columns, with a row of values a node."""
        return self._compact(values) if "matrix" in self.varying else self._fixed_matrix

    @cached_property
    def _fixed_matrix(self) -> SparseStack:
        return self._compact(self.template.matrix[None])

    def _compact(self, values: Floats) -> SparseStack:
        used = self.distinct_columns
        entries = self.matrix.rows, np.searchsorted(used, self.matrix.columns), values
        return SparseStack.from_entries((self.rows, len(used)), entries)

    @property
    def columns(self) -> int:
        return len(self.column_names)

    @property
    def rows(self) -> int:
        return len(self.row_names)

    def renumbered(self, places: Ints) -> "StageTemplate":
        """The stage with each path column under a new number."""
        curved = tuple(it._replace(columns=places[it.columns]) for it in self.quadratic_rows)
        matrix = Pattern(self.matrix.rows, places[self.matrix.columns])
        hessian, held = Pattern(*(places[it] for it in self.hessian)), places[self.held_state]
        return replace(self, matrix=matrix, hessian=hessian, quadratic_rows=curved, held_state=held)

    def negated(self) -> "StageTemplate":
        changes = {name: -getattr(self.template, name) for name in OBJECTIVE_FIELDS}
        terms = self.separable._replace(
            weights=-self.separable.weights, rises=-self.separable.rises
        )
        return replace(self, template=self.template._replace(**changes), separable=terms)
