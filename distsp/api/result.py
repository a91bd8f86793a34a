"""A result as users see it: the same on every rank, and with no collective left to call."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from distsp.api.tables import by_node
from distsp.arrays import Floats
from distsp.certificate.appraisal import scenario_costs
from distsp.certificate.estimate import Interval
from distsp.certificate.outcomes import whole_policy
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Conflict
from distsp.errors import InputError, suggestion
from distsp.formats.decisions import Decision, policy_cuts
from distsp.methods.registry import METHODS, entry_of
from distsp.parallel.communicator import Communicator
from distsp.problem.model import HELPER, CompiledProblem
from distsp.run import result as run
from distsp.run.options import Options

MOST_VALUES = 20_000_000  # that every rank is given a copy of


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What `solve` returns. Values are in the problem's own sense, and None where unknown."""

    status: str
    method: str
    sense: str | None  # like `stages` and `scenarios`, None only if reading was cut short
    objective: float | None
    bound: float | None
    gap: float | None
    estimate: Interval | None
    iterations: int
    seconds: float
    ranks: int
    stages: int | None
    scenarios: int | None
    sampled: bool  # if so, the figures hold for the sampled tree only
    first_stage: dict[str, float] | None
    phases: dict[str, str | None]  # what found the `bound`, and what found the `policy`
    cause: str  # why it is infeasible or unbounded, or has converged with a gap
    history: list[run.Iteration] = field(repr=False)
    _read: CompiledProblem | None = field(repr=False)
    _policy: Policy | None = field(repr=False)
    _decision: Decision | None = field(repr=False)
    _costs: Floats | None = field(default=None, repr=False)  # if the ranks shared the data
    conflict: tuple[Conflict, ...] = ()  # a few limits that make it infeasible
    reduced: run.Reduction | None = None
    # Of an integer run: each heuristic's `seconds`, its `gain`, and its number of `policies`.
    heuristics: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    _duals: Policy | None = field(default=None, repr=False)
    _lack_of_duals: str = field(default="", repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds all that the result can tell, but not the user's model."""
        state = {it.name: getattr(self, it.name) for it in fields(self)}
        if self._read and self._policy:
            state["_costs"] = self._read.sign * self.costs
        return state | {"_read": self._read and self._read.outline()}

    @property
    def scenario_names(self) -> Sequence[str]:
        """The scenarios' names, in the order of every array by scenario."""
        return [self._problem.scenario_name(scenario) for scenario in self._scenarios]

    @property
    def probabilities(self) -> Floats:
        """Each scenario's probability."""
        return self._problem.tree.probabilities(self._last_stage, np.array(self._scenarios))

    @cached_property
    def costs(self) -> Floats:
        """Each scenario's objective under the policy."""
        costs = scenario_costs(self._problem, self._whole) if self._costs is None else self._costs
        return self._problem.sign * costs

    def values(self, name: str) -> Floats:
        """A variable's value in each scenario."""
        if name not in self._columns:
            raise InputError(f"there is no variable {name}{suggestion(name, self._columns)}")
        policy, column = self._whole, np.array([self._columns[name]])
        scenarios = np.arange(self._problem.tree.scenarios)
        return policy.path_values(self._problem, self._last_stage, scenarios, column)[:, 0] + 0.0

    def scenario(self, which: int | str) -> dict[str, float]:
        """Every variable's value in one scenario, given by its name or its place from 0."""
        policy, columns = self._whole, np.array(list(self._columns.values()))
        place = self._places.get(which, -1) if isinstance(which, str) else which
        if not 0 <= place < self._problem.tree.scenarios:
            raise InputError(f"there is no scenario {which!r}")
        x = policy.path_values(self._problem, self._last_stage, np.array([place]), columns)
        return dict(zip(self._columns, (x[0] + 0.0).tolist(), strict=True))

    def duals(self, name: str, *, weighted: bool = False) -> Floats:
        """A constraint's dual at each node of its stage: how the objective changes with its limit,
        given that the node occurs. `weighted` multiplies that by the node's probability."""
        duals = self._whole_duals
        if name not in self._rows:
            raise InputError(f"there is no constraint {name}{suggestion(name, self._rows)}")
        t, row = self._rows[name]
        own = duals.decisions[t][:, row] + 0.0
        chances = self._problem.tree.probabilities(t, np.arange(len(own)))
        return own if weighted else own / np.where(chances > 0, chances, np.nan)

    def to_pandas(self, *, duals: bool = False) -> Any:
        """A table with a row for each variable at each node, or for each constraint's dual."""
        return by_node(self._problem, self._whole_duals if duals else self._whole, duals)

    @property
    def _whole_duals(self) -> Policy:
        if not self._duals:
            raise InputError(f"the result has no duals: {self._lack_of_duals or self.cause}")
        return self._duals

    @cached_property
    def _rows(self) -> dict[str, tuple[int, int]]:
        stages = enumerate(self._problem.stages)
        rows = ((name, (t, i)) for t, stage in stages for i, name in enumerate(stage.row_names))
        return {name: place for name, place in rows if not name.startswith(HELPER)}

    @property
    def _problem(self) -> CompiledProblem:
        if not self._read:
            raise InputError(f"the run ended as {self.status}: {self.cause}")
        return self._read

    @property
    def _last_stage(self) -> int:
        return self._problem.tree.stages - 1

    @property
    def _scenarios(self) -> range:
        self._problem.require_enumerable(self.ranks)
        return range(self._problem.tree.scenarios)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.scenario_names)}

    @cached_property
    def _columns(self) -> dict[str, int]:
        names = (name for stage in self._problem.stages for name in stage.column_names)
        return {name: j for j, name in enumerate(names) if not name.startswith(HELPER)}

    @property
    def _whole(self) -> Policy:
        if self._policy:
            return self._policy
        if self.objective is None or self._problem.why_not_enumerable(self.ranks) or self.estimate:
            raise InputError(f"the run ended as {self.status}, with no policy for the whole tree")
        raise InputError(
            f"the policy has over {MOST_VALUES:,} values, too many to copy to every rank; "
            "solve with output='run.h5' and read them from there"
        )


