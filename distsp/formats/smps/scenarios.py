"""The tree that a SCENARIOS section spells out."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.formats.smps.entries import Entry
from distsp.formats.smps.factors import rescaled
from distsp.formats.smps.lines import LineReader, unquoted
from distsp.parallel.tables import Table
from distsp.problem.tree import ExplicitTree

CORE = 0  # the core is path 0, and the file's scenarios follow it


@dataclass(frozen=True)
class ScenarioTree:
    tree: ExplicitTree
    names: Sequence[str]
    entries: list[Ints]  # for each stage, the entries that scenarios set
    tables: list[Table]  # for each stage, nodes × those entries


class Paths(NamedTuple):
    """Each path follows its parent until it branches. A node's creator is the path that does so."""

    parents: Ints  # these two are by path
    branch_stages: Ints
    tree: ExplicitTree
    creators: list[Ints]  # for each stage, by node

    @classmethod
    def of(cls, parents: Ints, branch_stages: Ints, probabilities: Floats, stages: int) -> "Paths":
        """The arrays are by scenario of the file."""
        parents = np.append(CORE, parents)
        branch_stages = np.append(0, branch_stages.clip(1))  # there is only one root
        by_scenario = [_creators(parents, branch_stages, t)[1:] for t in range(stages)]
        order, above = np.lexsort(by_scenario[::-1]), np.zeros(len(probabilities), np.int64)
        creators, node_parents = [], []
        for own in (it[order] for it in by_scenario):
            is_new = np.diff(own, prepend=-1) != 0
            creators.append(own[is_new])
            node_parents.append(above[is_new])
            above = np.cumsum(is_new) - 1
        tree = ExplicitTree(node_parents, probabilities[order])
        return cls(parents, branch_stages, tree, creators)

    def creators_by_path(self, t: int) -> Ints:
        return _creators(self.parents, self.branch_stages, t)


def _creators(parents: Ints, branch_stages: Ints, t: int) -> Ints:
    """The scenario that creates each node. The search jumps by doubling, since a file may make each
    scenario the parent of the next."""
    creators = np.where(branch_stages <= t, np.arange(len(parents)), parents)
    while ((further := creators[creators]) != creators).any():
        creators = further
    return creators


class ScenarioList:
    """Scenarios in the file's order."""

    def __init__(self, source: LineReader) -> None:
        self._source = source
        self._paths: dict[str, int] = {}
        self._parents, self._branch_stages = [CORE], [0]
        self.probabilities: list[float] = []
        self._first_line = 0
        # One record a value, in flat arrays: a Python object each would take ten times the memory.
        self._path_of, self._entry_of, self._line_of = array("q"), array("q"), array("q")
        self._value_of = array("d")
        self._current: set[int] = set()

    def __len__(self) -> int:
        return len(self._paths)

    def begin(self, name: str, parent: str, probability: float, stage: int) -> None:
        if name in self._paths:
            raise self._source.error(f"scenario '{name}' is declared twice")
        if parent not in self._paths and unquoted(parent) != "ROOT":
            raise self._source.unknown("parent scenario", parent, [*self._paths, "ROOT"])
        self._parents.append(self._paths.get(parent, CORE))
        self._paths[name] = len(self._paths) + 1
        self._branch_stages.append(stage)
        self.probabilities.append(probability)
        self._first_line = self._first_line or self._source.line_number
        self._current = set()

    def assign(self, entry: int, value: float) -> bool:
        """Give the latest scenario a value; false if it already has one for this entry."""
        if entry in self._current:
            return False
        self._current.add(entry)
        self._path_of.append(len(self._paths))
        self._entry_of.append(entry)
        self._value_of.append(value)
        self._line_of.append(self._source.line_number)
        return True

    def assign_run(self, entries: list[int], values: list[float]) -> bool:
        """Assign distinct entries, one to a line from the current one. It assigns all or none."""
        if not self._current.isdisjoint(entries):
            return False
        self._current.update(entries)
        self._path_of.extend([len(self._paths)] * len(entries))
        self._entry_of.extend(entries)
        self._value_of.extend(values)
        self._line_of.extend(range(first := self._source.line_number, first + len(entries)))
        return True

    def build(self, entries: list[Entry], stages: int) -> ScenarioTree:
        probabilities = rescaled(
            self.probabilities, "the scenarios", self._first_line, self._source
        )
        branching = np.array(self._parents[1:]), np.array(self._branch_stages[1:])
        paths = Paths.of(*branching, np.array(probabilities), stages)
        stage_of = np.array([entry.stage for entry in entries], np.int64)[
            np.array(self._entry_of, np.int64)
        ]
        used, tables = [], list[Table]()
        for t in range(stages):
            chosen, table = self._values_by_path(entries, stage_of == t, paths.creators_by_path(t))
            used.append(chosen)
            tables.append(table[paths.creators[t]])
        names = list(self._paths)
        return ScenarioTree(paths.tree, [names[p - 1] for p in paths.creators[-1]], used, tables)

    def _values_by_path(
        self, entries: list[Entry], records: Bools, creators: Ints
    ) -> tuple[Ints, Floats]:
        """One stage's entries, and their values on each path that brings in a node there."""
        paths, values = np.asarray(self._path_of)[records], np.asarray(self._value_of)[records]
        used, columns = np.unique(np.asarray(self._entry_of)[records], return_inverse=True)
        table = np.empty((len(creators), len(used)))
        if not len(used):
            return used, table
        table[CORE] = [entries[entry].core_value for entry in used]
        if entries[used[0]].stage == 0:  # the root's data: the first mention of an entry sets it
            _, first = np.unique(columns, return_index=True)
            table[CORE] = values[first]
        starts = np.searchsorted(paths, np.arange(len(creators) + 1)).tolist()
        for path in np.flatnonzero(creators == np.arange(len(creators)))[1:].tolist():
            own = slice(starts[path], starts[path + 1])
            table[path] = table[creators[self._parents[path]]]
            table[path, columns[own]] = values[own]
        for record in np.flatnonzero(table[creators[paths], columns] != values)[:1]:
            raise self._source.error(
                f"scenario '{list(self._paths)[paths[record] - 1]}' changes "
                f"{entries[used[columns[record]]].label} in a period that it shares with "
                "other scenarios, before it branches",
                int(np.asarray(self._line_of)[records][record]),
            )
        return used, table
