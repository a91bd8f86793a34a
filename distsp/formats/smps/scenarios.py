"""The tree that a SCENARIOS section spells out."""

from array import array
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.formats.smps.entries import Entry
from distsp.formats.smps.factors import rescaled
from distsp.formats.smps.lines import LineReader, unquoted
from distsp.problem.tree import ExplicitTree

CORE = 0  # the core is path 0, and the file's scenarios follow it


@dataclass(frozen=True)
class ScenarioTree:
    tree: ExplicitTree
    names: list[str]
    entries: list[Ints]  # for each stage, the entries that scenarios set
    tables: list[Floats]  # for each stage, nodes × those entries


class ScenarioList:
    """Scenarios in the file's order. Each follows its parent until it branches."""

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
        self._branch_stages.append(max(stage, 1))  # there is only one root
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
        """The same for distinct entries, one to a line from the current one. It is all or none."""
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
        # creators[p, t] is the path that brought in path p's node of stage t.
        creators = np.zeros((len(self._parents), stages), np.int64)
        for path in range(1, len(creators)):
            creators[path] = creators[self._parents[path]]
            creators[path, self._branch_stages[path] :] = path
        order = np.lexsort(creators[1:].T[::-1])
        leaves = creators[1:][order]
        is_new = np.diff(leaves, axis=0, prepend=-1) != 0
        nodes = np.cumsum(is_new, axis=0) - 1
        parents = [nodes[is_new[:, t], max(t - 1, 0)] for t in range(stages)]
        stage_of = np.array([entry.stage for entry in entries], np.int64)[
            np.array(self._entry_of, np.int64)
        ]
        used, tables = [], []
        for t in range(stages):
            chosen, table = self._values_by_path(entries, stage_of == t, creators[:, t])
            used.append(chosen)
            tables.append(table[leaves[is_new[:, t], t]])
        names = list(self._paths)
        tree = ExplicitTree(parents, np.array(probabilities)[order])
        return ScenarioTree(tree, [names[i] for i in order], used, tables)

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
