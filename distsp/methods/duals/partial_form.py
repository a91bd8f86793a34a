"""Duals from a partial extensive form, which holds only the branches that have a kink nearby.

Every other branch stands in it as one plane, from its own duals. Once all the planes are exact at
the form's optimum, the form's duals and theirs are together optimal for the whole problem.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.restriction import restricted
from distsp.solvers.interface import Solutions, Status
from distsp.solvers.solver import Solver
from distsp.solvers.verify import DUAL_FEASIBILITY, OPTIMALITY
from distsp.subproblems.branches import Branches

SMALL = 20_000  # columns, up to which the whole form is quicker
FIRST_RADIUS = 1e-4  # of the largest first-stage value: the box that keeps the planes near enough
ACCURACY = 1e-3  # of the run's gap: what the planes may miss in all


class Optimum(NamedTuple):
    policy: Policy
    duals: Policy  # weighted by probability


class Planes(NamedTuple):
    centre: Floats
    solutions: list[Solutions]
    values: Floats  # like the slopes, by bundle
    slopes: Floats


class Answer(NamedTuple):
    """The form's solution. Only the first rank has its last three, which are by stage."""

    root: Floats
    is_boxed: bool  # the box holds it back
    nodes: list[Ints]
    decisions: list[Floats]
    duals: list[Floats]


def whole_duals(context: Context, root: Floats) -> Optimum:
    """For a continuous problem, from a first stage near the optimum."""
    problem, comm, run, certificate = context
    if (
        problem.is_quadratic
        or problem.tree.stages == 1
        or problem.total(lambda stage: stage.columns) <= SMALL
    ):
        share, answer = (
            comm.share_of(problem.tree.scenarios),
            _solve(context, np.arange(problem.tree.scenarios)),
        )
        return _with_answer(
            context, Optimum(Policy.blank(problem, share), Policy.of_rows(problem, share)), answer
        )
    branches, cost = Branches(problem, comm, run), problem.first_scenario[0].cost[0]
    size = max(np.abs(root).max(), problem.quantity_unit)
    allowed = max(
        ACCURACY * run.allowed_gap(certificate.objective),
        OPTIMALITY**2 * abs(certificate.objective),
    )

    def planes_at(x: Floats) -> Planes:
        found = branches.solve(x)
        return Planes(x, found, branches.values(found), branches.slopes(found))

    planes, radius, count = planes_at(root), FIRST_RADIUS * size, branches.bundles.bundling.count
    numbers = np.union1d([0], branches.worst(1.0 * np.isinf(planes.values), count))
    while True:
        is_plane = ~branches.is_among(numbers)
        slope = comm.reduce(planes.slopes[is_plane].sum(axis=0))
        box = (planes.centre, radius) if len(numbers) < count else None
        answer = _solve(context, branches.scenarios_of(numbers), slope, box)
        trial, misses = planes_at(answer.root), np.zeros(len(is_plane))
        step = answer.root - planes.centre
        misses[is_plane] = trial.values[is_plane] - (planes.values + planes.slopes @ step)[is_plane]
        missed, before, after = comm.reduce([misses.sum(), planes.values.sum(), trial.values.sum()])
        if missed <= allowed and not answer.is_boxed:
            own = Optimum(
                branches.policy(answer.root, trial.solutions), branches.duals(planes.solutions)
            )
            return _with_answer(context, own, answer)
        gain = before - after - cost @ step if after < np.inf else -np.inf
        if missed > max(gain, allowed) or not answer.is_boxed:
            numbers = np.append(numbers, branches.worst(misses, -(-len(numbers) // 2)))
        radius *= 2.0 if missed <= max(gain, allowed) else 1.0 if gain > 0 else 0.5
        planes = trial if gain > 0 else planes


def _solve(
    context: Context,
    scenarios: Ints,
    slope: Floats | float = 0.0,
    box: tuple[Floats, float] | None = None,
) -> Answer:
    problem, comm, run, *_ = context
    answer, status, n = (
        Answer(np.zeros(0), False, [], [], []),
        Status.FAILED,
        problem.stages[0].columns,
    )
    with comm.agreeing_on_errors(reads_files=False):
        if comm.is_first:
            smaller, nodes = restricted(problem, scenarios)
            whole, last = Subtrees.whole(smaller.tree), problem.tree.stages - 1
            mass = max(problem.tree.probabilities(last, scenarios).sum(), OPTIMALITY**2)
            program = assemble(smaller, whole, np.array([1 / mass]))
            added = slope + (1 - mass) * problem.first_scenario[0].cost
            lower, upper = program.lower.copy(), program.upper.copy()
            if box:
                lower[0, :n], upper[0, :n] = (
                    (box[0] + it).clip(lower[0, :n], upper[0, :n]) for it in (-box[1], box[1])
                )
            unit = program.cost_unit * len(scenarios) / problem.tree.scenarios
            boxed = replace(
                program.with_added_cost(added, np.arange(n)),
                lower=lower,
                upper=upper,
                cost_unit=2.0 ** round(np.log2(unit)),
            )
            found = Solver(run).solve(boxed)
            reduced = (boxed.cost - boxed.matrix.transposed_times(found.duals))[0, :n]
            is_held = np.where(
                reduced > 0, (lower > program.lower)[0, :n], (upper < program.upper)[0, :n]
            )
            is_held &= np.abs(reduced) > DUAL_FEASIBILITY * (np.abs(boxed.cost[0, :n]) + unit)
            every = range(len(scenarios))
            policy, duals = Policy.blank(smaller, every), Policy.of_rows(smaller, every)
            policy.fill(whole, found.x)
            duals.fill(whole, found.duals)
            status = Status(found.status[0])
            answer = Answer(
                found.x[0, :n], bool(is_held.any()), nodes, policy.decisions, duals.decisions
            )
    status, root, is_boxed = comm.broadcast((status, answer.root, answer.is_boxed))
    if status == Status.STOPPED:
        raise OutOfTime
    if status != Status.OPTIMAL:
        raise Breakdown("no route could solve for them")
    return answer._replace(root=root, is_boxed=is_boxed)


def _with_answer(context: Context, own: Optimum, answer: Answer) -> Optimum:
    """Each rank gets those of the form's nodes that it holds."""
    firsts = own.policy.first_nodes

    def part(spans: list[tuple[int, int]]) -> list[tuple[Ints, Floats, Floats]]:
        places = (
            slice(*np.searchsorted(it, span)) for it, span in zip(answer.nodes, spans, strict=True)
        )
        return [
            (answer.nodes[t][at], answer.decisions[t][at], answer.duals[t][at])
            for t, at in enumerate(places)
        ]

    spans = [
        (first, first + len(it)) for first, it in zip(firsts, own.policy.decisions, strict=True)
    ]
    for t, (nodes, x, y) in enumerate(context.comm.deal(map(part, context.comm.collect(spans)))):
        own.policy.decisions[t][nodes - firsts[t]], own.duals.decisions[t][nodes - firsts[t]] = x, y
    return own
