"""The time file: which stage each row and column of the core belongs to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distsp.arrays import Ints
from distsp.formats.smps.core import OBJECTIVE, Core
from distsp.formats.smps.lines import LineReader, parse_file

SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")
PERIODS_KEYWORDS = ("IMPLICIT", "EXPLICIT", "LP", "IP", "MIP", "QP")


@dataclass(frozen=True)
class Periods:
    names: list[str]
    row_stages: Ints
    column_stages: Ints


def read_periods(path: Path, core: Core) -> Periods:
    return parse_file(path, lambda source: _TimeReader(source, core).read())


def find_period(name: str, names: list[str], source: LineReader) -> int:
    if name in names:
        return names.index(name)
    matches = [stage for stage, known in enumerate(names) if known.upper() == name.upper()]
    if len(matches) != 1:
        raise source.error(f"unknown period '{name}'; the time file has {', '.join(names)}")
    return matches[0]


class _TimeReader:
    def __init__(self, source: LineReader, core: Core) -> None:
        self.source, self.core = source, core
        self.names: list[str] = []
        self.starts: list[tuple[int, int, int]] = []  # implicit: first column, first row, line
        # Explicit: each row's and column's stage, and the line that gave it.
        self.rows = np.full((len(core.rows), 2), -1)
        self.columns = np.full((len(core.columns), 2), -1)

    def read(self) -> Periods:
        source = self.source
        for section, is_header, fields in source.lines(SECTIONS):
            if is_header:
                keyword = fields[0] if section == "PERIODS" and fields else "IMPLICIT"
                if keyword.upper() not in PERIODS_KEYWORDS and not keyword.isdigit():
                    raise source.unknown("PERIODS keyword", keyword, PERIODS_KEYWORDS)
            elif section == "PERIODS":
                self._period(fields)
            elif section in ("ROWS", "COLUMNS"):
                self._assign(section, fields)
            else:
                raise source.error(f"expected PERIODS, found '{fields[0]}'")
        if not self.names:
            raise source.error("there are no periods")
        if self.starts:
            self._assign_in_order()
        # A free row constrains nothing, so it can stand where all its columns are known.
        self.rows[np.array(self.core.row_types) == "N", 0] = len(self.names) - 1
        for kind, names, table in (
            ("row", self.core.rows, self.rows),
            ("column", self.core.columns, self.columns),
        ):
            for missing in np.flatnonzero(table[:, 0] < 0)[:1]:
                raise source.error(f"{kind} '{list(names)[missing]}' is in no period")
        for empty in sorted(set(range(len(self.names))) - set(self.columns[:, 0].tolist())):
            raise source.error(f"period '{self.names[empty]}' has no columns")
        self._require_staircase()
        return Periods(self.names, self.rows[:, 0], self.columns[:, 0])

    def _period(self, fields: list[str]) -> None:
        source = self.source
        implicit = len(fields) == 3
        if len(fields) not in (1, 3) or (self.names and implicit != bool(self.starts)):
            raise source.error(
                "expected a column, a row and a period on every line, or only a period on each"
            )
        if fields[-1] in self.names:
            raise source.error(f"period '{fields[-1]}' is declared twice")
        self.names.append(fields[-1])
        if implicit:
            column, row = self.core.column(fields[0], source), self.core.row(fields[1], source)
            self.starts.append((column, row, source.line_number))

    def _assign(self, section: str, fields: list[str]) -> None:
        source = self.source
        if self.starts:
            raise source.error(f"{section} belongs in an explicit time file, and this is implicit")
        if len(fields) != 2:
            raise source.error("expected a name and a period")
        if section == "ROWS":
            table, index = self.rows, self.core.row(fields[0], source)
        else:
            table, index = self.columns, self.core.column(fields[0], source)
        stage = find_period(fields[1], self.names, source)
        if index != OBJECTIVE:
            if table[index, 0] >= 0:
                raise source.error(f"'{fields[0]}' is given a period twice")
            table[index] = stage, source.line_number

    def _assign_in_order(self) -> None:
        """A period runs up to the next. After the first, naming the objective means no rows."""
        last_column, last_row = -1, 0
        for stage, (column, row, line) in enumerate(self.starts):
            if column <= last_column or OBJECTIVE < row < last_row:
                raise self.source.error(
                    f"period '{self.names[stage]}' must start after the one before it, "
                    "in the order of the core file",
                    line,
                )
            self.columns[column:] = stage, line
            if row != OBJECTIVE or stage == 0:
                last_row = max(row, 0)
                self.rows[last_row:] = stage, line
            last_column = column

    def _require_staircase(self) -> None:
        core = self.core
        row_stages, column_stages = self.rows[:, 0].tolist(), self.columns[:, 0].tolist()
        for (row, column), value in core.matrix.items():
            if row != OBJECTIVE and value and column_stages[column] > row_stages[row]:
                raise self.source.error(
                    f"row '{list(core.rows)[row]}' of period '{self.names[row_stages[row]]}' uses "
                    f"column '{list(core.columns)[column]}' of the later period "
                    f"'{self.names[column_stages[column]]}'",
                    int(self.rows[row, 1]),
                )
