"""One scenario's LP file, as a flat model.

No library reads what all writers write: HiGHS drops a constant on the left and widens binaries, and
neither it nor SCIP takes JuMP's rows with two limits.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distsp.formats.folders.lp_syntax import LIMIT, NAME, NUMBER, RELATION, LpText, Section
from distsp.formats.models.flat import Entries, FlatModel
from distsp.formats.models.ordered_sets import OrderedSet, with_ordered_sets, with_semicontinuous
from distsp.formats.text import read_text

LABEL = re.compile(r"\s*([^\s:<>=]+) *:(?!:)")
TERM = re.compile(
    rf"(?=\S)([-+][-+\s]*+)?(?:(\[)|(\](?:\s*/\s*2(?:\.0*)?)?)|(?=[\d.]|{NAME})({NUMBER})?\s*"
    rf"(?:({NAME})(?:\s*(\^)\s*2(?![\d.])|\s*\*\s*({NAME}))?)?)|(\S+)"
)
# A row ends with its limit, where the line does or the next row's name follows.
ROW_END = re.compile(rf"[<>=]\s*{LIMIT} *(?:$|(?=[^\s:<>=]+ *:))", re.MULTILINE)
RELATIONS, ONLY_LIMIT = re.compile(f"({RELATION})"), re.compile(rf"\s*{LIMIT}\s*")
BOUND = re.compile(
    rf"\s*(?:({LIMIT})\s*({RELATION})\s*)?({NAME})(?:\s*({RELATION})\s*({LIMIT})| +((?i:free))\b)?"
)
SET = re.compile(r"\s*(?:([^\s:]+) *: *)?[sS]([12]) *::")
MEMBER, LISTED = re.compile(rf"\s*({NAME}) *: *({LIMIT})"), re.compile(rf"\s*({NAME})(?!\S)")
TURNED = str.maketrans("<>", "><")


class Expression(NamedTuple):
    columns: list[int]
    values: list[float]
    products: list[tuple[int, int, float]]
    constant: float


def read_lp(path: Path) -> FlatModel:
    return _Reader(LpText(read_text(path), str(path))).model()


class _Reader:
    def __init__(self, file: LpText) -> None:
        self._file, self._text = file, file.text
        self._columns, self._rows = dict[str, int](), dict[str, Expression]()
        self._row_limits: list[tuple[float, float]] = []
        self._bounds: dict[int, tuple[float, float]] = {}
        self._listed: dict[str, list[int]] = {"binaries": [], "integers": [], "semicontinuous": []}
        self._sets: list[OrderedSet] = []
        first, *others = file.sections()
        self._maximize = first.kind == "max"
        _, start = self._label(first.start, first.end)
        self._objective = self._expression(self._text[start : first.end], start)
        readers = {"rows": self._read_rows, "bounds": self._read_bounds, "sos": self._read_sets}
        for section in others:
            readers.get(section.kind, self._read_list)(section)

    def model(self) -> FlatModel:
        count, rows, objective = len(self._columns), list(self._rows.values()), self._objective
        lower, upper = np.zeros(count), np.full(count, np.inf)
        at, binaries = list(self._bounds), self._listed["binaries"]
        lower[at], upper[at] = np.reshape(list(self._bounds.values()), (-1, 2)).T
        lower[binaries], upper[binaries] = lower[binaries].clip(0), upper[binaries].clip(None, 1)
        i = np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows])
        j, values = [it for r in rows for it in r.columns], [it for r in rows for it in r.values]
        matrix = Entries.of(i, j, values)
        row_lower, row_upper = np.reshape(self._row_limits, (-1, 2)).T.copy()
        model = FlatModel(
            [self._file.original(name) for name in self._columns],
            [self._file.original(name) for name in self._rows],
            np.bincount(np.array(objective.columns, int), objective.values, count).astype(float),
            lower,
            upper,
            np.isin(np.arange(count), binaries + self._listed["integers"]).astype(float),
            row_lower,
            row_upper,
            matrix=Entries.of(*(it[matrix.values != 0] for it in matrix)),
            products=_entries(objective.products),
            constant=objective.constant,
            maximize=self._maximize,
            row_products={i: _entries(it.products) for i, it in enumerate(rows) if it.products},
        )
        model = with_semicontinuous(model, sorted(set(self._listed["semicontinuous"])))
        return with_ordered_sets(model, self._sets)

    def _column(self, name: str) -> int:
        return self._columns.setdefault(name, len(self._columns))

    def _label(self, start: int, end: int) -> tuple[str, int]:
        """The name that stands here, if any, and where the text goes on."""
        found = LABEL.match(self._text, start, end)
        return (found[1], found.end()) if found else ("", start)

    def _expression(self, text: str, at: int) -> Expression:
        columns, values, products = list[int](), list[float](), list[tuple[int, int, float]]()
        constant, known, needs_sign = 0.0, self._columns, False
        bracket_sign, bracket_start = 0.0, 0  # the former is zero outside brackets
        for signs, opening, closing, number, name, square, other, junk in TERM.findall(text):
            value = float(number or 1) * (-1 if signs.count("-") % 2 else 1)
            if closing and bracket_sign and not signs:
                scale = bracket_sign / (1 if closing == "]" else 2)
                inside = products[bracket_start:]
                products[bracket_start:] = [(i, j, scale * it) for i, j, it in inside]
                bracket_sign = 0.0
            elif junk or closing or (needs_sign and not signs) or not (opening or number or name):
                word = self._file.original(junk or closing or opening or number or name or signs)
                raise self._file.error(at, f"did not expect '{word}'")
            elif square or other:
                products.append((self._column(name), self._column(other or name), value))
            elif bracket_sign:
                raise self._file.error(at, "only squares and products may stand in brackets")
            elif name:
                columns.append(known.setdefault(name, len(known)))
                values.append(value)
            elif opening:
                bracket_sign, bracket_start = value, len(products)
            else:
                constant += value
            needs_sign = not opening
        if bracket_sign:
            raise self._file.error(at, "a bracket is not closed")
        return Expression(columns, values, products, constant)

    def _read_rows(self, section: Section) -> None:
        start = section.start
        for end in ROW_END.finditer(self._text, start, section.end):
            name, at = self._label(start, start := end.end())
            if (name := name or f"row[{len(self._rows)}]") in self._rows:
                raise self._file.error(at, f"there are two constraints named {name}")
            self._add_row(name, self._text[at:start], at)
        if self._text[start : section.end].strip():
            raise self._file.error(start, "a constraint must end with a relation and a number")

    def _add_row(self, name: str, text: str, at: int) -> None:
        if "->" in text:
            raise self._file.error(at, f"{name} is an indicator constraint, which is not supported")
        *left, terms, relation, right = RELATIONS.split(text)
        limits = _limited((-np.inf, np.inf), relation, right)
        if left:
            ways = {it.replace("=", "") for it in (left[1], relation)}
            if len(left) > 2 or not ONLY_LIMIT.fullmatch(left[0]) or ways not in ({"<"}, {">"}):
                raise self._file.error(at, "a constraint must end with a relation and a number")
            limits = _limited(limits, left[1].translate(TURNED), left[0])
        row = self._expression(terms, at)
        lower, upper = (it - row.constant for it in limits)
        if row.products and lower > -np.inf:
            if upper < np.inf:
                raise self._file.error(at, f"constraint {name} is quadratic and not convex")
            products = [(i, j, -it) for i, j, it in row.products]
            row = row._replace(values=[-it for it in row.values], products=products)
            lower, upper = -np.inf, -lower
        self._rows[name] = row
        self._row_limits.append((lower, upper))

    def _read_bounds(self, section: Section) -> None:
        for found in self._items(section, "a bound", BOUND):
            left, left_relation, name, relation, right, is_free = found.groups()
            if not (left or right or is_free):
                raise self._file.error(found.start(), f"expected a bound on {name}")
            bounds = self._bounds.get(j := self._column(name), (0.0, np.inf))
            bounds = _limited(bounds, left_relation.translate(TURNED), left) if left else bounds
            bounds = _limited(bounds, relation, right) if right else bounds
            self._bounds[j] = (-np.inf, np.inf) if is_free else bounds

    def _read_list(self, section: Section) -> None:
        names = self._items(section, "a variable", LISTED)
        self._listed[section.kind] += [self._column(found[1]) for found in names]

    def _read_sets(self, section: Section) -> None:
        sets: list[tuple[re.Match[str], list[tuple[float, int]]]] = []
        for found in self._items(section, "a set, or a variable and its weight", SET, MEMBER):
            if found.re is SET:
                sets.append((found, []))
            elif sets:
                sets[-1][1].append((_limit(found[2]), self._column(found[1])))
            else:
                raise self._file.error(found.start(), "a set must begin with S1:: or S2::")
        for found, members in sets:
            name = self._file.original(found[1] or f"sos[{len(self._sets)}]")
            order = [j for _, j in sorted(members, key=lambda it: it[0])]
            self._sets.append(OrderedSet(name, int(found[2]), order))

    def _items(
        self, section: Section, what: str, *patterns: re.Pattern[str]
    ) -> Iterator[re.Match[str]]:
        """The whole section, as one match after another."""
        at, end = section.start, section.end
        while found := next(filter(None, (it.match(self._text, at, end) for it in patterns)), None):
            at = found.end()
            yield found
        if rest := self._text[at:end].split(maxsplit=1):
            raise self._file.error(at, f"expected {what}, not '{rest[0][:40]}'")


def _limit(text: str) -> float:
    return float("".join(text.split()))


def _limited(limits: tuple[float, float], relation: str, text: str) -> tuple[float, float]:
    value = _limit(text)
    return limits[0] if "<" in relation else value, limits[1] if ">" in relation else value


def _entries(products: list[tuple[int, int, float]]) -> Entries:
    return Entries.of(*np.reshape(products, (-1, 3)).T)
