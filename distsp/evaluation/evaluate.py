"""Putting an evaluation together."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.appraisal import appraise, scenario_costs
from distsp.certificate.estimate import Interval
from distsp.certificate.verdicts import Conflict, as_objects, told
from distsp.errors import InputError, OutOfTime
from distsp.evaluation.costs import costs_after, costs_of, costs_with_foresight
from distsp.evaluation.decision import root_vector
from distsp.evaluation.history import History, numbered
from distsp.evaluation.replications import Replications, replicate
from distsp.evaluation.simulation import Simulation, saved_policy, simulate
from distsp.evaluation.statistics import TAIL_LEVEL, Distribution, interval_if_finite, measured
from distsp.formats.decisions import Decision
from distsp.formats.source import Problem
from distsp.methods.registry import EXTENSIVE_FORM, METHODS, entry_of
from distsp.methods.sddp.suitability import is_checked_in_full
from distsp.methods.sddp.unfolding import unfold
from distsp.parallel.communicator import Communicator
from distsp.parallel.tree_share import TreeShare
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey
from distsp.programs.convexity import require_convex
from distsp.run.diagnosis import diagnose
from distsp.run.driver import solve, solver_settings, stop_status
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.run.preparation import prepare
from distsp.run.result import UNREAD, RunResult, known
from distsp.run.seats import holding_seats
from distsp.transforms.fixing import with_first_stage
from distsp.transforms.mean_value import mean_value_problem
from distsp.transforms.risk import risk_adjusted
from distsp.transforms.scaling import in_units, units_of

FOR_CUTS = ("record", "trajectories", "nested_risk")
BY_SCENARIO = ("costs", "probabilities", "scenario_names", "simulation")


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Values are in the problem's sense, and None if not finite."""

    status: str
    sense: str | None
    scenarios: int | None
    first_stage: dict[str, float] | None = None
    objective: float | None = None  # of the decision, on the tree or the sample
    infeasible_probability: float | None = None
    distribution: Distribution | None = None
    estimate: Interval | None = None  # of the objective on the distribution that was sampled
    bound: float | None = None  # these five only if no decision was given
    wait_and_see: float | None = None
    mean_value_objective: float | None = None  # of the decision that is best for the mean data
    evpi: float | None = None
    vss: float | None = None
    replications: Replications | None = None
    notes: tuple[str, ...] = ()
    conflict: tuple[Conflict, ...] = ()  # a few limits that make it infeasible
    costs: Floats | None = field(default=None, repr=False)
    probabilities: Floats | None = field(default=None, repr=False)
    scenario_names: Sequence[str] | None = field(default=None, repr=False)
    simulation: Simulation | None = field(default=None, repr=False)  # of a policy of cuts
    sampled: bool = False  # if so, all but `estimate` and `replications` hold for the sample only

    def summary(self) -> dict[str, Any]:
        """The JSON object."""
        blanks: dict[str, Any] = dict.fromkeys(BY_SCENARIO)
        light = asdict(replace(self, **blanks))
        found = {name: it for name, it in light.items() if name not in (*BY_SCENARIO, "conflict")}
        return found | ({"conflict": as_objects(self.conflict)} if self.conflict else {})


def require_evaluable(options: Options) -> None:
    entry = entry_of(options.method) if options.method in METHODS else None
    if entry and (entry.own_sample or entry.takes_separable_terms):
        raise InputError(f"evaluate does not take --method {options.method}")
    if options.replications and not options.sample:
        raise InputError("--replications needs --sample N, the size of each one")
    if options.replications and options.cvar:
        raise InputError("--replications is for expected costs, and cannot be used with --cvar")


def evaluate(
    source: Problem,
    problem: CompiledProblem,
    decision: Decision | None,
    options: Options,
    comm: Communicator,
    log: Log,
    history: History | None = None,
) -> Evaluation:
    """Evaluate a decision. If none is given, the problem is solved for one."""
    require_convex(problem, comm)
    if decision and decision.cuts and not options.replications:
        return _simulated(source, problem, decision, history, options, comm)
    asked = {name: getattr(options, name) for name in FOR_CUTS} | {"history": history is not None}
    for name in filter(asked.get, asked):
        raise InputError(
            f"evaluate takes --{name.replace('_', '-')} only with the policy of an sddp or sqdp run"
        )
    problem.require_enumerable(comm.size)
    problem.require_plain("evaluate")
    work = _Evaluator(problem, options, comm)
    try:
        given = decision or solve(problem, options, comm, log, warns=True)
        with holding_seats(problem, options, comm, log if decision else Log(None), comm.size):
            root = work.judge_run(given) if isinstance(given, RunResult) else work.judge(given)
            if root is not None and options.replications:
                work.add_replications(replicate(source, root, options, comm))
    except OutOfTime:
        work.add(status=stop_status(comm))
    return work.found


