"""Giving stages more columns, which renumbers all later ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.problem.model import HELPER, CompiledProblem
from distsp.problem.stage import Pattern, StageTemplate


class Widening:
    def __init__(self, problem: CompiledProblem, added: Sequence[int]) -> None:
        self._problem = problem
        shifts = np.repeat(offsets(list(added))[:-1], [stage.columns for stage in problem.stages])
        self.placed = np.arange(len(shifts)) + shifts  # each old path column's new number
        self.ends = problem.column_starts[1:] + np.cumsum(added)

    def stage(self, t: int, names: list[str], costs: Floats, lower: float) -> StageTemplate:
        """The stage with new columns that have no upper bound, and are in no row as yet."""
        stage = self._problem.stages[t].renumbered(self.placed)
        old, count = stage.template, len(names)
        return replace(
            stage,
            column_names=[*stage.column_names, *(HELPER + name for name in names)],
            integer=np.append(stage.integer, np.zeros(count, bool)),
            template=old._replace(
                cost=np.append(old.cost, costs),
                lower=np.append(old.lower, np.full(count, lower)),
                upper=np.append(old.upper, np.full(count, np.inf)),
            ),
        )

    def problem(self, stages: Sequence[StageTemplate]) -> CompiledProblem:
        problem, rho = self._problem, None
        if problem.suggested_rho is not None:
            rho = np.full(self.ends[-1], np.nan)
            rho[self.placed] = problem.suggested_rho
        if problem.graph and (cycle := problem.cycle):
            ends = self.placed[cycle.targets], self.placed[cycle.sources]
            moved = replace(cycle, targets=ends[0], sources=ends[1])
            problem = replace(problem, graph=replace(problem.graph, cycle=moved))
        return replace(
            problem, stages=stages, declared_columns=len(problem.decision_names), suggested_rho=rho
        )


def with_new_rows(
    stage: StageTemplate,
    names: list[str],
    lower: Floats,
    upper: Floats,
    entries: tuple[Ints, Ints, Floats],
) -> StageTemplate:
    """The entries' rows count from the first new one."""
    old, (rows, columns, values) = stage.template, entries
    return replace(
        stage,
        row_names=[*stage.row_names, *(HELPER + name for name in names)],
        template=old._replace(
            row_lower=np.append(old.row_lower, lower),
            row_upper=np.append(old.row_upper, upper),
            matrix=np.append(old.matrix, values),
        ),
        matrix=Pattern(
            np.append(stage.matrix.rows, stage.rows + rows),
            np.append(stage.matrix.columns, columns),
        ),
    )


def with_kinks_as_rows(problem: CompiledProblem) -> CompiledProblem:
    """Each max(x − kink, 0) becomes a column, for the methods that use LP solvers."""
    counts = [len(stage.separable.kinks) for stage in problem.stages]
    if not any(counts):
        return problem
    widening, stages = Widening(problem, counts), []
    for t, (old, count) in enumerate(zip(problem.stages, counts, strict=True)):
        terms, numbers = old.separable, np.arange(count)
        names = [f"kink[{k}]@{t + 1}" for k in numbers]
        kinked = widening.placed[problem.column_starts[t] + terms.kink_columns]
        columns = np.append(widening.ends[t] - count + numbers, kinked)
        entries = np.tile(numbers, 2), columns, np.repeat([1.0, -1.0], count)
        stage = widening.stage(t, names, terms.rises, 0.0)
        stage = with_new_rows(stage, names, -terms.kinks, np.full(count, np.inf), entries)
        stages.append(replace(stage, separable=type(terms)(*terms[:3])))
    return widening.problem(stages)
