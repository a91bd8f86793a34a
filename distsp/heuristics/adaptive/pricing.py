"""From a first stage of a two-stage problem to a solution, through the scenarios' MILPs."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.errors import OutOfTime, SolverError
from distsp.heuristics.adaptive.descent import Descent, Rounding
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.scenario_lps import Relaxation
from distsp.heuristics.adaptive.workspace import ENTRIES_A_SECOND, GRACE, Workspace
from distsp.parallel.communicator import Communicator
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.routes import SEARCH_CELLS
from distsp.tolerances import PIVOTING_FEASIBILITY

GAP = 1e-3  # of a scenario's MILP; searches of single nodes close the rest
# A first policy is made in a hurry. A later one must beat a polished one, and gets longer.
HURRIED_SECONDS, PATIENT_SECONDS, PATIENCE = 0.004, 0.06, 8  # the last by a large MILP's size
MOST_SLICES = 8  # for a MILP that is slow to find any solution

# It makes some scenarios' recourse whole, and returns that of all. None if that cannot gain.
Way = Callable[[Workspace, Relaxation, Ints], Pausable[Floats | None]]


def price(workspace: Workspace, relaxed: Relaxation) -> Pausable[None]:
    """Offer the solution with this first stage, unless it turns out no better than the best."""
    if relaxed.value == np.inf:
        workspace.critical += workspace.lps.failed[:1].tolist()
        return
    began, fractional = workspace.clock(), _fractional(workspace, relaxed)
    for way in _ways(workspace):
        x = yield from way(workspace, relaxed, fractional)
        if x is not None and _offer(workspace, relaxed.root, x):
            break
    workspace.pricing_seconds = workspace.clock() - began


def price_together(workspace: Workspace, comm: Communicator) -> None:
    """Price the best of the ranks' ripe leads, with a share of its scenarios each. Collective."""
    own, workspace.ripe = workspace.ripe, None
    values = np.array(comm.gather(own.value if own else np.inf))
    relaxed, began = comm.broadcast(own, int(values.argmin())), clock.now()
    assert relaxed
    share = _fractional(workspace, relaxed)[comm.rank :: comm.size]
    for way in _ways(workspace):
        x = _to_the_end(workspace, way(workspace, relaxed, share))
        if comm.any(x is None):
            continue
        assert x is not None
        for scenarios, decisions in comm.gather((share, x[share])):
            x[scenarios] = decisions
        if comm.any(_offer(workspace, relaxed.root, x)):
            break
    workspace.lead = None if workspace.lead is own else workspace.lead
    workspace.pricing_seconds = (clock.now() - began) * min(comm.size, len(relaxed.x))


def _to_the_end(workspace: Workspace, steps: Pausable[Floats | None]) -> Floats | None:
    with suppress(OutOfTime, SolverError):
        try:
            while workspace.renew_slice():
                next(steps)
        except StopIteration as end:
            return end.value
    return None


def _fractional(workspace: Workspace, relaxed: Relaxation) -> Ints:
    errors = np.abs(relaxed.x - relaxed.x.round())[:, workspace.lps.recourse.at_zero.integer]
    return np.flatnonzero((errors > PIVOTING_FEASIBILITY).any(axis=1))


def _ways(workspace: Workspace) -> list[Way]:
    """A library takes far longer to begin a large MILP than a dive does to end."""
    own = workspace.lps.recourse.at_zero
    return [_by_dives, _by_milps] if own.rows * own.columns > SEARCH_CELLS else [_by_milps]


def _by_dives(workspace: Workspace, relaxed: Relaxation, part: Ints) -> Pausable[Floats | None]:
    lps, x, cost = workspace.lps, relaxed.x.copy(), relaxed.value
    integers = np.flatnonzero(lps.recourse.at_zero.integer)[None]
    for one in part[:, None]:
        if cost >= workspace.cost:
            return None
        program = lps.recourse.take(one).at(relaxed.root[None])
        descent = Descent(workspace, program, np.full(program.columns, np.nan))
        if (found := (yield from descent.run([integers], Rounding(1.0)))) is None:
            return None
        rise = program.objective_at(found[None]) - program.objective_at(x[one])
        cost, x[one] = cost + float(lps.probabilities[one] @ rise), found
    return x


def _by_milps(workspace: Workspace, relaxed: Relaxation, part: Ints) -> Pausable[Floats | None]:
    """They come in a random order, and end once those so far show the first stage to be worse."""
    lps, costs, x, size = workspace.lps, relaxed.costs.copy(), relaxed.x.copy(), 1
    by_size = len(lps.recourse.at_zero.matrix.rows) / ENTRIES_A_SECOND
    seconds, rival = max(by_size, HURRIED_SECONDS), np.full(len(x), np.nan)
    if workspace.x is not None and len(part):
        seconds, rival = max(PATIENCE * by_size, PATIENT_SECONDS), _costs_of(workspace, workspace.x)
        rival[np.setdiff1d(_fractional(workspace, relaxed), part)] = np.nan
    turns = workspace.random.permutation(len(x))
    waiting = part[np.argsort(turns[part])]
    while len(waiting):
        yield
        differences = np.where(turns < turns[waiting[0]], costs - rival, np.nan)
        if lps.probabilities @ costs >= workspace.cost or lps.is_clearly_worse(differences):
            return None
        some, began = waiting[:size], clock.now()
        programs = lps.recourse.take(some).at(relaxed.root[None])
        found = workspace.solve(programs, MilpLimits(GAP, seconds=seconds))
        is_solved = found.objective < np.inf
        if len(failed := some[~is_solved & (found.status != Status.STOPPED)]):
            workspace.critical.append(int(failed[0]))
            return None
        if not is_solved.all() and (seconds := 2 * seconds) > MOST_SLICES * workspace.slice_seconds:
            return None
        costs[some] += np.where(is_solved, found.objective - programs.objective_at(x[some]), 0.0)
        x[some[is_solved]] = found.x[is_solved]
        waiting = np.append(some[~is_solved], waiting[size:])
        is_quick = clock.now() - began < GRACE * workspace.slice_seconds / 8
        size = 2 * size if is_quick else max(size // 2, 1)
    return x


def _offer(workspace: Workspace, root: Floats, x: Floats) -> bool:
    whole = np.where(workspace.lps.recourse.at_zero.integer, x.round(), x)
    return workspace.offer(np.append(root, whole), is_mate=True)


def _costs_of(workspace: Workspace, x: Floats) -> Floats:
    """The cost of a solution in each scenario."""
    lps, (root, rest) = workspace.lps, np.split(x, workspace.form.starts[1:2])
    own = lps.recourse.at(root[None]).objective_at(rest.reshape(len(lps.probabilities), -1))
    return own + lps.recourse.fixed_cost(root[None]) + lps.root_cost @ root
