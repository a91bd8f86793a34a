"""A proven limit on the optimum from an inner approximation, after Philpott, de Matos and Finardi,
On solving multistage stochastic programs with coherent risk measures.

The cost-to-go is convex, so within the hull of some states it is at most the mixture of its values
there. Each stage is solved with its outgoing state kept within that hull, from the last one back.
This policy has recourse on every path. Around a cycle, the values start from the cuts, and
MacQueen's bound for value iteration covers their error.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from distsp.arrays import CHUNK_ENTRIES, Floats, Ints, distinct, side_by_side
from distsp.cuts.cut_pool import ONLY
from distsp.cuts.graph_step import Arcs
from distsp.cuts.master_problem import Point
from distsp.cuts.node_cuts import NodeCuts
from distsp.cuts.node_programs import Box, NodeLayout
from distsp.methods.sddp.cut_policy import CutPolicy
from distsp.problem.model import CompiledProblem
from distsp.programs.batch import Programs
from distsp.programs.derived import with_columns, with_rows
from distsp.solvers.backends.stages import StageKernel, fits_kernel
from distsp.solvers.interface import Status
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack

MOST_WIDTH = 8  # of a state, since the hull needs the corners of its box
FEW_FAILURES = 16  # of the kernel, which go to a library; many are sure to be infeasible
LAPS = 3  # tries at a cycle, each without the states from which the last one failed


def corner_count(policy: CutPolicy) -> int | None:
    """The most corners of any state's box. None where there can be no inner approximation."""
    problem = policy.context.problem
    if problem.has_integer_recourse or problem.has_quadratic_rows or problem.risk:
        return None
    width = max(len(link.state) for link in policy.links[2:])
    return 2**width if width <= MOST_WIDTH else None


def inner_ceiling(policy: CutPolicy, root: Point, route: list[Arcs], trials: list[Floats]) -> float:
    """A limit on the objective under this first stage, from states that all ranks know."""
    points = [root.state[None]]
    for arcs, box in zip(policy.arcs[1:], policy.boxes[1:], strict=False):
        visited = [own[:, 1:] for step, own in zip(route, trials, strict=True) if step is arcs]
        points.append(_with_corners(np.vstack(visited), box))
    cost = float(policy.costs(0, ONLY, root.x[None], np.array([root.cost]))[0, 0])
    if not (cycle := policy.graph.cycle):
        return cost + float(_values(policy, points, None)[0].sum())
    guess = policy.arcs[-1].cuts.heights_at(points[-1])[:, 0]
    for _ in range(LAPS if np.isfinite(guess).all() else 0):
        values, again = _values(policy, points, guess)
        is_kept = guess < np.inf
        if is_kept.any() and np.isfinite(again[is_kept]).all():
            error = (again[is_kept] - guess[is_kept]).max()
            return cost + float(values.sum() + error / (1 - cycle.discount))
        guess = np.where(again < np.inf, guess, np.inf)
    return math.inf


def _with_corners(states: Floats, box: Box) -> Floats:
    """Where a bound is missing, the box reaches beyond the states by as much as they spread."""
    least, most = states.min(axis=0, initial=np.inf), states.max(axis=0, initial=-np.inf)
    if not len(states):
        return states
    lower = np.where(np.isfinite(box[0]), box[0], 2 * least - most)
    upper = np.where(np.isfinite(box[1]), box[1], 2 * most - least)
    corners = np.array(list(product(*zip(lower, upper, strict=True))))
    every = np.vstack([states[np.argsort(states.sum(axis=1))], corners])
    return every[distinct(every)[0]]


def _values(policy: CutPolicy, points: list[Floats], last: Floats | None) -> tuple[Floats, Floats]:
    """The values at the root's state, and at the last stage's if those have some to start from."""
    problem, comm = policy.context.problem, policy.context.comm
    values, again = last, np.zeros(0)
    for t in comm.paced(range(len(policy.solvers), 0, -1)):
        solver, links = policy.solvers[t - 1], policy.links[t : t + 2]
        layout = NodeLayout(problem.uncapped or problem, t, links[0], links[1], 0)
        programs = layout.programs(solver.addresses)
        if values is not None:
            if not np.isfinite(values).any():
                return np.full(1, np.inf), np.full(np.shape(last), np.inf)  # type: ignore[arg-type]
            own = values[solver.nodes[solver.held]] if len(values) > 1 else values
            programs = _within_hull(programs, layout.outgoing, points[t], own, problem)
        if problem.cycle and t == problem.cycle.stage:
            again = _measured(policy, policy.arcs[-1], programs, points[-1])
        values = _measured(policy, policy.arcs[t - 1], programs, points[t - 1])
    comm.require_time()
    assert values is not None
    return values, again


def _within_hull(
    programs: Programs, outgoing: Ints, points: Floats, values: Floats, problem: CompiledProblem
) -> Programs:
    """The weights add up to the points' size, so that they are as large as other columns."""
    is_known, (count, width), n = np.isfinite(values), points.shape, programs.columns
    size = max(float(np.abs(points).max(initial=0.0)), problem.quantity_unit)
    least = values.min(axis=1, keepdims=True)
    least[least == np.inf] = 0.0
    wider = with_columns(programs, np.zeros(count), np.zeros(count))
    block = np.vstack([-points.T / size, np.ones(count)])
    rows, columns = np.nonzero(block)
    pieces = (
        (np.arange(width), outgoing, np.ones((1, width))),
        (rows, n + columns, block[None, rows, columns]),
    )
    limits = np.append(np.zeros(width), size)[None]
    return replace(
        with_rows(wider, SparseStack.from_entries((width + 1, n + count), *pieces), limits, limits),
        cost=side_by_side(programs.cost, np.where(is_known, values - least, 0.0) / size),
        upper=side_by_side(programs.upper, np.where(is_known, 2 * size, 0.0)),
        constant=programs.constant + least,
    )


def _measured(policy: CutPolicy, arcs: Arcs, programs: Programs, states: Floats) -> Floats:
    """What follows each node at each state. It is infinite where some outcome has no solution."""
    pairs = arcs.pairs(np.pad(states, [(0, 0), (1, 0)]), shares_cuts=True)
    members, fixed = pairs.members - arcs.target.held[0], pairs.states[pairs.parents]
    run = replace(policy.context.solver, shares_warm_starts=True)
    values = np.full(len(members), np.inf)
    left, step = np.arange(len(members)), 1 + CHUNK_ENTRIES // programs.columns
    if fits_kernel(programs, 0, run):
        kernel = StageKernel(programs, ONLY[:0], NodeCuts(1, 0, False), 0.0, run)
        for at in np.split(left, range(step, len(left), step)):
            values[at] = kernel.solve(members[at], 0 * at, fixed[at]).objective
        left = np.flatnonzero(values == np.inf)
        failures = np.bincount(pairs.parents[left], minlength=len(pairs.states))
        left = left[np.argsort(failures[pairs.parents[left]], kind="stable")][:FEW_FAILURES]
    solver, own = Solver(run), slice(fixed.shape[1], None)
    for at in np.split(left, range(step, len(left), step)) if len(left) else ():
        some = programs.take(members[at])
        lower, upper = (side_by_side(fixed[at], side[:, own]) for side in (some.lower, some.upper))
        values[at] = solver.solve(replace(some, lower=lower, upper=upper), list(Status)).objective
    found = arcs.measured(pairs, values < np.inf, values, fixed[:, :0])[..., 0]
    return np.where(np.isnan(found), np.inf, found)
