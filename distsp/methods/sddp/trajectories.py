"""What is kept of simulated paths: a *series* for each variable or constraint, over the stages."""

from collections.abc import Sequence

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.cuts.answers import Answers
from distsp.cuts.links import Link
from distsp.errors import InputError, suggestion
from distsp.problem.model import HELPER, CompiledProblem
from distsp.problem.series import series_name

VALUE, MARGINAL = "value", "marginal value"


class Recorder:
    """A variable has a value. A state also has a marginal value, as does a constraint: the rate at
    which the objective from its stage on changes with the incoming state, or the row's limit."""

    def __init__(
        self, problem: CompiledProblem, links: list[Link], wanted: Sequence[str] | int
    ) -> None:
        """Record the named series, or up to that many of the states. A name stands for all that it
        indexes."""
        self._problem, self._links = problem, links
        columns = [series_name(name) for stage in problem.stages for name in stage.column_names]
        states = dict.fromkeys(columns[j] for link in links for j in link.state.tolist())
        rows = [series_name(name) for stage in problem.stages for name in stage.row_names]
        if isinstance(wanted, int):
            chosen, rows = [name for name in states if not name.startswith(HELPER)][:wanted], []
        else:
            chosen = _matching(wanted, [*columns, *rows])
        has_value, has_margin = set(columns), {*states, *rows}
        self.names = [(VALUE, name) for name in chosen if name in has_value]
        self.names += [(MARGINAL, name) for name in chosen if name in has_margin]
        number = {key: k for k, key in enumerate(self.names)}
        self._of_columns: Ints = np.array([number.get((VALUE, it), -1) for it in columns])
        self._of_states: Ints = np.array([number.get((MARGINAL, it), -1) for it in columns])
        self._of_rows: Ints = np.array([number.get((MARGINAL, it), -1) for it in rows], np.int64)
        self._row_starts = offsets([stage.rows for stage in problem.stages])
        self.needs_duals = bool((self._of_rows >= 0).any())

    @property
    def first_columns(self) -> list[int]:
        """A path column that has each series' name, where all are of variables."""
        series = self._of_columns.tolist()
        return [series.index(self.names.index((VALUE, name))) for _, name in self.names]

    def of_root(self, x: Floats) -> Floats:
        return self._values(0, x[None])

    def of(self, t: int, states: Floats, answers: Answers) -> Floats:
        """Series × paths, in the user's units and sense. NaN stands for what there is not."""
        problem, link, found = self._problem, self._links[t], self._values(t, answers.x)
        if not problem.stages[t].integer.any():
            slopes = answers.slopes + link.curvature.times(states)
            slopes = problem.sign * slopes / problem.column_units[link.state]
            _put(found, self._of_states[link.state], slopes)
        if self.needs_duals and not problem.stages[t].integer.any():
            neutral = problem.risk_neutral  # whose rows have the units, and come first
            first, count = sum(it.rows for it in neutral.stages[:t]), neutral.stages[t].rows
            units = problem.units.rows[first : first + count] if problem.units else 1.0
            series = self._of_rows[self._row_starts[t] :][:count]
            _put(found, series, problem.sign * answers.duals[:, :count] / units)
        found[:, ~answers.is_solved] = np.nan
        return found + 0.0

    def _values(self, t: int, x: Floats) -> Floats:
        own = slice(*self._problem.column_starts[t : t + 2])
        found = np.empty((len(self.names), len(x)))
        found[:] = np.nan
        _put(found, self._of_columns[own], x * self._problem.column_units[own])
        return found


def _put(found: Floats, series: Ints, values: Floats) -> None:
    found[series[series >= 0]] = values[:, series >= 0].T


def _matching(wanted: Sequence[str], names: list[str]) -> list[str]:
    known = [name for name in dict.fromkeys(names) if not name.startswith(HELPER)]
    chosen: list[str] = []
    for name in wanted:
        if not (own := [it for it in known if name in (it, it.partition("[")[0], "*")]):
            raise InputError(f"there is no variable or constraint {name}{suggestion(name, known)}")
        chosen += own
    return list(dict.fromkeys(chosen))
