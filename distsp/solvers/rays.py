"""Finding a ray of descent, however small its gain is beside the other costs.

A solver overlooks costs below its tolerance, such as those of a very rare scenario. So the rays are
searched in rounds, as in Gleixner, Steffy and Wolter, Iterative refinement for linear programming.
Each round prices the columns by what the last one's duals leave of their costs, magnified.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsp.arrays import side_by_side
from distsp.programs.batch import Programs
from distsp.programs.derived import recession
from distsp.solvers.interface import Solutions
from distsp.sparse import SparseStack

ROUNDS = 12  # each sees costs several digits smaller than the last
WINDOW = 2.0**24  # a column that costs this many times the best gain is held at zero for a round
NOISE = 1e-12  # of its terms' size: what a sum that should vanish is left with
DESCENT = 1e-7  # of the round's best gain for one column
EXACTNESS = 1e-10  # of a row's terms: a vertex that misses it by more is no ray


def has_descent_ray(program: Programs, solve: Callable[[Programs], Solutions]) -> bool:
    """Whether a batch's one member has such a ray. False also if the LPs could not be solved."""
    cone = _with_slacks(recession(program))
    matrix, cost, own = cone.matrix, cone.cost, slice(program.columns)
    sizes = np.abs(cost)
    for _ in range(ROUNDS):
        can_gain = np.where(cost < 0, cone.upper > 0, cone.lower < 0)
        if not (gain := float((np.abs(cost) * can_gain).max())):
            return False
        is_open = np.abs(cost) <= WINDOW * gain
        lower, upper = cone.lower * is_open, cone.upper * is_open
        found = solve(replace(cone, cost=cost * is_open, cost_unit=gain, lower=lower, upper=upper))
        if np.isinf(found.objective[0]):
            return False
        ray = found.x * (np.abs(found.x) > NOISE)
        if found.objective[0] < -DESCENT * gain:
            terms = (program.cost * ray[:, own])[0]
            misses = np.abs(matrix.times(ray)) - EXACTNESS * matrix.absolute.times(np.abs(ray))
            return bool((misses <= 0).all() and terms.sum() < -NOISE * np.abs(terms).sum())
        sizes = sizes + matrix.absolute.transposed_times(np.abs(found.duals))
        cost = cost - matrix.transposed_times(found.duals)
        cost[np.abs(cost) <= NOISE * sizes] = 0.0
    return False


def _with_slacks(cone: Programs) -> Programs:
    """All rows become equations, so that any multiple of one can be taken from the costs."""
    m, n = cone.matrix.shape
    rows, zeros = np.arange(m), np.zeros((1, m))
    slacks = rows, n + rows, zeros - 1
    reach = 1 + cone.matrix.absolute.times(np.ones((1, n)))
    return replace(
        cone,
        cost=side_by_side(cone.cost, zeros),
        lower=side_by_side(cone.lower, np.maximum(cone.row_lower, -reach)),
        upper=side_by_side(cone.upper, np.minimum(cone.row_upper, reach)),
        row_lower=zeros,
        row_upper=zeros,
        matrix=SparseStack.from_entries((m, n + m), cone.matrix.entries, slacks),
        hessian=SparseStack.from_entries((n + m, n + m)),
        integer=np.zeros(n + m, bool),
    )
