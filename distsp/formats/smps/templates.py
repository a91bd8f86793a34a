"""Splitting the core into stage templates, and placing random entries in them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from distsp.arrays import Floats, Ints
from distsp.errors import InputError
from distsp.formats.smps.core import OBJECTIVE, Core, positions_of
from distsp.formats.smps.entries import Entry
from distsp.formats.smps.periods import Periods
from distsp.problem.stage import Pattern, StageTemplate, Values


def row_limits(types: NDArray[np.str_], rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """MPS's rule for a row's lower and upper limit. A range of NaN is no range."""
    width = np.where(np.isnan(ranges), np.where(types == "E", 0.0, np.inf), np.abs(ranges))
    extends_down = (types == "L") | ((types == "E") & (ranges < 0))
    with np.errstate(invalid="ignore"):  # an infinite right-hand side with an infinite width
        lower = np.where(extends_down, rhs - width, rhs)
        upper = np.where(extends_down, rhs, rhs + width)
    free = types == "N"
    return np.where(free | np.isnan(lower), -np.inf, lower), np.where(
        free | np.isnan(upper), np.inf, upper
    )


def without_semicontinuous(core: Core, periods: Periods) -> Periods:
    """Give each semi-continuous column x a binary x.on, with lower·on ≤ x ≤ upper·on."""
    names, stages = list(core.columns), []
    for column in sorted(core.semicontinuous):
        switch, name = len(core.columns), names[column]
        if f"{name}.on" in core.columns or {f"{name}.min", f"{name}.max"} & core.rows.keys():
            raise InputError(f"{core.path}: semi-continuous '{name}' needs the name {name}.on")
        lower, upper = core.lower.get(column, 0.0), core.upper[column]
        if not np.isfinite([lower, upper]).all():
            raise InputError(f"{core.path}: semi-continuous '{name}' needs finite bounds")
        core.columns[f"{name}.on"] = switch
        core.integer.add(switch)
        core.upper[switch], core.lower[column] = 1.0, min(lower, 0.0)
        for suffix, kind, limit in (("min", "G", lower), ("max", "L", upper)):
            row = core.rows[f"{name}.{suffix}"] = len(core.row_types)
            core.row_types.append(kind)
            core.matrix[row, column], core.matrix[row, switch] = 1.0, -limit
        stages.append(periods.column_stages[column])
    added = np.array(stages, np.int64)
    return replace(
        periods,
        row_stages=np.append(periods.row_stages, np.repeat(added, 2)),
        column_stages=np.append(periods.column_stages, added),
    )


class StageLayout:
    """One stage's template, and how its random entries map to the template's fields."""

    def __init__(self, core: Core, periods: Periods, stage: int, entries: list[Entry]) -> None:
        self._entries = entries
        self._rows = np.flatnonzero(periods.row_stages == stage)
        self._columns = np.flatnonzero(periods.column_stages == stage)
        rows, columns = self._rows.tolist(), self._columns.tolist()
        self._types = np.array([core.row_types[i] for i in rows], "U1")
        self._rhs = np.array([core.rhs.get(i, 0.0) for i in rows])
        self._ranges = np.array([core.ranges.get(i, np.nan) for i in rows])
        own_rows = set(rows)
        matrix = {at: value for at, value in core.matrix.items() if value and at[0] in own_rows}
        for entry in entries:
            if entry.kind == "matrix" and entry.row != OBJECTIVE:
                matrix.setdefault((entry.row, entry.column), 0.0)
        hessian = {
            at: value
            for at, value in core.hessian.items()
            if value and periods.column_stages[list(at)].max() == stage
        }
        self._sources: dict[str, list[int]] = {}
        varying = self._locate({at: position for position, at in enumerate(matrix)})
        is_last = stage == len(periods.names) - 1
        template = Values(
            np.array([core.matrix.get((OBJECTIVE, j), 0.0) for j in columns]),
            np.array([core.lower.get(j, 0.0) for j in columns]),
            np.array([core.upper.get(j, np.inf) for j in columns]),
            *row_limits(self._types, self._rhs, self._ranges),
            matrix=np.array(list(matrix.values()), float),
            hessian=np.array(list(hessian.values()), float),
            constant=np.array([-core.rhs.get(OBJECTIVE, 0.0) if is_last else 0.0]),
        )
        path_order = np.argsort(np.argsort(periods.column_stages, kind="stable"))
        matrix_rows, matrix_columns = positions_of(matrix).T
        pairs = path_order[positions_of(hessian)]
        column_names, row_names = list(core.columns), list(core.rows)
        self.stage = StageTemplate(
            name=periods.names[stage],
            column_names=[column_names[j] for j in columns],
            row_names=[row_names[i] for i in rows],
            integer=np.array([j in core.integer for j in columns]),
            template=template,
            matrix=Pattern(np.searchsorted(self._rows, matrix_rows), path_order[matrix_columns]),
            hessian=Pattern(pairs.max(axis=1), pairs.min(axis=1)),
            varying=varying,
        )

    def fields(self, values: Floats) -> dict[str, Floats]:
        """The varying fields of the template, from nodes × entries."""
        fields = {name: values[:, sources] for name, sources in self._sources.items()}
        if "constant" in fields:
            fields["constant"] = -fields["constant"]
        if "row_lower" in self.stage.varying:
            rows, parts = self.stage.varying["row_lower"], []
            for name, core_values in (("rhs", self._rhs), ("range", self._ranges)):
                parts.append(np.tile(core_values[rows], (len(values), 1)))
                if name in fields:
                    parts[-1][:, np.searchsorted(rows, self._random_rows[name])] = fields.pop(name)
            fields["row_lower"], fields["row_upper"] = row_limits(self._types[rows], *parts)
        return fields

    def _locate(self, matrix_positions: dict[tuple[int, int], int]) -> dict[str, Ints]:
        positions: dict[str, list[int]] = {}
        rows = np.searchsorted(self._rows, [entry.row for entry in self._entries]).tolist()
        columns = np.searchsorted(self._columns, [entry.column for entry in self._entries]).tolist()
        for source, entry in enumerate(self._entries):
            name = entry.kind
            if name in ("matrix", "rhs") and entry.row == OBJECTIVE:
                name = "cost" if name == "matrix" else "constant"
            if name == "matrix":
                position = matrix_positions[entry.row, entry.column]
            else:
                position = (rows if name in ("rhs", "range") else columns)[source]
            positions.setdefault(name, []).append(0 if name == "constant" else position)
            self._sources.setdefault(name, []).append(source)
        self._random_rows = {name: positions.pop(name, []) for name in ("rhs", "range")}
        if rows := sorted({*self._random_rows["rhs"], *self._random_rows["range"]}):
            positions["row_lower"] = positions["row_upper"] = rows
        return {name: np.array(at) for name, at in positions.items()}
