"""A saved policy of cuts, to be asked for one decision at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsp.api.problems import PathName
from distsp.api.result import Result
from distsp.api.running import checked_decision, checked_options, checked_source
from distsp.cuts.stage_solver import raise_failures
from distsp.errors import InputError, suggestion
from distsp.evaluation.history import Step, number_of, stage_at
from distsp.evaluation.simulation import saved_policy
from distsp.formats.decisions import Decision, checked_values
from distsp.formats.source import Extra, Problem
from distsp.parallel.communicator import Communicator
from distsp.problem.model import HELPER
from distsp.problem.series import series_name
from distsp.run.options import COUNT, Options
from distsp.run.preparation import prepare
from distsp.timing import Timers


class Policy:
    """The policy of an `sddp` or `sqdp` run. It comes from `load_policy`, and uses one process."""

    def __init__(self, source: Problem, decision: Decision, options: Options) -> None:
        self._given, self._comm = (source, decision, options), Communicator(Timers())
        problem = prepare(source, options, self._comm)
        self._cuts, self._root = saved_policy(problem, decision, options, self._comm)

    def decide(
        self, stage: int, state: Mapping[str, float] | None = None, outcome: Step = 0
    ) -> dict[str, float]:
        """The variables of a stage, counted from 1. `state` has the earlier variables that it
        needs, so one decision can be the next one's state. `outcome` is a number, a dict of
        values, or a node and such a dict."""
        policy, extras = self._cuts, dict[int, list[Extra]]()
        t = stage_at(policy.context.problem, COUNT.checked(stage, "stage") - 1)
        if not t:
            return self._named(0, self._root.x)
        number = number_of(outcome, policy.graph, t, extras, f"stage {stage}")
        if extras:
            source, decision, options = self._given
            return Policy(source.with_outcomes(extras), decision, options).decide(
                stage, state, number
            )
        solver = policy.solvers[t - 1]
        answers = solver.decide(np.array([number]), self._state(t, state or {})[None])
        raise_failures(self._comm, solver)
        if not answers.is_solved[0]:
            raise InputError(f"stage {stage} has no feasible decision at this state and outcome")
        return self._named(t, answers.x[0])

    def _state(self, t: int, given: Mapping[str, float]) -> Any:
        """A state from further back than the stage before goes by its full name."""
        problem, columns = self._cuts.context.problem, self._cuts.links[t].state
        values, state = checked_values(given.items(), "the state"), []
        for column in columns.tolist():
            full = problem.column_name(column)
            name = series_name(full) if column >= problem.column_starts[t - 1] else full
            if full not in values and name not in values:
                raise InputError(f"the state lacks {name}{suggestion(name, values)}")
            state.append(values[full if full in values else name])
        return np.array(state) / problem.column_units[columns]

    def _named(self, t: int, x: Any) -> dict[str, float]:
        problem = self._cuts.context.problem
        values = x * problem.column_units[slice(*problem.column_starts[t : t + 2])] + 0.0
        handed_on = set(map(problem.column_name, self._cuts.links[t + 1].state.tolist()))
        pairs = zip(problem.stages[t].column_names, values.tolist(), strict=True)
        return {series_name(n): v for n, v in pairs if n in handed_on or not n.startswith(HELPER)}


def load_policy(problem: Problem | PathName, run: Result | PathName, **options: Any) -> Policy:
    """The policy in a result or a run file. Options that shaped the problem, such as `sample` or
    `cvar`, must be given again."""
    decision = checked_decision(run)
    if not decision.cuts:
        raise InputError("the run holds no cuts to follow; solve with sddp or sqdp")
    return Policy(checked_source(problem), decision, checked_options("evaluate", options))
