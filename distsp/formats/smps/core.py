"""The core file: one scenario's program, in MPS."""

import math
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path

import numpy as np

from distsp.arrays import Ints
from distsp.errors import warn
from distsp.formats.smps.lines import LineReader, RunReader, parse_file, plain_numbers, unquoted

OBJECTIVE = -1  # the objective's number among the rows
SENSES = {
    **dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True),
    **dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False),
}
VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
PLAIN_BOUNDS = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


@dataclass
class Core:
    """The file's content by number. Costs and the constant are in the file's own sense."""

    path: Path
    name: str = ""
    maximize: bool = False
    objective_name: str = ""
    rows: dict[str, int] = field(default_factory=dict)  # without the objective
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integer: set[int] = field(default_factory=set)
    semicontinuous: set[int] = field(default_factory=set)
    matrix: dict[tuple[int, int], float] = field(default_factory=dict)  # with the objective
    hessian: dict[tuple[int, int], float] = field(default_factory=dict)  # lower triangle
    rhs: dict[int, float] = field(default_factory=dict)  # the objective's is minus its constant
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    set_names: dict[str, str] = field(default_factory=dict)  # by section, in upper case

    def row(self, name: str, source: LineReader) -> int:
        if name in self.rows:
            return self.rows[name]
        if name == self.objective_name:
            return OBJECTIVE
        raise source.unknown("row", name, [*self.rows, self.objective_name])

    def column(self, name: str, source: LineReader) -> int:
        if name not in self.columns:
            raise source.unknown("column", name, self.columns)
        return self.columns[name]


def positions_of(entries: dict[tuple[int, int], float]) -> Ints:
    return np.fromiter(chain.from_iterable(entries), np.int64, 2 * len(entries)).reshape(-1, 2)


def read_core(path: Path) -> Core:
    return parse_file(path, lambda source: _CoreReader(source).read())