def unread(comm: Communicator) -> Evaluation:
    """The evaluation of a problem whose reading was cut short."""
    return Evaluation(status=stop_status(comm), sense=None, scenarios=None, notes=(UNREAD,))


def _simulated(
    source: Problem,
    problem: CompiledProblem,
    decision: Decision,
    history: History | None,
    options: Options,
    comm: Communicator,
) -> Evaluation:
    """A small tree is followed in full, unless paths are asked for."""
    sign, count, numbers, objective = problem.sign, problem.scenario_count, None, None
    found = Evaluation(
        sampled=problem.sampled,
        status="",
        sense=problem.sense,
        scenarios=count,
        first_stage=dict(decision.values),
    )
    is_whole = history is None and not options.paths and is_checked_in_full(problem)
    try:
        if history is not None:
            numbers, extras = numbered(history, problem)
            if extras and options.sample:
                raise InputError("outcomes that are given by their values do not go with --sample")
            problem = prepare(source.with_outcomes(extras), options, comm) if extras else problem
        policy, root = saved_policy(problem, decision, options, comm)
        simulation = simulate(policy, root, options, numbers)
        costs = sign * simulation.costs
        weights = np.full(len(costs), 1 / len(costs))
        if is_whole:
            scaled = policy.context.problem
            whole = unfold(policy, TreeShare(problem.tree, comm), root)[0]
            costs = np.concatenate(comm.gather(scenario_costs(scaled, whole)))
            costs = np.where(np.isnan(costs), np.inf, costs)
            weights = problem.tree.probabilities(problem.tree.stages - 1, np.arange(len(costs)))
            objective = measured(costs, weights, options.cvar)
            objective = appraise(scaled, whole, comm).cost if problem.nested_risk else objective
    except OutOfTime:
        return replace(found, status=stop_status(comm))
    is_feasible, is_sample = bool(np.isfinite(costs).all()), not is_whole and history is None
    paths = f"{len(costs):,} {'random' if is_sample else 'given'} paths"
    notes = [f"the run's cuts were followed on {'every scenario' if is_whole else paths}"]
    if problem.nested_risk and not is_whole:
        is_sample = False
        notes.append("the paths' mean says nothing of the nested risk, so there is no estimate")
    return replace(
        found,
        status="infeasible" if not is_feasible else "optimal" if is_whole else "converged",
        objective=None if objective is None else known(sign * objective),
        estimate=interval_if_finite(sign * _objectives(costs, options.cvar)) if is_sample else None,
        infeasible_probability=float(weights @ (costs == np.inf)),
        distribution=Distribution.of(sign * costs, weights, sign) if is_feasible else None,
        notes=tuple(notes),
        costs=sign * costs,
        probabilities=weights,
        scenario_names=_names(problem) if is_whole else None,
        simulation=simulation,
    )


def _names(problem: CompiledProblem) -> list[str] | None:
    return list(problem.scenario_names) if problem.scenario_names else None


def _objectives(costs: Floats, cvar: tuple[float, float] | None) -> Floats:
    """Values whose mean is the objective, from the costs of equally likely paths."""
    if not cvar or not np.isfinite(costs).all():
        return costs
    return risk_adjusted(
        costs, *cvar, threshold=float(np.quantile(costs, cvar[1], method="inverted_cdf"))
    )


