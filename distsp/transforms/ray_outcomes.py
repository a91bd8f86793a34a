"""Small problems whose rays are rays of a large one.

A ray sees no limit's value, only whether there is one, and no number of a column that it cannot
move. So outcomes that differ in nothing else are one outcome to it. And a ray that pays no heed to
a stage's outcomes is still a ray, whose cost there is the mean.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks, chunks
from distsp.problem.stage import StageTemplate
from distsp.problem.tree import Lattice

LIMITS = {"lower": -np.inf, "upper": np.inf, "row_lower": -np.inf, "row_upper": np.inf}
BOUNDS = "lower", "upper"
MOST_NUMBERS = 2**20  # in a stage's distinct outcomes


class _Summary(NamedTuple):
    """The extremes of one stage's data, as a ray sees them."""

    certain: StageTemplate  # with the mean costs, and every limit that any outcome has
    unsettled: Ints  # path columns that a ray must leave alone if it ignores the outcome
    is_random: bool


class RayOutcomes:
    """The few outcomes that stand for all in the search for a ray. Its calls are collective."""

    def __init__(self, problem: CompiledProblem, ranks: Ranks, most_columns: int) -> None:
        """The problems that it gives have at most that many columns in all, or one scenario."""
        self._problem, self._ranks, self._most_columns = problem, ranks, most_columns
        self._moves: Bools = np.zeros(0, bool)  # by path column
        self._summaries = [self._summary(t) for t in range(len(problem.stages))]
        self._merged: dict[int, tuple[dict[str, Floats], Floats] | None] = {}
        self.random_stages = [t for t, it in enumerate(self._summaries) if it.is_random]
        is_lattice = problem.stagewise_independent and isinstance(problem.tree, Lattice)
        self._is_independent = (is_lattice or problem.tree.stages <= 2) and not problem.cycle

    def windows(self) -> Iterator[list[int]]:
        """Runs of random stages whose outcomes a ray may heed. They grow from none,
        except that all come at once if they fit."""
        stages, most_columns = self.random_stages, self._most_columns
        if self._problem.nested_risk or not stages:  # a ray of the mean need not be one of risk
            yield []
        elif self._is_independent and self._fits(stages, most_columns):
            yield stages
        else:
            yield []
            # Where stages depend on each other, later means depend on the outcome.
            runs = [stages[-1:]] * (not self._is_independent)
            for width in range(1, len(stages) * self._is_independent):
                runs += [stages[k : k + width] for k in range(len(stages) - width + 1)]
            for run in runs:
                if self._fits(run, most_columns):
                    most_columns -= self._columns(run)
                    yield run

    def is_exact(self, window: Collection[int]) -> bool:
        """Whether the window's problem has a ray whenever the whole one has."""
        problem = self._problem
        is_linear = not (problem.has_quadratic_rows or problem.has_separable_terms or problem.cycle)
        is_whole = len(window) == len(self.random_stages) and (self._is_independent or not window)
        return is_linear and is_whole

    def problem(self, window: Collection[int]) -> CompiledProblem:
        whole, merged = self._problem, {t: it for t in window if (it := self._outcomes(t))}
        is_held = np.zeros(whole.column_starts[-1], bool)
        is_held[whole.cycle.sources if whole.cycle else []] = True
        for t, (stage, start) in enumerate(zip(whole.stages, whole.column_starts, strict=False)):
            terms, curved = stage.separable, (row.columns for row in stage.quadratic_rows)
            own = start + terms.exponential_columns, start + terms.kink_columns
            is_held[np.concatenate([*own, *curved])] = True
            is_held[self._summaries[t].unsettled if t not in merged else []] = True
        held, stages = np.split(is_held, whole.column_starts[1:-1]), []
        for t, (certain, _, _) in enumerate(self._summaries):
            bounds = {it: np.where(held[t], 0.0, getattr(certain.template, it)) for it in BOUNDS}
            varying = {name: whole.stages[t].varying[name] for name in merged.get(t, [{}])[0]}
            template = certain.template._replace(**bounds)
            stages.append(replace(certain, template=template, varying=varying))

        def node_data(t: int, nodes: Ints) -> Mapping[str, Floats]:
            (tables, weights), varying = merged[t], stages[t].varying
            data = {name: table[nodes % len(weights)] for name, table in tables.items()}
            for name in data.keys() & BOUNDS:
                data[name][:, held[t][varying[name]]] = 0.0
            return data

        tree = Lattice([[merged[t][1]] if t in merged else [] for t in range(len(stages))])
        small = CompiledProblem(whole.name, stages, tree, node_data, units=whole.units)
        return replace(small, stagewise_independent=True).plain_part()

    def _fits(self, window: Collection[int], most_columns: int) -> bool:
        least = sum(stage.columns for stage in self._problem.stages)
        return (
            least <= most_columns
            and all(map(self._outcomes, window))
            and self._columns(window) <= most_columns
        )

    def _columns(self, window: Collection[int]) -> int:
        nodes, total = 1, 0
        for t, stage in enumerate(self._problem.stages):
            nodes *= len(it[1]) if t in window and (it := self._outcomes(t)) else 1
            total += nodes * stage.columns
        return total

    def _summary(self, t: int) -> _Summary:
        problem, stage = self._problem, self._problem.stages[t]
        ends = {name: np.full((2, len(at)), -np.inf) for name, at in stage.varying.items()}
        mean = np.zeros(len(stage.varying.get("cost", [])))
        for nodes in chunks(problem, t, self._ranks) if ends else ():
            for name, data in problem.node_data(t, nodes).items():
                np.maximum(ends[name], [-data.min(axis=0), data.max(axis=0)], out=ends[name])
                if name == "cost":
                    mean += problem.distinct_probabilities(t, nodes) @ data
        fields, differs = {it: v.copy() for it, v in stage.template._asdict().items()}, {}
        loosest = {name: fields[name].copy() for name in BOUNDS}
        for name, at in stage.varying.items():
            least, most = self._ranks.reduce(ends[name], "max") * [[-1.0], [1.0]]
            if name in LIMITS:
                tightest, other = (most, least) if LIMITS[name] < 0 else (least, most)
                fields[name][at], differs[name] = tightest, at[np.isinf(least) != np.isinf(most)]
                loosest.get(name, fields[name].copy())[at] = other
            else:
                fields[name][at], differs[name] = least, at[least != most]
        if len(random := differs.get("cost", [])):
            fields["cost"][random] = self._ranks.reduce(mean, "sum")[
                np.isin(stage.varying["cost"], random)
            ]
        self._moves = np.append(self._moves, np.isinf(list(loosest.values())).any(axis=0))
        moved = {
            name: [own[self._moves[own]] for own in (it[at] for it in self._columns_of(t, name))]
            for name, at in differs.items()
        }
        is_random = any(len(it) for own in moved.values() for it in own)
        is_random |= any(len(differs.get(name, [])) for name in LIMITS)
        names = "matrix", "hessian", *["cost"] * bool(problem.nested_risk)
        unsettled = [np.zeros(0, np.int64), *(it for name in names for it in moved.get(name, []))]
        certain = replace(stage, template=type(stage.template)(**fields), varying={})
        return _Summary(certain, np.concatenate(unsettled), is_random)

    def _columns_of(self, t: int, name: str) -> list[Ints]:
        """The path columns that each of a field's numbers multiplies."""
        stage, start = self._problem.stages[t], self._problem.column_starts[t]
        own = {"cost": [start + np.arange(stage.columns)], "matrix": [stage.matrix.columns]}
        return list(stage.hessian) if name == "hessian" else own.get(name, [])

    def _outcomes(self, t: int) -> tuple[dict[str, Floats], Floats] | None:
        """The stage's distinct outcomes and their probabilities, unless they are too many."""
        if t not in self._merged:
            self._merged[t] = self._distinct(t)
        return self._merged[t]

    def _distinct(self, t: int) -> tuple[dict[str, Floats], Floats] | None:
        problem, varying = self._problem, self._problem.stages[t].varying
        names = sorted(varying.keys() - {"constant"})
        weights: dict[bytes, float] = {}
        most = MOST_NUMBERS // sum(len(varying[name]) for name in names)
        most = min(most, self._most_columns // max(problem.stages[t].columns, 1))
        for nodes in chunks(problem, t):  # every rank reads all, until it has seen too many
            data = problem.node_data(t, nodes)
            seen = np.hstack([self._as_seen(t, name, data[name]) for name in names])
            seen = np.ascontiguousarray(seen + 0.0)  # whose bytes do not tell 0 from −0
            rows, inverse = np.unique(seen.view(f"V{seen[0].nbytes}").ravel(), return_inverse=True)
            sums = np.bincount(inverse, problem.distinct_probabilities(t, nodes))
            for row, weight in zip(rows.tolist(), sums.tolist(), strict=True):
                weights[row] = weights.get(row, 0.0) + weight
            if len(weights) > most:
                return None
        table = np.frombuffer(b"".join(weights)).reshape(len(weights), -1)
        parts = np.split(table, np.cumsum([len(varying[name]) for name in names])[:-1], axis=1)
        return dict(zip(names, parts, strict=True)), np.array(list(weights.values()))

    def _as_seen(self, t: int, name: str, data: Floats) -> Floats:
        if name in LIMITS:
            return np.where(np.isinf(data), data, 0.0)
        at = self._problem.stages[t].varying[name]
        return data * np.any([self._moves[it[at]] for it in self._columns_of(t, name)], axis=0)