class _CoreReader:
    def __init__(self, source: LineReader) -> None:
        self.source, self.core = source, Core(source.path)
        self.in_integer_block = False
        self.has_objective = False
        self.section = ""
        self.full_hessian: dict[tuple[int, int], tuple[float, int]] = {}  # value and line

    def read(self) -> Core:
        readers = {
            "NAME": self._stray,
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._row_values,
            "RANGES": self._row_values,
            "BOUNDS": self._bound,
            "QUADOBJ": self._quadratic,
            "QMATRIX": self._quadratic,
        }
        tables = {
            "ROWS": RunReader(2, self._take_rows),
            "COLUMNS": RunReader(3, self._take_entries, "MARKER"),
        }
        for section, is_header, fields in self.source.lines(readers, tables=tables):
            self.section = section
            if not is_header or (fields and self.section.startswith("OBJ")):
                readers[self.section](fields)
            elif self.section == "NAME" and fields:
                self.core.name = fields[0]
        if not self.has_objective:
            named = f" named {self.core.objective_name}" if self.core.objective_name else ""
            raise self.source.error(f"there is no objective: no row of type N{named}")
        if not self.core.columns:
            raise self.source.error("there are no columns")
        self._fold_full_hessian()
        self._apply_bound_conventions()
        return self.core

    def _stray(self, fields: list[str]) -> None:
        raise self.source.error(f"expected a section such as ROWS, found '{fields[0]}'")

    def _sense(self, fields: list[str]) -> None:
        if len(fields) != 1 or fields[0].upper() not in SENSES:
            raise self.source.error(f"the sense must be MIN or MAX, not '{' '.join(fields)}'")
        self.core.maximize = SENSES[fields[0].upper()]

    def _objective_name(self, fields: list[str]) -> None:
        if self.has_objective or len(fields) != 1:
            raise self.source.error("OBJNAME takes one name, and must come before ROWS")
        self.core.objective_name = fields[0]

    def _row(self, fields: list[str]) -> None:
        core = self.core
        fields = self._without_comment(fields, 2)
        if len(fields) != 2:
            raise self.source.error("expected a row's type and name")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise self.source.error(f"unknown row type '{fields[0]}'; use N, L, G or E")
        if name in core.rows or (self.has_objective and name == core.objective_name):
            raise self.source.error(f"row '{name}' is declared twice")
        if kind == "N" and not self.has_objective and core.objective_name in ("", name):
            core.objective_name, self.has_objective = name, True
        else:
            core.rows[name] = len(core.rows)
            core.row_types.append(kind)

    def _take_rows(self, kinds: list[str], names: list[str]) -> bool:
        core, first = self.core, len(self.core.rows)
        new = dict(zip(names, range(first, first + len(names)), strict=True))
        is_plain = len(new) == len(names) and set(kinds) <= {"L", "G", "E"}
        if not is_plain or core.objective_name in new or not core.rows.keys().isdisjoint(new):
            return False
        core.rows |= new
        core.row_types += kinds
        return True

    def _take_entries(self, names: list[str], row_names: list[str], texts: list[str]) -> bool:
        core, values = self.core, plain_numbers(texts)
        rows = [core.rows.get(name, OBJECTIVE) for name in row_names]
        if not values or rows.count(OBJECTIVE) != row_names.count(core.objective_name):
            return False
        numbers, fresh = dict[str, int](), count(len(core.columns))
        for name in dict.fromkeys(names):
            numbers[name] = core.columns[name] if name in core.columns else next(fresh)
        positions = zip(rows, map(numbers.__getitem__, names), strict=True)
        new = dict(zip(positions, values, strict=True))
        if len(new) < len(values) or not core.matrix.keys().isdisjoint(new):
            return False
        core.columns |= numbers
        core.matrix |= new
        core.integer.update(numbers.values() if self.in_integer_block else ())
        return True

    def _column(self, fields: list[str]) -> None:
        core, source = self.core, self.source
        fields = self._without_comment(fields, 3)
        if len(fields) == 3 and unquoted(fields[1]) == "MARKER" and fields[1] not in core.rows:
            if unquoted(fields[2]) not in ("INTORG", "INTEND"):
                raise source.error(f"the marker {fields[2]} is not supported")
            self.in_integer_block = unquoted(fields[2]) == "INTORG"
            return
        column = core.columns.setdefault(fields[0], len(core.columns))
        if self.in_integer_block:
            core.integer.add(column)
        for name, text in source.pairs(fields[1:], "a column, a row and a value"):
            position = (core.row(name, source), column)
            if position in core.matrix:
                raise source.error(f"column '{fields[0]}' has two entries in row '{name}'")
            core.matrix[position] = source.number(text)

    def _row_values(self, fields: list[str]) -> None:
        core, source = self.core, self.source
        values = core.rhs if self.section == "RHS" else core.ranges
        fields = self._without_comment(fields, 3)
        if len(fields) % 2:
            self._use_set(fields.pop(0))
        for name, text in source.pairs(fields, "a set name, a row and a value"):
            row = core.row(name, source)
            value = source.number(text, may_be_infinite=row != OBJECTIVE)
            if values.setdefault(row, value) != value:
                raise source.error(f"row '{name}' has two different values in {self.section}")
            if self.section == "RANGES" and (row == OBJECTIVE or core.row_types[row] == "N"):
                raise source.error(f"row '{name}' is of type N and cannot have a range")

    def _bound(self, fields: list[str]) -> None:
        core, source = self.core, self.source
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in PLAIN_BOUNDS and kind not in VALUED_BOUNDS:
            raise source.unknown("bound type", fields[0], [*PLAIN_BOUNDS, *VALUED_BOUNDS])
        # The set's name may be left out, and a type that needs no value may still carry one.
        has_value = kind in VALUED_BOUNDS or len(rest) == 3
        has_value |= len(rest) == 2 and rest[0] in core.columns and rest[1] not in core.columns
        if len(rest) - has_value not in (1, 2):
            raise source.error("expected a bound type, a set name, a column and a value")
        value = source.number(rest.pop(), may_be_infinite=True) if has_value else math.nan
        if len(rest) == 2:
            self._use_set(rest[0])
        column = core.column(rest[-1], source)
        lower, upper = PLAIN_BOUNDS.get(kind) or (
            value if kind in ("LO", "LI", "FX") else None,
            value if kind not in ("LO", "LI") else None,
        )
        if lower == math.inf or upper == -math.inf:
            raise source.error(f"no number meets the {kind} bound of column '{rest[-1]}'")
        if lower is not None:
            core.lower[column] = lower
        if upper is not None:
            core.upper[column] = upper
        if kind in ("BV", "LI", "UI", "SI"):
            core.integer.add(column)
        if kind in ("SC", "SI"):
            if not 0 < value < math.inf:
                raise source.error(f"an {kind} bound must be positive and finite")
            core.semicontinuous.add(column)

    def _quadratic(self, fields: list[str]) -> None:
        core, source = self.core, self.source
        i = core.column(fields[0], source)
        for name, text in source.pairs(fields[1:], "two columns and a value"):
            j, value = core.column(name, source), source.number(text)
            if (max(i, j), min(i, j)) in core.hessian or (i, j) in self.full_hessian:
                raise source.error(
                    f"the entry for '{fields[0]}' and '{name}' is given twice "
                    "(QUADOBJ takes one triangle, QMATRIX both)"
                )
            if self.section == "QUADOBJ":
                core.hessian[max(i, j), min(i, j)] = value
            else:
                self.full_hessian[i, j] = (value, source.line_number)

    def _fold_full_hessian(self) -> None:
        for (i, j), (value, line) in self.full_hessian.items():
            if not math.isclose(value, self.full_hessian.get((j, i), (0.0, 0))[0]):
                raise self.source.error(
                    "QMATRIX must be symmetric, and this entry has no equal mirror image "
                    "(QUADOBJ takes one triangle)",
                    line,
                )
            self.core.hessian[max(i, j), min(i, j)] = value

    def _apply_bound_conventions(self) -> None:
        """The two defaults on which MPS readers disagree. The first is HiGHS's too. The second is
        not: HiGHS keeps the lower bound of zero, which makes such a file infeasible."""
        core, names = self.core, list(self.core.columns)
        binary = sorted(core.integer - core.lower.keys() - core.upper.keys())
        negative = [j for j, value in core.upper.items() if value < 0 and j not in core.lower]
        core.upper.update(dict.fromkeys(binary, 1.0))
        core.lower.update(dict.fromkeys(negative, -math.inf))
        for columns, message in (
            (binary, "integer columns with no bounds are taken as binary"),
            (negative, "columns with only a negative upper bound get no lower bound"),
        ):
            if columns:
                warn(f"{core.path}: {message} ({len(columns)}, the first is '{names[columns[0]]}')")

    def _use_set(self, name: str) -> None:
        first = self.core.set_names.setdefault(self.section, name.upper())
        if name.upper() != first:
            raise self.source.error(
                f"a second {self.section} set, '{name}', is not supported; the first is '{first}'"
            )

    def _without_comment(self, fields: list[str], first: int) -> list[str]:
        """A field that starts with $ where a row's name could stand opens a comment."""
        for at in range(first, len(fields), 2):
            if fields[at][0] == "$" and fields[at] not in self.core.rows:
                return fields[:at]
        return fields