class _Evaluator:
    def __init__(self, problem: CompiledProblem, options: Options, comm: Communicator) -> None:
        self._problem, self._options, self._comm = problem.risk_neutral, options, comm
        tree = problem.tree
        self._probabilities = tree.probabilities(tree.stages - 1, np.arange(tree.scenarios))
        self.found = Evaluation(
            status="optimal",
            sense=problem.sense,
            scenarios=tree.scenarios,
            sampled=problem.sampled,
            probabilities=self._probabilities,
            scenario_names=_names(problem),
        )

    def add(self, note: str = "", **values: Any) -> None:
        self.found = replace(self.found, notes=self.found.notes + (note,) * bool(note), **values)

    def judge(self, decision: Decision) -> Floats:
        problem, options, comm, root = self._problem, self._options, self._comm, np.zeros(0)
        with comm.agreeing_on_errors(reads_files=False):
            if comm.is_first:
                root = root_vector(problem, decision.values, solver_settings(options, comm))
        root = comm.broadcast(root)
        costs = costs_after(problem, root, options, comm)
        if self._describe(root, costs) == np.inf:
            self._explain(root, costs)
        if problem.sampled and decision.seed == options.seed:
            self.add("the decision was chosen with this seed; give another for a fresh sample")
        elif problem.sampled and problem.tree.stages == 2 and not options.cvar:
            self.add(estimate=interval_if_finite(problem.sign * costs))
        return root

    def judge_run(self, result: RunResult) -> Floats | None:
        problem, comm, policy = self._problem, self._comm, result.certificate.policy
        self.add(
            result.cause,
            status=result.status,
            bound=known(result.history[-1].bound),
            conflict=result.conflict,
        )
        if not policy:
            self.add(first_stage=result.summary()["first_stage"])
            return result.certificate.first_stage
        root = comm.broadcast(policy.decisions[0][:1, : problem.stages[0].columns])[0]
        cost = self._describe(root, costs_of(result, comm))
        foresight = self._measured(costs_with_foresight(problem, self._options, comm))
        self.add(wait_and_see=known(problem.sign * foresight), evpi=known(max(cost - foresight, 0)))
        if foresight == -np.inf:
            self.add("some scenario is unbounded on its own, so the EVPI is infinite")
        self._compare_with_mean_value(cost)
        return root

    def add_replications(self, replications: Replications) -> None:
        self.add(replications=replications, estimate=replications.objective)
        if not replications.bound:
            self.add("a replication ended with no bound")
        if not replications.objective and self._problem.tree.stages == 2:
            self.add("a replication gave the decision no finite cost")

    def _explain(self, root: Floats, costs: Floats) -> None:
        fixed, options, comm = with_first_stage(self._problem, root), self._options, self._comm
        scenario = int(costs.argmax()) if fixed.tree.stages == 2 else None
        scaled = in_units(fixed, units_of(self._problem, Survey(self._problem)))
        if conflict := diagnose(scaled, comm, solver_settings(options, comm), scenario, len(root)):
            self.add(f"the decision has no recourse{told(conflict)}", conflict=conflict)

    def _measured(self, costs: Floats) -> float:
        return measured(costs, self._probabilities, self._options.cvar)

    def _describe(self, root: Floats, costs: Floats) -> float:
        problem, cost, sign = self._problem, self._measured(costs), self._problem.sign
        is_exact = problem.tree.stages == 2 or cost < np.inf
        self.add(
            first_stage=dict(zip(problem.decision_names, (root + 0.0).tolist(), strict=False)),
            objective=known(sign * cost),
            infeasible_probability=float(self._probabilities @ (costs == np.inf))
            if is_exact
            else None,
            costs=sign * costs,
        )
        if np.isfinite(cost):
            level = self._options.cvar[1] if self._options.cvar else TAIL_LEVEL
            self.add(distribution=Distribution.of(sign * costs, self._probabilities, sign, level))
        else:
            self.add(status="infeasible" if cost > 0 else "unbounded")
        if problem.sampled and problem.tree.stages > 2:
            self.add("later stages adapt to the sampled tree, so the objective is optimistic")
        return cost

    def _compare_with_mean_value(self, cost: float) -> None:
        problem, options, comm = self._problem, self._options, self._comm
        direct = replace(options, method=EXTENSIVE_FORM)
        certain = solve(mean_value_problem(problem, comm), direct, comm, Log(None))
        if not (policy := certain.certificate.policy):
            self.add(f"the mean-value problem ended as {certain.status}, so there is no VSS")
            return
        root = comm.broadcast(policy.decisions[0][:1])[0]
        naive = self._measured(costs_after(problem, root, options, comm))
        self.add(mean_value_objective=known(problem.sign * naive), vss=known(max(naive - cost, 0)))
        if naive == np.inf:
            self.add("the mean-value decision is infeasible, so the VSS is infinite")