def unread_result(status: str, method: str, comm: Communicator) -> Result:
    summary = comm.broadcast(run.unread_summary(status, method, comm.timers.elapsed, comm.size))
    return Result(**summary, cause=run.UNREAD, history=[], _read=None, _policy=None, _decision=None)


def public_result(found: run.RunResult, options: Options, comm: Communicator) -> Result:
    problem, policy = found.problem, found.certificate.policy
    fits = comm.size == 1 or problem.total(lambda stage: stage.columns) <= MOST_VALUES
    summary, history = comm.broadcast((found.summary(), found.history))
    estimate, first_stage = summary.pop("estimate"), summary["first_stage"]
    has_cuts = found.method in METHODS and entry_of(found.method).samples_paths
    cuts = policy_cuts(found.snapshot().common) if has_cuts else None
    summary |= {"conflict": comm.broadcast(found.conflict), "reduced": found.reduced}
    lack = f"the run ended as {found.status}" if options.duals else "solve with duals=True"
    duals = (
        found.duals
        if comm.size == 1 or problem.total(lambda stage: stage.rows) <= MOST_VALUES
        else None
    )
    if found.duals and not duals:
        lack = "they are too many to copy to every rank; solve with output='run.h5'"
    costs = None
    if policy and fits and comm.size > 1:
        costs = np.concatenate(comm.gather(scenario_costs(problem, policy)))
    return Result(
        **summary,
        _costs=costs,
        _duals=duals and whole_policy(problem, duals, comm),
        _lack_of_duals=lack,
        estimate=Interval(**estimate) if estimate else None,
        cause=found.cause,
        history=history,
        _read=problem,
        _decision=Decision(first_stage, options.seed if problem.sampled else None, cuts)
        if first_stage is not None
        else None,
        _policy=whole_policy(problem, policy, comm) if policy and fits else None,
    )
