"""A linopy model's numbers, by its own labels of variables and constraints."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.formats.models.flat import Entries

SHARED = -1  # the scenario of a label that has none
NEGLIGIBLE = 1e-10  # linopy drops a coefficient that is no larger, before it solves


class ByDimension(NamedTuple):
    """Scenarios that are the coordinates of a dimension."""

    dimension: str
    coordinates: Any  # a pandas index

    @property
    def labels(self) -> list[str]:
        return [str(it) for it in self.coordinates]

    def arranged(self, name: str, table: Any) -> tuple[Any, list[Any], Any]:
        """The table's scenarios, its other dimensions, and itself with the former in front."""
        others = [it for it in table.dims if it != self.dimension]
        if self.dimension not in table.dims:
            return [SHARED], others, table
        owners = self.coordinates.get_indexer(table.get_index(self.dimension))
        if len(set(owners)) < len(owners) or min(owners, default=0) < 0:
            raise InputError(f"{name} has a repeated or an unknown scenario")
        return owners, others, table.transpose(self.dimension, *others)


class OneScenario(NamedTuple):
    """A deterministic model, whose second stage is whatever has the dimension."""

    dimension: str

    @property
    def labels(self) -> list[str]:
        return ["1"]

    def arranged(self, name: str, table: Any) -> tuple[Any, list[Any], Any]:
        return [0 if self.dimension in table.dims else SHARED], list(table.dims), table


Owners = ByDimension | OneScenario


class Labels(NamedTuple):
    """The labels of all variables, or of all constraints. A masked one has no name."""

    names: Any  # an array of texts, which leave out the scenario
    scenarios: Ints

    @classmethod
    def of(cls, items: Iterable[tuple[str, Any]], scenarios: Owners) -> "Labels":
        tables = [(name, item.labels) for name, item in items]
        count = 1 + max((int(it.values.max(initial=-1)) for _, it in tables), default=-1)
        found = cls(np.full(count, None), np.full(count, SHARED))
        for name, table in tables:
            owners, others, table = scenarios.arranged(name, table)
            keys = product(*(_texts(table.get_index(it)) for it in others))
            names = np.array([f"{name}[{','.join(key)}]" if key else name for key in keys], object)
            if len(set(names)) < len(names):
                raise InputError(f"{name} has repeated coordinates")
            for owner, own in zip(
                owners, table.values.reshape(len(owners), len(names)), strict=True
            ):
                found.names[own[own >= 0]], found.scenarios[own[own >= 0]] = names[own >= 0], owner
        return found

    @property
    def used(self) -> Ints:
        return np.flatnonzero(self.names.astype(bool))


def _texts(index: Any) -> list[str]:
    return [",".join(map(str, it)) if isinstance(it, tuple) else str(it) for it in index]


def column_data(model: Any, count: int) -> tuple[Floats, Floats, Floats]:
    """The lower bounds, the upper bounds, and which columns are integer."""
    lower, upper, is_integer = np.zeros((3, count))
    for name, variable in model.variables.items():
        if {"sos_type", "semi_continuous"} & {key for key, it in variable.attrs.items() if it}:
            raise InputError(f"{name} is semi-continuous or in an SOS, which is not supported")
        is_used = (labels := variable.labels).values >= 0
        at = labels.values[is_used]
        lower[at], upper[at] = (
            _like(it, labels)[is_used] for it in (variable.lower, variable.upper)
        )
        is_integer[at] = name in model.integers or name in model.binaries
        if name in model.binaries:
            lower[at], upper[at] = lower[at].clip(0), upper[at].clip(None, 1)
    return lower, upper, is_integer


def row_data(model: Any, shape: tuple[int, int]) -> tuple[Any, Floats, Floats]:
    """The matrix by rows, and the rows' limits. A row whose variables are all masked is free."""
    lower, upper = np.full(shape[0], -np.inf), np.full(shape[0], np.inf)
    pieces = [Entries.of([], [], [])]
    for name, constraint in model.constraints.items():
        if getattr(constraint, "is_indicator", False):
            raise InputError(f"{name} is an indicator constraint, which is not supported")
        is_used = (labels := constraint.labels).values >= 0
        at = labels.values[is_used]
        signs, rhs = (_like(it, labels)[is_used] for it in (constraint.sign, constraint.rhs))
        columns, values = (
            it.transpose(*labels.dims, ...).values[is_used]
            for it in (constraint.vars, constraint.coeffs)
        )
        is_masked = (columns < 0).all(axis=1)
        lower[at] = np.where(is_masked | (signs == "<="), -np.inf, rhs)
        upper[at] = np.where(is_masked | (signs == ">="), np.inf, rhs)
        is_term = (columns >= 0) & (np.abs(values) > NEGLIGIBLE)
        pieces.append(Entries.of(at[np.nonzero(is_term)[0]], columns[is_term], values[is_term]))
    i, j, values = map(np.concatenate, zip(*pieces, strict=True))
    matrix = sp.csr_array((values, (i, j)), shape)
    matrix.eliminate_zeros()
    return matrix, lower, upper


def objective_data(model: Any, count: int) -> tuple[Floats, Entries, float]:
    """The costs, the products and the constant."""
    expression = model.objective.expression
    values, columns = expression.coeffs.values.ravel(), expression.vars
    if "_factor" in columns.dims:
        first, second = np.sort(columns.transpose("_factor", ...).values.reshape(2, -1), axis=0)
    else:
        first, second = np.full(len(values), -1), columns.values.ravel()
    is_term = (second >= 0) & (values != 0)
    is_cost, is_product = is_term & (first < 0), is_term & (first >= 0)
    costs = np.bincount(second[is_cost], values[is_cost], count).astype(float)
    products = Entries.of(first[is_product], second[is_product], values[is_product])
    return costs, products, float(np.nan_to_num(expression.const.values).sum())


def _like(array: Any, labels: Any) -> Any:
    return array.broadcast_like(labels).transpose(*labels.dims).values
