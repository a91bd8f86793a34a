"""A good first solution of a MILP, from the few integers that its relaxation uses.

This is the first step of Angelelli, Mansini and Speranza, Kernel search: a general heuristic for
the multi-dimensional knapsack problem. It suits designs, in which few of many choices are taken.
"""

import math
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, SolverSettings, Status, Watcher
from distsp.solvers.solver import Solver
from distsp.solvers.wide_integers import suits_scip

UNUSED = 1e-6  # above the lower bound
LARGEST_KERNEL = 0.5  # of the integers: a larger one is about as hard as the whole


class _SolutionsOnly(Watcher):
    """A kernel's bound says nothing of the whole program."""

    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    def see(self, bound: float, objective: float, x: Floats | None = None) -> None:
        if x is not None:
            self._watcher.see(-math.inf, objective, x)


def search_kernel(program: Programs, settings: SolverSettings, watcher: Watcher) -> Floats | None:
    """The best solution at the root of the kernel's search, as one row."""
    settings, anything = replace(settings, name="highs"), list(Status)
    relaxed = replace(program, integer=np.zeros_like(program.integer))
    lowest = Solver(settings, diagnose=False).solve(relaxed, anything)
    least = np.ceil(program.lower)
    is_out = program.integer & (lowest.x <= least + UNUSED)
    integers = program.integer.sum()
    if lowest.status[0] != Status.OPTIMAL or integers - is_out.sum() > LARGEST_KERNEL * integers:
        return None
    kernel = replace(program, upper=np.where(is_out, least, program.upper))
    settings = replace(settings, name="scip") if suits_scip(kernel) else settings
    limits = MilpLimits(nodes=1, is_optional=True, watcher=_SolutionsOnly(watcher))
    found = Solver(settings, diagnose=False).solve(kernel, anything, limits=limits)
    if not math.isfinite(found.objective[0]):
        return None
    watcher.see(-math.inf, float(found.objective[0]), found.x[0])  # presolve alone tells nothing
    return found.x
