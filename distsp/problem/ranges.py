"""The sizes of a problem's numbers, and the coefficients at either end of their ranges."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import Values

SURVEYED_ENTRIES = 2**15  # of those that vary; a larger tree is judged by a sample of its nodes
RUNS = 6  # of consecutive nodes in a stage's sample, since scattered ones can be slow to make
FEW_NODES = 64  # which take no longer to make all at once
EXTREME = 1e9  # the ratio within one kind of coefficient at which solvers advise a reformulation
KINDS = {
    "costs": ("cost",),
    "quadratic costs": ("hessian",),
    "matrix": ("matrix",),
    "row limits": ("row_lower", "row_upper"),
    "bounds": ("lower", "upper"),
    "constants": ("constant",),
}


class Coefficient(NamedTuple):
    size: float
    label: str

    def __str__(self) -> str:
        return f"{self.size:.3g} ({self.label})"


class Range(NamedTuple):
    smallest: Coefficient
    largest: Coefficient

    @property
    def ratio(self) -> float:
        return self.largest.size / self.smallest.size


class Survey:
    """For each number of the templates, over the nodes: its smallest and largest size, and its
    geometric mean with the sign of its mean. Zeros and infinities are left out, and a number that
    is nothing else has zero. Each field runs through all stages. It is the same on every rank."""

    def __init__(self, problem: CompiledProblem, entries: int = SURVEYED_ENTRIES) -> None:
        self._problem, self.is_complete = problem, True
        by_field = list(zip(*(stage.template for stage in problem.stages), strict=True))
        self._starts = {
            name: np.cumsum([0, *map(len, vectors)])
            for name, vectors in zip(Values._fields, by_field, strict=True)
        }
        self.typical = Values(*(np.nan_to_num(np.concatenate(v), True, 0, 0, 0) for v in by_field))
        self.smallest, self.largest = (Values(*map(np.abs, self.typical)) for _ in range(2))
        random_stages = [t for t, stage in enumerate(problem.stages) if stage.varying]
        for t in random_stages:
            runs = self._runs(t, entries // len(random_stages))
            parts = [problem.node_data(t, nodes) for nodes in runs]
            for name in parts[0]:
                data = np.vstack([part[name] for part in parts])
                at = self._starts[name][t] + problem.stages[t].varying[name]
                fields = self.smallest, self.typical, self.largest
                for field, sizes in zip(fields, _sizes(data), strict=True):
                    getattr(field, name)[at] = sizes

    def typical_sizes(self) -> Floats:
        """All that a choice of units rests on. An infinity ends each field, and the last field
        flags the integer columns, which must keep their unit."""
        is_integer = np.concatenate([stage.integer for stage in self._problem.stages])
        return np.abs(np.concatenate([np.append(it, np.inf) for it in (*self.typical, is_integer)]))

    def ranges(self) -> dict[str, Range]:
        """The range of each kind of coefficient that the problem has."""
        found = {}
        for kind, names in KINDS.items():
            ends = [end for name in names for end in self._ends(name)]
            if ends:
                found[kind] = Range(min(ends), max(ends))
        return found

    def label(self, name: str, position: int) -> str:
        """The name of a number in one of the fields."""
        problem = self._problem
        t = int(np.searchsorted(self._starts[name], position, side="right")) - 1
        stage, at = problem.stages[t], position - self._starts[name][t]
        if name == "matrix":
            column = problem.column_name(stage.matrix.columns[at])
            return f"{column} in {stage.row_names[stage.matrix.rows[at]]}"
        if name == "hessian":
            return " times ".join(problem.column_name(index[at]) for index in stage.hessian)
        if name == "constant":
            return stage.name
        return (stage.row_names if name.startswith("row") else stage.column_names)[at]

    def _ends(self, name: str) -> list[Coefficient]:
        smallest, largest = getattr(self.smallest, name), getattr(self.largest, name)
        if not largest.any():
            return []
        low, high = int(np.where(smallest > 0, smallest, np.inf).argmin()), int(largest.argmax())
        pairs = (smallest, low), (largest, high)
        return [Coefficient(float(sizes[at]), self.label(name, at)) for sizes, at in pairs]

    def _runs(self, t: int, entries: int) -> list[Ints]:
        count, varying = self._problem.distinct_nodes(t), self._problem.stages[t].varying
        length = max(2, entries // RUNS // max(1, sum(map(len, varying.values()))))
        if count <= max(RUNS * length, FEW_NODES):
            return [np.arange(count)]
        self.is_complete = False
        starts = np.random.default_rng(t).integers(min(count, 2**62) - length, size=RUNS - 1)
        return [start + np.arange(length) for start in (0, *np.sort(starts))]


def extreme_ranges(ranges: Mapping[str, Range]) -> list[str]:
    """A clause for each kind of coefficient that is worth a warning."""
    return [
        f"{'matrix entries' if kind == 'matrix' else kind} range from {ends.smallest} to "
        f"{ends.largest}"
        for kind, ends in ranges.items()
        if ends.ratio >= EXTREME and kind != "constants"
    ]


def _sizes(data: Floats) -> tuple[Floats, Floats, Floats]:
    data = np.where(np.isfinite(data), data, 0.0)
    sizes = np.abs(data)
    counts, largest = np.count_nonzero(sizes, axis=0), sizes.max(axis=0)
    logs = np.log(np.where(sizes > 0, sizes, 1.0)).sum(axis=0) / np.maximum(counts, 1)
    typical = np.copysign(np.exp(logs), data.sum(axis=0)) * (counts > 0)
    return np.where(sizes > 0, sizes, largest).min(axis=0), typical, largest
