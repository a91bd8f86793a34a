"""Testing a MILP's answer. Only its search tree proves its bound, but any cheaper point refutes it.

With the integers fixed, what is left is an LP whose answer can be verified. That LP also mends a
solution that rounding has broken, and removes what a tolerance has left in a penalised column.
"""

from collections.abc import Callable

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.programs.batch import Programs
from distsp.programs.derived import Remainder
from distsp.solvers.interface import Solutions, Status
from distsp.solvers.verify import rows_hold
from distsp.tolerances import OPTIMALITY

PRUNING = 2e-6  # cost units: how far a search may prune above its best solution


def complete(
    programs: Programs, solutions: Solutions, members: Ints, solve: Callable[[Programs], Solutions]
) -> None:
    """Give the members, whose x are rounded, the best continuous part for their integers."""
    is_integer = programs.integer
    if is_integer.all() or not len(members):
        return
    own, x = programs.take(members), solutions.x[members]
    found = solve(Remainder(own, is_integer).at(x[:, is_integer]))
    x[:, ~is_integer] = found.x
    holds = rows_hold(own.matrix, x, own.row_lower, own.row_upper, own.tolerance_scale)
    holds &= np.isfinite(found.objective) & ((x >= own.lower) & (x <= own.upper)).all(axis=1)
    values = np.where(holds, own.objective_at(x), np.inf)
    is_better = values < solutions.objective[members]
    better = members[is_better]
    solutions.x[better], solutions.objective[better] = x[is_better], values[is_better]
    solutions.status[better[solutions.status[better] == Status.FAILED]] = Status.OPTIMAL


def void_refuted_bounds(programs: Programs, solutions: Solutions) -> Bools:
    """Drop each bound that a member's own solution refutes, and tell which those were."""
    is_void = solutions.bound > solutions.objective + tolerances(programs, solutions.x)
    np.minimum(solutions.bound, solutions.objective, out=solutions.bound)
    solutions.bound[is_void] = -np.inf
    return is_void


def tolerances(programs: Programs, x: Floats) -> Floats:
    """The differences in each member's objective at x that a solver's tolerances explain."""
    rounding = 4 * np.finfo(float).eps * np.abs(programs.constant[:, 0])
    terms = np.abs(programs.cost * x).sum(axis=1)
    if programs.is_quadratic:
        terms += np.abs(programs.hessian.times(x) * x).sum(axis=1)
    return OPTIMALITY * terms + PRUNING * programs.cost_unit + rounding
