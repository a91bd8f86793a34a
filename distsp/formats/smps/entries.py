"""The numbers of the core that a stoch file can make random."""

import math
from typing import NamedTuple

from distsp.formats.smps.core import OBJECTIVE, Core
from distsp.formats.smps.lines import LineReader
from distsp.formats.smps.periods import Periods

BOUND_KINDS = {
    "UP": ("upper",),
    "UI": ("upper",),
    "LO": ("lower",),
    "LI": ("lower",),
    "FX": ("lower", "upper"),
}


class Entry(NamedTuple):
    kind: str  # matrix (costs too), rhs (the objective's too), range, lower or upper
    row: int
    column: int
    stage: int
    core_value: float  # NaN for a range that the core lacks
    label: str


class RandomEntries:
    """Numbers each entry when the stoch file first names it."""

    def __init__(self, core: Core, periods: Periods, source: LineReader) -> None:
        self.all: list[Entry] = []
        self._core, self._periods, self._source = core, periods, source
        self._numbers: dict[tuple[str, int, int], int] = {}
        self._by_names: dict[tuple[str, ...], tuple[int, ...]] = {}
        self._in_rows: dict[tuple[str, ...], int] = {}

    def known(self, names: list[str], rows: list[str]) -> list[int] | None:
        """The entries, if all are distinct and have been named so before, and none is a bound."""
        try:
            found = list(map(self._in_rows.__getitem__, zip(names, rows, strict=True)))
        except KeyError:
            return None
        return found if len(set(found)) == len(found) else None

    def split(self, fields: list[str]) -> tuple[tuple[int, ...], list[str]]:
        """The entries that a line's first fields name (two for FX), and the fields after them."""
        core = self._core
        is_bound = fields[0].upper() in BOUND_KINDS and not (
            fields[0] in core.columns
            and (fields[1:2] == [core.objective_name] or "".join(fields[1:2]) in core.rows)
        )
        has_set_name = is_bound and "".join(fields[2:3]) in core.columns
        has_set_name |= is_bound and "".join(fields[1:2]) not in core.columns
        length = 3 if has_set_name else 2
        if len(fields) <= length:
            raise self._source.error("expected a column or set name, a row and a value")
        names = tuple(fields[:length])
        if names not in self._by_names:
            self._by_names[names] = self._bounds(names) if is_bound else (self._in_row(*names),)
            if not is_bound:
                self._in_rows[names] = self._by_names[names][0]
        return self._by_names[names], fields[length:]

    def number(self, entry: int, text: str) -> float:
        found = self.all[entry]
        is_limit = found.kind != "matrix" and (found.kind, found.row) != ("rhs", OBJECTIVE)
        return self._source.number(text, may_be_infinite=is_limit)

    def _bounds(self, names: tuple[str, ...]) -> tuple[int, ...]:
        core = self._core
        column = core.column(names[-1], self._source)
        if column in core.semicontinuous:
            raise self._source.error(f"semi-continuous '{names[-1]}' cannot have a random bound")
        stage = int(self._periods.column_stages[column])
        values = {"lower": core.lower.get(column, 0.0), "upper": core.upper.get(column, math.inf)}
        return tuple(
            self._add(Entry(kind, 0, column, stage, values[kind], f"{kind} bound of {names[-1]}"))
            for kind in BOUND_KINDS[names[0].upper()]
        )

    def _in_row(self, name: str, row_name: str) -> int:
        core, periods, source = self._core, self._periods, self._source
        if name.upper() in ("FR", "MI", "PL", "BV", "SC", "SI") and name not in core.columns:
            raise source.error(f"a bound of type {name} cannot be random; use UP, LO or FX")
        if row_name in core.columns and row_name not in (*core.rows, core.objective_name):
            raise source.error(
                f"'{row_name}' is a column; random quadratic costs are not supported"
            )
        row = core.row(row_name, source)
        stage = len(periods.names) - 1 if row == OBJECTIVE else int(periods.row_stages[row])
        kind, label = self._kind(name), f"{name} in {row_name}"
        if kind == "rhs":
            return self._add(Entry(kind, row, 0, stage, core.rhs.get(row, 0.0), label))
        if kind == "range":
            if row == OBJECTIVE or core.row_types[row] == "N":
                raise source.error(f"row '{row_name}' is of type N and cannot have a range")
            return self._add(Entry(kind, row, 0, stage, core.ranges.get(row, math.nan), label))
        column = core.columns[name]
        if row == OBJECTIVE:
            stage = int(periods.column_stages[column])
        elif periods.column_stages[column] > stage:
            raise source.error(f"row '{row_name}' cannot use column '{name}' of a later period")
        return self._add(Entry(kind, row, column, stage, core.matrix.get((row, column), 0), label))

    def _kind(self, name: str) -> str:
        core, word = self._core, name.upper()
        if name in core.columns:
            return "matrix"
        rhs, ranges = core.set_names.get("RHS"), core.set_names.get("RANGES")
        if word == rhs == ranges:
            raise self._source.error(f"'{name}' names both the RHS and the RANGES of the core")
        if word in (rhs, ranges):
            return "rhs" if word == rhs else "range"
        # Stoch files often use a customary name that their core does not.
        customary = word.rstrip("0123456789")
        if customary in ("RHS", "RIGHT"):
            return "rhs"
        if customary in ("RNG", "RANGE", "RANGES"):
            return "range"
        raise self._source.unknown("column or set", name, [*core.columns, rhs or "RHS"])

    def _add(self, entry: Entry) -> int:
        number = self._numbers.setdefault(entry[:3], len(self.all))
        if number == len(self.all):
            self.all.append(entry)
        return number
