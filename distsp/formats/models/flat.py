"""One deterministic model as named columns and rows, whatever library built it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError

INFINITE = 1e20  # a limit this large stands for none, as it does for the solvers
CONTINUOUS, INTEGER, EITHER = 0.0, 1.0, 2.0  # a fixed variable may be of either kind


class Entries(NamedTuple):
    """Repeated positions add up."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, rows: Any, columns: Any, values: Any) -> "Entries":
        return cls(np.array(rows, np.int64), np.array(columns, np.int64), np.array(values, float))

    def with_more(self, entries: Sequence[tuple[int, int, float]]) -> "Entries":
        return Entries.of(*map(np.append, self, np.reshape(entries, (-1, 3)).T))


class Column(NamedTuple):
    name: str
    lower: float
    upper: float
    kind: float


class Row(NamedTuple):
    name: str
    lower: float
    upper: float
    terms: Mapping[int, float]  # by column


@dataclass(frozen=True)
class FlatModel:
    """The objective is cost·x + Σ products + constant, in the model's own sense."""

    column_names: Sequence[str]
    row_names: Sequence[str]
    cost: Floats
    lower: Floats
    upper: Floats
    kinds: Floats
    row_lower: Floats
    row_upper: Floats
    matrix: Entries
    products: Entries
    constant: float
    maximize: bool
    row_products: Mapping[int, Entries] = field(default_factory=dict)  # of rows with no lower limit

    def __post_init__(self) -> None:
        columns, rows = self.column_names, self.row_names
        for limits in (self.lower, self.upper, self.row_lower, self.row_upper):
            limits[np.abs(limits) >= INFINITE] *= np.inf
        checks: list[tuple[Any, Callable[[int], str]]] = [
            (~np.isfinite(self.cost), lambda j: f"the cost of {columns[j]}"),
            (np.isnan(self.lower) | np.isnan(self.upper), lambda j: f"a bound of {columns[j]}"),
            (np.isnan(self.row_lower) | np.isnan(self.row_upper), lambda i: f"{rows[i]}'s limit"),
            (~np.isfinite(self.matrix.values), lambda k: f"a term of {rows[self.matrix.rows[k]]}"),
            (~np.isfinite(np.append(self.products.values, self.constant)), lambda _: "a cost"),
        ]
        for is_bad, label in checks:
            if is_bad.any():
                raise InputError(f"{label(int(is_bad.argmax()))} is not a finite number")

    def extended(self, columns: Sequence[Column], rows: Sequence[Row]) -> "FlatModel":
        """This model with further columns, which cost nothing, and further rows."""
        terms = [
            (len(self.row_names) + i, *it) for i, r in enumerate(rows) for it in r.terms.items()
        ]
        return replace(
            self,
            column_names=[*self.column_names, *(it.name for it in columns)],
            row_names=[*self.row_names, *(it.name for it in rows)],
            cost=np.append(self.cost, np.zeros(len(columns))),
            lower=np.append(self.lower, [it.lower for it in columns]),
            upper=np.append(self.upper, [it.upper for it in columns]),
            kinds=np.append(self.kinds, [it.kind for it in columns]),
            row_lower=np.append(self.row_lower, [it.lower for it in rows]),
            row_upper=np.append(self.row_upper, [it.upper for it in rows]),
            matrix=self.matrix.with_more(terms),
        )


class Reading(Protocol):
    """A library's model and its flat form."""

    flat: FlatModel

    def columns_of(self, variables: Any) -> list[int]:
        """The columns of a variable, an indexed one, a slice, or any nesting of those."""

    def load(self, x: Floats) -> None:
        """Write a solution into the model, if its library allows."""


@dataclass
class PlainReading:
    """A model that a reader has made flat already. Its variables are the numbers of columns."""

    flat: FlatModel

    def columns_of(self, variables: Any) -> list[int]:
        return list(variables)

    def load(self, x: Floats) -> None:
        """There is no library's model to write to."""
