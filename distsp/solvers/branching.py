"""A short branch and bound on verified LPs, for the integer programs that libraries get wrong.

It has no integrality tolerance for a big-M to leak through, and no cuts or presolve to go astray.
So it is slow, and serves only to test a library's answer or to stand in for one.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.programs.batch import Programs
from distsp.solvers.interface import Solutions, Status

BIG_M = 2.0**26  # an entry on an integer column, from which no tolerance on integrality is safe
TESTING_NODES, PROVING_NODES = 8, 200  # to refute a library's answer, and where there is none
ENTRIES = 200_000  # in all the LPs of one search, beyond the first


class Found(NamedTuple):
    x: Floats
    objective: float
    bound: float  # +inf if the program is infeasible


def has_big_m(programs: Programs) -> bool:
    values = programs.matrix.values[:, programs.integer[programs.matrix.columns]]
    return bool((np.abs(values) >= BIG_M).any())


def branch_and_bound(
    program: Programs,
    best: Found,
    allowed: Callable[[float], float],
    most_nodes: int,
    solve: Callable[[Programs], Solutions],
) -> Found:
    """Search a batch's one member, from its best known solution and within the `allowed` gap."""
    is_integer, order = program.integer, count()
    relaxed = replace(program, integer=is_integer & False)
    lower = np.where(is_integer, np.ceil(program.lower), program.lower)
    upper = np.where(is_integer, np.floor(program.upper), program.upper)
    reach = program.matrix.absolute.transposed_times(np.ones((1, program.rows)))[0] + 1
    nodes = [(-math.inf, next(order), lower, upper)]
    x, objective, left = best.x, best.objective, math.inf  # the least bound of the closed nodes
    for _ in range(min(1 + ENTRIES // (1 + len(program.matrix.rows)), most_nodes)):
        if not nodes or nodes[0][0] >= objective - allowed(objective):
            break
        bound, _, lower, upper = heapq.heappop(nodes)
        found = solve(replace(relaxed, lower=lower, upper=upper))
        if found.status[0] == Status.INFEASIBLE:
            continue
        bound, point = max(bound, float(found.bound[0])), found.x[0]
        leaks = np.abs(point - point.round()) * is_integer * reach
        is_solved = math.isfinite(found.objective[0])
        if is_solved and leaks.any():  # rounding up opens every switch that is in use
            whole = np.where(is_integer, np.ceil(point), np.nan)
            found = solve(
                replace(relaxed, lower=np.fmax(whole, lower), upper=np.fmin(whole, upper))
            )
        if found.objective[0] < objective:
            x, objective = found.x[0], float(found.objective[0])
        if not (is_solved and leaks.any()):
            left = min(left, bound)
            continue
        j = int(leaks.argmax())
        above, below = lower.copy(), upper.copy()
        above[0, j], below[0, j] = math.ceil(point[j]), math.floor(point[j])
        heapq.heappush(nodes, (bound, -next(order), lower, below))
        heapq.heappush(nodes, (bound, -next(order), above, upper))
    return Found(x, objective, min(left, objective, *(node[0] for node in nodes)))
