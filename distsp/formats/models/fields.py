"""A stage under construction: its numbers, each with a table if it varies."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints, side_by_side
from distsp.formats.models.table import ModelTable
from distsp.parallel.communicator import Communicator
from distsp.parallel.tables import Table
from distsp.problem.model import HELPER
from distsp.problem.stage import Pattern, QuadraticRow, StageTemplate, Values


@dataclass(frozen=True)
class Field:
    template: Floats
    varying: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    table: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # this rank's nodes × varying

    @classmethod
    def of_table(cls, table: ModelTable, name: str, positions: Ints, models: Ints) -> "Field":
        varying = np.flatnonzero(np.isin(positions, getattr(table.varying, name)))
        template = getattr(table.first, name)[positions]
        return cls(template, varying, table.of(name, positions[varying], models))

    @classmethod
    def of_rows(cls, rows: Floats) -> "Field":
        varying = np.flatnonzero((rows != rows[0]).any(axis=0))
        return cls(rows[0].copy(), varying, rows[:, varying])

    def then(self, other: "Field | float") -> "Field":
        other = other if isinstance(other, Field) else Field(np.array([other]))
        varying = np.append(self.varying, len(self.template) + other.varying)
        table = side_by_side(self.table, other.table)
        return Field(np.append(self.template, other.template), varying, table)


@dataclass(frozen=True)
class Sketch:
    column_names: list[str]
    row_names: list[str]
    integer: Bools
    matrix: Pattern
    hessian: Pattern
    fields: Mapping[str, Field]
    quadratic_rows: tuple[QuadraticRow, ...] = ()

    def paying_for(self, columns: Ints, costs: Field, end: int, suffix: str = "") -> "Sketch":
        """These fields with a cost on earlier path columns, paid by a new column at `end`."""
        sizes = np.abs(costs.template[costs.template != 0])
        unit = float(2.0 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0
        scaled = Field(costs.template / unit, costs.varying, costs.table / unit)
        added: dict[str, Field | float] = {"cost": unit, "lower": -np.inf, "upper": np.inf}
        added |= {"row_lower": 0.0, "row_upper": 0.0, "matrix": scaled.then(-1.0)}
        fields = {name: self.fields[name].then(new) for name, new in added.items()}
        row, name = len(self.row_names), f"{HELPER}earlier_cost{suffix}"
        return replace(
            self,
            column_names=[*self.column_names, name],
            row_names=[*self.row_names, name],
            integer=np.append(self.integer, False),
            matrix=Pattern(
                np.append(self.matrix.rows, np.full(len(columns) + 1, row)),
                np.concatenate([self.matrix.columns, columns, [end]]),
            ),
            fields={**self.fields, **fields},
        )

    def bounding(self, columns: Ints, names: list[str], lower: Field, upper: Field) -> "Sketch":
        """These fields with a row for the bounds of each of some earlier path columns."""
        added = {"row_lower": lower, "row_upper": upper, "matrix": Field(np.ones(len(columns)))}
        rows = len(self.row_names) + np.arange(len(columns))
        return replace(
            self,
            row_names=[*self.row_names, *names],
            matrix=Pattern(*map(np.append, self.matrix, (rows, columns))),
            fields={**self.fields, **{it: self.fields[it].then(new) for it, new in added.items()}},
        )

    def finished(self, name: str, comm: Communicator) -> tuple[StageTemplate, dict[str, Table]]:
        """The template, and the table of each field that varies. Collective."""
        template, varying, tables = {}, {}, {}
        firsts = comm.broadcast([numbers.table[:1] for numbers in self.fields.values()])
        pairs = list(zip(self.fields.values(), firsts, strict=True))
        flags = np.concatenate([(own.table != first).any(axis=0) for own, first in pairs])
        ends = np.cumsum([first.shape[1] for first in firsts])
        by_field = np.split(comm.reduce(flags, "max") > 0, ends[:-1])
        for key, (numbers, first), differs in zip(self.fields, pairs, by_field, strict=True):
            template[key] = numbers.template.copy()
            template[key][numbers.varying] = first[0]
            if differs.any():
                varying[key] = numbers.varying[differs]
                tables[key] = comm.table(numbers.table[:, differs])
        names = self.column_names, self.row_names
        patterns = self.matrix, self.hessian
        rest = varying, self.quadratic_rows
        return StageTemplate(
            name, *names, self.integer, Values(**template), *patterns, *rest
        ), tables
