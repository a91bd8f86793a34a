"""The extensive form of some scenarios, in which cuts may stand for the others. The first rank
solves it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.programs.derived import with_columns, with_rows
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack
from distsp.tolerances import DUAL_FEASIBILITY, OPTIMALITY
from distsp.transforms.restriction import restricted


class Optimum(NamedTuple):
    policy: Policy
    duals: Policy  # weighted by probability


class Region(NamedTuple):
    """A box around a first stage, and cuts on the expected cost of each group of scenarios."""

    centre: Floats
    radius: float
    groups: Ints  # of each cut; every group has one
    values: Floats  # at the centre
    slopes: Floats


class Answer(NamedTuple):
    """The form's solution. Only the first rank has its last three, which are by stage."""

    root: Floats
    objective: float
    modelled: float  # the part of it that the cuts give
    shares: Floats  # of each cut in its group, by the duals
    is_boxed: bool  # the box holds it back
    nodes: list[Ints]
    decisions: list[Floats]
    duals: list[Floats]


def solve_form(context: Context, scenarios: Ints, region: Region | None = None) -> Answer:
    comm, status, answer = context.comm, Status.FAILED, None
    with comm.agreeing_on_errors(reads_files=False):
        if comm.is_first:
            status, answer = _solved(context, scenarios, region)
    status, told = comm.broadcast((status, answer[:-3] if answer else ()))
    if status == Status.STOPPED:
        raise OutOfTime
    if status != Status.OPTIMAL:
        raise Breakdown("no route could solve for them")
    return answer or Answer._make([*told, [], [], []])


def put_nodes(own: Policy, nodes: list[Ints], values: list[Floats], comm: Communicator) -> Policy:
    """Each rank takes in those of an answer's nodes that it holds."""

    def part(spans: list[tuple[int, int]]) -> list[tuple[Ints, Floats]]:
        places = (slice(*np.searchsorted(*pair)) for pair in zip(nodes, spans, strict=True))
        return [(nodes[t][at], values[t][at]) for t, at in enumerate(places)]

    spans = [(a, a + len(it)) for a, it in zip(own.first_nodes, own.decisions, strict=True)]
    for t, (some, rows) in enumerate(comm.deal(map(part, comm.collect(spans)))):
        own.decisions[t][some - own.first_nodes[t]] = rows
    return own


def _solved(context: Context, scenarios: Ints, region: Region | None) -> tuple[Status, Answer]:
    problem = context.problem
    root, n = problem.first_scenario[0], problem.stages[0].columns
    smaller, nodes = restricted(problem, scenarios)
    whole, last = Subtrees.whole(smaller.tree), problem.tree.stages - 1
    mass = max(problem.tree.probabilities(last, scenarios).sum(), OPTIMALITY**2)
    form = assemble(smaller, whole, np.array([1 / mass]))
    form = form.with_added_cost((1 - mass) * root.cost, np.arange(n))
    program = replace(form, constant=form.constant + (1 - mass) * root.constant)
    program, floor = _within(program, region) if region else (program, 0.0)
    unit = 2.0 ** round(np.log2(form.cost_unit * len(scenarios) / problem.tree.scenarios))
    found = Solver(context.solver).solve(replace(program, cost_unit=unit))
    reduced = (program.cost - program.matrix.transposed_times(found.duals))[0, :n]
    is_held = np.where(
        reduced > 0,
        program.lower[0, :n] > form.lower[0, :n],
        program.upper[0, :n] < form.upper[0, :n],
    )
    is_held &= np.abs(reduced) > DUAL_FEASIBILITY * (np.abs(program.cost[0, :n]) + unit)
    every = range(len(scenarios))
    policy, duals = Policy.blank(smaller, every), Policy.of_rows(smaller, every)
    policy.fill(whole, found.x[:, : form.columns])
    duals.fill(whole, found.duals[:, : form.rows])
    shares = found.duals[0, form.rows :].clip(0)
    if region and found.status[0] == Status.OPTIMAL:
        shares /= np.bincount(region.groups, shares)[region.groups]
    modelled = floor + float(program.cost[0, form.columns :] @ found.x[0, form.columns :])
    figures = float(found.objective[0]) + floor, modelled, shares, bool(is_held.any())
    answer = Answer(found.x[0, :n], *figures, nodes, policy.decisions, duals.decisions)
    return Status(found.status[0]), answer


def _within(form: Programs, region: Region) -> tuple[Programs, float]:
    """Each group gets a θ, for the change in its cost from the centre, or a small change would
    be lost in the tolerances. Also returns the cost at the centre."""
    centre, radius, groups, values, slopes = region
    count, n, cuts = int(groups.max()) + 1, len(centre), np.arange(len(groups))
    floors, unit = np.full(count, -np.inf), form.cost_unit / count
    np.maximum.at(floors, groups, values)
    program = with_columns(form, np.full(count, unit), np.full(count, np.inf))
    (i, j), shape = np.nonzero(slopes), (len(cuts), program.columns)
    entries = (
        (i, j, -slopes[None, i, j] / unit),
        (cuts, form.columns + groups, np.ones((1, len(cuts)))),
    )
    limits = (values - floors[groups] - slopes @ centre)[None] / unit
    matrix = SparseStack.from_entries(shape, *entries)
    program = with_rows(program, matrix, limits, np.full_like(limits, np.inf))
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[0, :n], upper[0, :n] = (
        (centre + it).clip(lower[0, :n], upper[0, :n]) for it in (-radius, radius)
    )
    lower[0, form.columns :] = -np.inf
    return replace(program, lower=lower, upper=upper), float(floors.sum())
