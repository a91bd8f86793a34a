"""The stoch file: SCENARIOS, INDEP and BLOCKS sections, alone or mixed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from distsp.errors import warn
from distsp.formats.smps.core import Core
from distsp.formats.smps.entries import Entry, RandomEntries
from distsp.formats.smps.factors import CONTINUOUS, Factor, is_complete, read_probability, rescaled
from distsp.formats.smps.lines import CUT_SHORT, LineReader, RunReader, parse_file, plain_numbers
from distsp.formats.smps.periods import Periods, find_period
from distsp.formats.smps.scenarios import ScenarioList, ScenarioTree
from distsp.parallel.tables import Table

OPERATIONS = ("REPLACE", "ADD", "MULTIPLY")


@dataclass(frozen=True)
class Stoch:
    entries: list[Entry]
    factors: list[list[Factor]]  # by the stage at which they become known
    scenarios: ScenarioTree | None

    def replace_tables(self, change: Callable[[Table], Table]) -> None:
        for factor in chain.from_iterable(self.factors):
            factor.values = change(factor.values)
        if self.scenarios:
            self.scenarios.tables[:] = map(change, self.scenarios.tables)


def read_stoch(path: Path, core: Core, periods: Periods) -> Stoch:
    return parse_file(path, lambda source: _StochReader(source, core, periods).read())


class _StochReader:
    def __init__(self, source: LineReader, core: Core, periods: Periods) -> None:
        self.source, self.core, self.periods = source, core, periods
        self.entries = RandomEntries(core, periods, source)
        self.scenarios = ScenarioList(source)
        self.factors: dict[object, Factor] = {}
        self.section_line = 0
        self.distribution, self.operation = "DISCRETE", "REPLACE"
        self.block: Factor | None = None
        self.in_scenario = self.ends_on_values = False

    def read(self) -> Stoch:
        readers = {"INDEP": self._independent, "BLOCKS": self._block, "SCENARIOS": self._scenario}
        tables = dict.fromkeys(("BLOCKS", "SCENARIOS"), RunReader(3, self._take_values))
        sections = ["STOCH", "NAME", *readers]
        for section, is_header, fields in self.source.lines(sections, True, tables):
            if section not in readers:
                if not is_header:
                    raise self.source.unknown("section", fields[0], readers)
            elif is_header:
                self._begin_section(section, fields)
            else:
                readers[section](fields)
            opener = {"BLOCKS": "BL", "SCENARIOS": "SC"}.get(section, "")
            self.ends_on_values = not (is_header or self._opens(opener, fields))
        if self.source.lacks_end:
            self._require_whole()
        core_values = np.array([entry.core_value for entry in self.entries.all], float)
        for factor in self.factors.values():
            factor.finish(core_values)
        stages = len(self.periods.names)
        scenarios = self.scenarios.build(self.entries.all, stages) if self.scenarios else None
        self._require_one_origin(scenarios)
        by_stage: list[list[Factor]] = [[] for _ in range(stages)]
        for factor in self.factors.values():
            by_stage[self._checked_stage(factor)].append(factor)
            factor.probabilities = rescaled(
                factor.probabilities, factor.label, factor.line, self.source
            )
        return Stoch(self.entries.all, by_stage, scenarios)

    def _require_whole(self) -> None:
        """Some collections publish their files without ENDATA."""
        distributions = [factor.probabilities for factor in self.factors.values()]
        distributions += [self.scenarios.probabilities] if self.scenarios else []
        if not (self.ends_on_values and all(map(is_complete, distributions))):
            raise self.source.error(CUT_SHORT)
        warn(f"{self.source.path} has no ENDATA; it is taken as whole, as its probabilities are")

    def _begin_section(self, section: str, fields: list[str]) -> None:
        self.distribution, self.operation = "DISCRETE", "REPLACE"
        self.section_line, self.block, self.in_scenario = self.source.line_number, None, False
        distributions = ("DISCRETE", *CONTINUOUS) if section == "INDEP" else ("DISCRETE",)
        for word in map(str.upper, fields):
            if word in OPERATIONS:
                self.operation = word
            elif word in distributions:
                self.distribution = word
            else:
                known = ", ".join((*distributions, *OPERATIONS))
                raise self.source.error(f"{section} {word} is not supported; it takes {known}")

    def _independent(self, fields: list[str]) -> None:
        source = self.source
        entries, rest = self.entries.split(fields)
        if len(rest) not in (2, 3):
            last = "probability" if self.distribution == "DISCRETE" else "second parameter"
            raise source.error(f"expected a column, a row, a value, a period and a {last}")
        value = self.entries.number(entries[0], rest[0])
        label = self.entries.all[entries[0]].label
        factor = self._factor((self.section_line, entries), label, rest[1:-1])
        if self.distribution == "DISCRETE":
            factor.probabilities.append(read_probability(rest[-1], source))
        elif factor.outcomes:
            raise source.error(f"{label} is given two distributions")
        else:
            factor.parameters = (source.number(rest[0]), source.number(rest[-1]))
            factor.probabilities.append(1.0)
            if self.distribution == "UNIFORM" and factor.parameters[1] < value:
                raise source.error("a uniform distribution's upper end is below its lower end")
            if self.distribution != "UNIFORM" and factor.parameters[1] < 0:
                raise source.error("a variance cannot be negative")
        factor.outcomes.append(dict.fromkeys(entries, value))

    def _block(self, fields: list[str]) -> None:
        if self._opens("BL", fields):
            if len(fields) not in (3, 4):
                raise self.source.error("expected BL, a block, a period and a probability")
            key = (fields[1], *fields[2:-1])  # a name may be used again in another period
            self.block = self._factor(key, f"block {fields[1]}", fields[2:-1])
            self.block.outcomes.append({})
            self.block.probabilities.append(read_probability(fields[-1], self.source))
            return
        if self.block is None:
            raise self.source.error("expected a BL line before a block's values")
        for entry, value in self._values(fields):
            if entry in self.block.outcomes[-1]:
                raise self.source.error(f"{self.entries.all[entry].label} is given twice")
            self.block.outcomes[-1][entry] = value

    def _scenario(self, fields: list[str]) -> None:
        source = self.source
        if self._opens("SC", fields):
            if len(fields) == 4 and len(self.periods.names) == 2:  # only one place to branch
                fields = [*fields, self.periods.names[1]]
            if len(fields) != 5:
                raise source.error("expected SC, a name, a parent, a probability and a period")
            if len(self.periods.names) == 1 and self.scenarios:
                raise source.error("a problem with one period cannot have a second scenario")
            stage = find_period(fields[4], self.periods.names, source)
            self.scenarios.begin(fields[1], fields[2], read_probability(fields[3], source), stage)
            self.in_scenario = True
            return
        if not self.in_scenario:
            raise source.error("expected an SC line before a scenario's values")
        for entry, value in self._values(fields):
            if self.operation != "REPLACE":
                base = self._base_value(entry, source.line_number)
                value = base + value if self.operation == "ADD" else base * value
            if not self.scenarios.assign(entry, value):
                raise source.error(f"{self.entries.all[entry].label} is given twice")

    def _take_values(self, names: list[str], rows: list[str], texts: list[str]) -> bool:
        if not (entries := self.entries.known(names, rows)) or not (values := plain_numbers(texts)):
            return False
        if self.block and self.block.outcomes[-1].keys().isdisjoint(entries):
            self.block.outcomes[-1].update(zip(entries, values, strict=True))
        elif not (
            self.in_scenario
            and self.operation == "REPLACE"
            and self.scenarios.assign_run(entries, values)
        ):
            return False
        self.ends_on_values = True
        return True

    def _opens(self, code: str, fields: list[str]) -> bool:
        """Whether this is a BL or SC line, and not the values of a column with that name."""
        if fields[0].upper() != code:
            return False
        row = "".join(fields[1:2])
        is_row = row in self.core.rows or row == self.core.objective_name
        return not (fields[0] in self.core.columns and is_row)

    def _values(self, fields: list[str]) -> list[tuple[int, float]]:
        entries, rest = self.entries.split(fields)
        values = [(entry, self.entries.number(entry, rest[0])) for entry in entries]
        if len(rest) == 3:
            return values + self._values([fields[0], *rest[1:]])
        if len(rest) != 1:
            raise self.source.error(
                "expected a column, a row and a value, and optionally a second row and value"
            )
        return values

    def _factor(self, key: object, label: str, period: list[str]) -> Factor:
        stage = find_period(period[0], self.periods.names, self.source) if period else None
        if key not in self.factors:
            line = self.source.line_number
            self.factors[key] = Factor(label, line, stage, self.operation, self.distribution)
        factor = self.factors[key]
        if (factor.stage, factor.operation) != (stage, self.operation):
            raise self.source.error(
                f"{label} has another period or operation on line {factor.line}"
            )
        return factor

    def _base_value(self, entry: int, line: int) -> float:
        found = self.entries.all[entry]
        if not math.isfinite(found.core_value):
            raise self.source.error(
                f"ADD and MULTIPLY need a finite value for {found.label} in the core", line
            )
        return found.core_value

    def _checked_stage(self, factor: Factor) -> int:
        if not factor.entries:
            raise self.source.error(f"{factor.label} has no values", factor.line)
        first = min((self.entries.all[e] for e in factor.entries), key=lambda entry: entry.stage)
        names = self.periods.names
        if factor.stage is not None and factor.stage > first.stage:
            raise self.source.error(
                f"{first.label} is needed in period '{names[first.stage]}', "
                f"but becomes known only in '{names[factor.stage]}'",
                factor.line,
            )
        stage = first.stage if factor.stage is None else factor.stage
        if stage == 0 and (len(factor.probabilities) > 1 or factor.distribution != "DISCRETE"):
            raise self.source.error(
                f"{factor.label} is random in the first period, '{names[0]}', "
                "whose data must be certain",
                factor.line,
            )
        return stage

    def _require_one_origin(self, scenarios: ScenarioTree | None) -> None:
        """Several factors may add to an entry, or multiply it. Any other overlap is ambiguous."""
        operations: dict[int, str] = {}
        for entries in scenarios.entries if scenarios else ():
            operations.update(dict.fromkeys(entries.tolist(), "SCENARIOS"))
        for factor in self.factors.values():
            for entry in factor.entries:
                if factor.operation != "REPLACE":
                    self._base_value(entry, factor.line)
                earlier = operations.get(entry)
                if earlier and (
                    factor.operation == "REPLACE" or earlier not in ("SCENARIOS", factor.operation)
                ):
                    raise self.source.error(
                        f"{self.entries.all[entry].label} is already random in another "
                        "section or block",
                        factor.line,
                    )
                operations[entry] = factor.operation
