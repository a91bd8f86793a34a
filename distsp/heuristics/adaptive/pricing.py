"""From a first stage of a two-stage problem to a solution, through the scenarios' MILPs."""

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.heuristics.adaptive.descent import Descent, Rounding
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.scenario_lps import Relaxation
from distsp.heuristics.adaptive.workspace import ENTRIES_A_SECOND, GRACE, Workspace
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.routes import SEARCH_CELLS
from distsp.tolerances import PIVOTING_FEASIBILITY

GAP = 1e-3  # of a scenario's MILP; searches of single nodes close the rest
# A first policy is made in a hurry. A later one must beat a polished one, and gets longer.
LEAST_SECONDS, PATIENCE = 0.01, 8
MOST_SLICES = 8  # for a MILP that is slow to find any solution


def price(workspace: Workspace, relaxed: Relaxation) -> Pausable[None]:
    """Offer the solution with this first stage, unless it turns out no better than the best."""
    if relaxed.value == np.inf:
        workspace.critical += workspace.lps.failed[:1].tolist()
        return
    began, own = workspace.clock(), workspace.lps.recourse.at_zero
    errors = np.abs(relaxed.x - relaxed.x.round())[:, own.integer]
    fractional = np.flatnonzero((errors > PIVOTING_FEASIBILITY).any(axis=1))
    is_large = len(fractional) and own.rows * own.columns > SEARCH_CELLS
    if not (is_large and (yield from _by_dives(workspace, relaxed, fractional))):
        yield from _by_milps(workspace, relaxed, fractional)
    workspace.pricing_seconds = workspace.clock() - began


def _by_dives(workspace: Workspace, relaxed: Relaxation, scenarios: Ints) -> Pausable[bool]:
    """A library takes far longer to begin a large MILP. Tells whether this has sufficed."""
    lps, x, cost = workspace.lps, relaxed.x.copy(), relaxed.value
    integers = np.flatnonzero(lps.recourse.at_zero.integer)[None]
    for one in scenarios[:, None]:
        if cost >= workspace.cost:
            return False
        program = lps.recourse.take(one).at(relaxed.root[None])
        descent = Descent(workspace, program, np.full(program.columns, np.nan))
        if (found := (yield from descent.run([integers], Rounding(1.0)))) is None:
            return False
        rise = program.objective_at(found[None]) - program.objective_at(x[one])
        cost, x[one] = cost + float(lps.probabilities[one] @ rise), found
    return _offer(workspace, relaxed.root, x)


def _by_milps(workspace: Workspace, relaxed: Relaxation, scenarios: Ints) -> Pausable[None]:
    """They come in a random order, and end once those so far show the first stage to be worse."""
    lps, costs, x, size = workspace.lps, relaxed.costs.copy(), relaxed.x.copy(), 1
    seconds = max(len(lps.recourse.at_zero.matrix.rows) / ENTRIES_A_SECOND, LEAST_SECONDS)
    rival = np.full(len(x), np.nan)
    if workspace.x is not None and len(scenarios):
        seconds, rival = PATIENCE * seconds, _costs_of(workspace, workspace.x)
    turns = workspace.random.permutation(len(x))
    waiting = scenarios[np.argsort(turns[scenarios])]
    while len(waiting):
        yield
        differences = np.where(turns < turns[waiting[0]], costs - rival, np.nan)
        if lps.probabilities @ costs >= workspace.cost or lps.is_clearly_worse(differences):
            return
        part, began = waiting[:size], clock.now()
        programs = lps.recourse.take(part).at(relaxed.root[None])
        found = workspace.solve(programs, MilpLimits(GAP, seconds=seconds))
        is_solved = found.objective < np.inf
        if len(failed := part[~is_solved & (found.status != Status.STOPPED)]):
            workspace.critical.append(int(failed[0]))
            return
        if not is_solved.all() and (seconds := 2 * seconds) > MOST_SLICES * workspace.slice_seconds:
            return
        costs[part] += np.where(is_solved, found.objective - programs.objective_at(x[part]), 0.0)
        x[part[is_solved]], waiting = (
            found.x[is_solved],
            np.append(part[~is_solved], waiting[size:]),
        )
        is_quick = clock.now() - began < GRACE * workspace.slice_seconds / 8
        size = 2 * size if is_quick else max(size // 2, 1)
    _offer(workspace, relaxed.root, x)


def _offer(workspace: Workspace, root: Floats, x: Floats) -> bool:
    whole = np.where(workspace.lps.recourse.at_zero.integer, x.round(), x)
    return workspace.offer(np.append(root, whole), is_mate=True)


def _costs_of(workspace: Workspace, x: Floats) -> Floats:
    """The cost of a solution in each scenario."""
    lps, (root, rest) = workspace.lps, np.split(x, workspace.form.starts[1:2])
    own = lps.recourse.at(root[None]).objective_at(rest.reshape(len(lps.probabilities), -1))
    return own + lps.recourse.fixed_cost(root[None]) + lps.root_cost @ root
