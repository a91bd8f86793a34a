"""Many models of one family, built on different ranks, as one template and a table of what varies.

Columns and rows are matched by name. Where a model lacks one, the column is fixed at zero and the
row is free. The result does not depend on the number of ranks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from distsp.arrays import SMALL_CHUNK_ENTRIES, Bools, Floats, Ints, offsets
from distsp.errors import InputError
from distsp.formats.models.flat import CONTINUOUS, EITHER, INTEGER, Entries, FlatModel
from distsp.parallel.communicator import Communicator
from distsp.parallel.tables import Table
from distsp.parallel.unions import ordered_union, sorted_union
from distsp.problem.stage import Pattern, Values

# Beyond this, names that depend on the scenario would make each scenario as large as them all.
MAX_GROWTH, FREE_GROWTH = 10, 2000
ROW_BITS = 32


@dataclass(frozen=True)
class ModelTable:
    """Costs are to be minimised, and `hessian` is a lower triangle, as in a stage's template."""

    column_names: list[str]
    row_names: list[str]
    integer: Bools
    matrix: Pattern
    hessian: Pattern
    maximize: bool
    first: Values  # of the first model
    varying: Values  # the positions in each field that differ between models
    rows: Table  # models × those positions, field after field

    def of(self, field: str, positions: Ints, models: Ints) -> Floats:
        """Models × positions."""
        values = np.tile(getattr(self.first, field)[positions], (len(models), 1))
        varying, place = getattr(self.varying, field), Values._fields.index(field)
        varies = np.isin(positions, varying)
        at = sum(map(len, self.varying[:place])) + np.searchsorted(varying, positions[varies])
        step = max(1, SMALL_CHUNK_ENTRIES // max(self.rows.shape[1], 1))
        for start in range(0, len(models) if len(at) else 0, step):
            values[start : start + step, varies] = self.rows[models[start : start + step]][:, at]
        return values


class _Placement(NamedTuple):
    """Where the columns, rows and entries of models of one structure lie among all."""

    columns: Ints
    rows: Ints
    matrix: Ints
    hessian: Ints


class ModelCollector:
    """One rank's models. Those of equal structure share their names and patterns."""

    def __init__(self) -> None:
        self._structures: list[FlatModel] = []
        self._models: list[tuple[int, Values]] = []
        self._kinds: set[tuple[int, bytes]] = set()
        self._senses: set[bool] = set()

    def add(self, model: FlatModel) -> int:
        """Add a model, and return the number of its structure."""
        if not self._structures or not _is_alike(model, self._structures[-1]):
            self._structures.append(model)
        number, sign = len(self._structures) - 1, -1.0 if model.maximize else 1.0
        i, j, products = model.products
        limits = model.lower, model.upper, model.row_lower, model.row_upper
        hessian, constant = sign * products * (1 + (i == j)), np.array([sign * model.constant])
        values = Values(sign * model.cost, *limits, model.matrix.values, hessian, constant)
        self._models.append((number, values))
        self._kinds.add((number, model.kinds.tobytes()))
        self._senses.add(model.maximize)
        return number

    def merge(self, comm: Communicator) -> tuple[ModelTable, list[Ints]]:
        """All ranks' models in rank order. Also gives where each own structure's columns went."""
        structures = self._structures
        senses = set().union(*comm.gather(self._senses))
        if len(senses) > 1:
            raise InputError("some of the models minimise and others maximise")
        columns = _numbered(comm, [model.column_names for model in structures], "variables")
        rows = _numbered(comm, [model.row_names for model in structures], "constraints")
        places = []
        for model in structures:
            j = np.array([columns[name] for name in model.column_names], np.int64)
            i = np.array([rows[name] for name in model.row_names], np.int64)
            first, second = j[model.products.rows], j[model.products.columns]
            products = np.maximum(first, second) << ROW_BITS | np.minimum(first, second)
            keys = i[model.matrix.rows] << ROW_BITS | j[model.matrix.columns]
            places.append(_Placement(j, i, keys, products))
        matrix = sorted_union(comm, [place.matrix for place in places])
        hessian = sorted_union(comm, [place.hessian for place in places])
        places = [
            _Placement(j, i, np.searchsorted(matrix, keys), np.searchsorted(hessian, products))
            for j, i, keys, products in places
        ]
        sizes = [*[len(columns)] * 3, *[len(rows)] * 2, len(matrix), len(hessian), 1]
        table = ModelTable(
            list(columns),
            list(rows),
            self._integer(comm, places, list(columns)),
            Pattern(*np.divmod(matrix, 1 << ROW_BITS)),
            Pattern(*np.divmod(hessian, 1 << ROW_BITS)),
            senses.pop(),
            *self._numbers(comm, places, sizes),
        )
        return table, [place.columns for place in places]

    def _integer(self, comm: Communicator, places: list[_Placement], names: list[str]) -> Bools:
        seen = np.zeros((int(EITHER) + 1, len(names)))
        for number, kinds in self._kinds:
            seen[np.frombuffer(kinds).astype(int), places[number].columns] = 1
        seen = comm.reduce(seen, "max")
        is_integer, is_continuous = seen[int(INTEGER)] > 0, seen[int(CONTINUOUS)] > 0
        if (is_mixed := is_integer & is_continuous).any():
            raise InputError(
                f"{names[is_mixed.argmax()]} is integer in some models and not in others"
            )
        return is_integer

    def _numbers(
        self, comm: Communicator, places: list[_Placement], sizes: list[int]
    ) -> tuple[Values, Values, Table]:
        starts = offsets(sizes)
        absent = np.repeat([0.0, 0.0, 0.0, -np.inf, np.inf, 0.0, 0.0, 0.0], sizes)
        targets = [
            np.concatenate([at + start for at, start in zip(fields, starts, strict=False)])
            for fields in ((j, j, j, i, i, m, h, np.zeros(1, np.int64)) for j, i, m, h in places)
        ]

        def spread(model: tuple[int, Values]) -> Floats:
            vector, at = absent.copy(), targets[model[0]]
            vector[at] = 0.0
            np.add.at(vector, at, np.concatenate(model[1]))
            return vector

        first = comm.broadcast(spread(self._models[0]) if comm.is_first else absent)
        differs = np.zeros(len(first), bool)
        with comm.within_time():
            for model in self._models:
                differs |= spread(model) != first
        varying = np.flatnonzero(comm.reduce(differs, "max"))
        with comm.within_time():
            own = np.array([spread(model)[varying] for model in self._models])
        table = comm.table(own.reshape(len(self._models), len(varying)))
        cuts = np.searchsorted(varying, starts[1:-1])
        positions = (at - start for at, start in zip(np.split(varying, cuts), starts, strict=False))
        return (
            Values(*np.split(first, starts[1:-1])),
            Values(*positions),
            table,
        )


def _is_alike(one: FlatModel, other: FlatModel) -> bool:
    def has_pattern_of(entries: Entries, others: Entries) -> bool:
        return all(map(np.array_equal, entries[:2], others[:2]))

    return (
        (one.column_names, one.row_names) == (other.column_names, other.row_names)
        and has_pattern_of(one.matrix, other.matrix)
        and has_pattern_of(one.products, other.products)
    )


def _numbered(comm: Communicator, lists: Sequence[Sequence[str]], what: str) -> dict[str, int]:
    names = ordered_union(comm, chain.from_iterable(lists))
    largest = int(comm.reduce(max(map(len, lists), default=0), "max"))
    if len(names) > MAX_GROWTH * largest + FREE_GROWTH:
        raise InputError(
            f"{what} are matched by name, but models with up to {largest:,} of them have "
            f"{len(names):,} names in all, such as {names[-1]}; leave the scenario out of the names"
        )
    return {name: number for number, name in enumerate(names)}
