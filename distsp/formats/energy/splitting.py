"""A linopy model of the expected cost, split into its scenarios, and its solution written back."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.errors import InputError, suggestion
from distsp.formats.energy.arrays import (
    SHARED,
    Labels,
    Owners,
    column_data,
    objective_data,
    row_data,
)
from distsp.formats.models.flat import CONTINUOUS, Column, Entries, FlatModel, PlainReading
from distsp.formats.models.scenarios import Scenario
from distsp.formats.source import Solution
from distsp.problem.model import HELPER


class Definition(NamedTuple):
    """A row that only gives a free variable its value, as PyPSA's does for the CVaR."""

    row: int
    column: int
    dual: float


def scenarios_of(model: Any, dimension: str) -> Any:
    """The dimension's coordinates, as a pandas index."""
    import pandas as pd

    tables = [variable.labels for _, variable in model.variables.items()]
    found = [it.get_index(dimension) for it in tables if dimension in it.dims]
    if not found:
        hint = suggestion(dimension, map(str, chain(*(it.dims for it in tables))))
        raise InputError(f"no variable has the dimension '{dimension}'{hint}")
    return pd.Index(list(dict.fromkeys(chain(*found))), tupleize_cols=False)


class SplitModel:
    """Variables of no scenario are the first stage. `weights` are the probabilities with
    which the objective counts each scenario."""

    def __init__(self, model: Any, scenarios: Owners, weights: Floats) -> None:
        self._model, self._scenarios, self._weights = model, scenarios.labels, weights
        self._columns = columns = Labels.of(model.variables.items(), scenarios)
        self._rows = rows = Labels.of(model.constraints.items(), scenarios)
        self._lower, self._upper, self._is_integer = column_data(model, len(columns.names))
        shape = len(rows.names), len(columns.names)
        self._matrix, self._row_lower, self._row_upper = row_data(model, shape)
        self._cost, self._products, self._constant = objective_data(model, len(columns.names))
        self._check_empty_rows()
        self._definitions = self._substitute()
        self._assign_rows()
        first, second = (columns.scenarios[it] for it in self._products[:2])
        self._product_scenarios = np.maximum(first, second)
        if (is_mixed := (first != second) & (np.minimum(first, second) != SHARED)).any():
            name = columns.names[self._products.rows[is_mixed.argmax()]]
            raise InputError(f"the objective multiplies {name} by a variable of another scenario")
        self._by_scenario = [_grouped(it, len(weights)) for it in (columns, rows)]

    def scenario(self, k: int) -> Scenario:
        columns, rows = (np.concatenate([groups[0], groups[1 + k]]) for groups in self._by_scenario)
        places = np.zeros(len(self._cost), np.int64)
        places[columns], matrix = np.arange(len(columns)), self._matrix[rows].tocoo()
        is_own = np.isin(owners := self._product_scenarios, [SHARED, k])
        i, j, products = Entries.of(*(it[is_own] for it in self._products))
        flat = FlatModel(
            self._columns.names[columns].tolist(),
            self._rows.names[rows].tolist(),
            self._unweighted(self._cost[columns], self._columns.scenarios[columns], k),
            self._lower[columns],
            self._upper[columns],
            self._is_integer[columns],
            self._row_lower[rows],
            self._row_upper[rows],
            Entries.of(matrix.row, places[matrix.col], matrix.data),
            Entries(places[i], places[j], self._unweighted(products, owners[is_own], k)),
            self._constant,
            self._model.objective.sense == "max",
        )
        if not (first_stage := list(range(len(self._by_scenario[0][0])))):
            flat = flat.extended([Column(f"{HELPER}nothing", 0.0, 0.0, CONTINUOUS)], [])
            first_stage = [len(columns)]
        return Scenario(PlainReading(flat), [first_stage], probability=self._weights[k])

    def load(self, solution: Solution, values: Floats, duals: Floats | None) -> None:
        """Give the model its solution, from a row for each of its scenarios. As in linopy's own, a
        scenario's duals are weighted by its probability."""
        model, x = self._model, _by_label(self._columns, solution.column_names, values)
        for row, column, _ in self._definitions:
            x[column], terms = 0.0, self._matrix[[row]]
            x[column] = (self._limit(row) - (terms @ x)[0]) / terms[0, column]
        for _, variable in model.variables.items():
            variable.solution = _shaped(x, variable.labels)
        if duals is not None:
            y = _by_label(self._rows, solution.row_names, duals)
            y *= np.append(self._weights, 1.0)[self._rows.scenarios]
            y[[it.row for it in self._definitions]] = [it.dual for it in self._definitions]
            for _, constraint in model.constraints.items():
                constraint.dual = _shaped(y, constraint.labels)
        model.objective.set_value(solution.objective)
        model.status = "ok"
        model.termination_condition = "optimal" if solution.is_optimal else "suboptimal"

    def _unweighted(self, costs: Floats, owners: Ints, k: int) -> Floats:
        if not self._weights[k] and costs[owners != SHARED].any():
            raise InputError("it has costs in the objective, and a probability of zero")
        return np.where(owners == SHARED, costs, costs / (self._weights[k] or 1.0))

    def _limit(self, row: int) -> float:
        is_lower = np.isfinite(self._row_lower[row])
        return float((self._row_lower if is_lower else self._row_upper)[row])

    def _check_empty_rows(self) -> None:
        """linopy passes over them, and would call a model optimal that cannot hold as written."""
        is_broken = (self._row_lower > 0) | (self._row_upper < 0)
        for row in np.flatnonzero(is_broken & (np.diff(self._matrix.indptr) == 0)):
            name = self._rows.names[row]
            raise InputError(f"constraint {name} cannot hold, since all its coefficients are zero")

    def _substitute(self) -> list[Definition]:
        """Such a row may run over all scenarios, so its terms go to the objective instead."""
        matrix, columns, found = self._matrix, self._columns, []
        is_lone = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
        is_lone &= np.isinf(self._lower) & np.isinf(self._upper) & (self._is_integer == 0)
        is_lone[np.concatenate(self._products[:2])] = False
        for at in np.flatnonzero((is_lone & (columns.scenarios == SHARED))[matrix.indices]):
            row, column = int(np.searchsorted(matrix.indptr, at, "right")) - 1, matrix.indices[at]
            own, dual = slice(*matrix.indptr[row : row + 2]), self._cost[column] / matrix.data[at]
            push = -dual if self._model.objective.sense == "max" else dual
            is_tight = not push or np.isfinite(
                (self._row_lower if push > 0 else self._row_upper)[row]
            )
            is_open = self._rows.names[row] and self._rows.scenarios[row] == SHARED
            is_open = is_open and np.isfinite(self._limit(row))
            if is_tight and is_open and (columns.scenarios[matrix.indices[own]] != SHARED).any():
                self._cost[matrix.indices[own]] -= dual * matrix.data[own]
                self._constant += dual * self._limit(row)
                self._rows.names[row] = columns.names[column] = None
                found.append(Definition(row, column, dual))
        return found

    def _assign_rows(self) -> None:
        """A constraint without the dimension may be of one scenario, as those of a loop are."""
        rows, entries = self._rows, self._matrix.tocoo()
        owners = self._columns.scenarios[entries.col]
        is_own = (owners != SHARED) & rows.names.astype(bool)[entries.row]
        at, owners, before = entries.row[is_own], owners[is_own], rows.scenarios.copy()
        rows.scenarios[at] = np.where(before[at] == SHARED, owners, before[at])
        if (is_mixed := rows.scenarios[at] != owners).any():
            row, other = at[is_mixed.argmax()], owners[is_mixed.argmax()]
            one, another = (self._scenarios[it] for it in sorted([rows.scenarios[row], other]))
            raise InputError(
                f"constraint {rows.names[row]} ties the scenarios {one} and {another} together, "
                "which only variables without the scenario dimension may do"
            )
        self._drop_scenarios_from_names(np.flatnonzero(rows.scenarios != before))

    def _drop_scenarios_from_names(self, moved: Ints) -> None:
        """So that `cap-dry[3]` and `cap-wet[3]` are one row of the template."""
        names, owners = self._rows
        taken = set(zip(owners.tolist(), names, strict=True)) if len(moved) else set()
        for row in moved:
            stem, bracket, key = names[row].partition("[")
            name = stem.removesuffix(f"-{self._scenarios[owners[row]]}") + bracket + key
            if not {(owners[row], name), (SHARED, name)} & taken:
                names[row] = name


def _grouped(labels: Labels, count: int) -> list[Ints]:
    """The shared labels, and then those of each scenario."""
    used = labels.used[np.argsort(labels.scenarios[labels.used], kind="stable")]
    return np.split(used, np.searchsorted(labels.scenarios[used], np.arange(count)))


def _by_label(labels: Labels, names: Sequence[str], table: Floats) -> Floats:
    places = {name: j for j, name in enumerate(names)}
    used = labels.used
    found = np.zeros(len(labels.names))
    found[used] = table[labels.scenarios[used].clip(0), [places[it] for it in labels.names[used]]]
    return found


def _shaped(values: Floats, labels: Any) -> Any:
    return labels.copy(data=np.append(values, np.nan)[labels.values])
