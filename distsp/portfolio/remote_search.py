"""What a helper process does for one of the concurrent solvers."""

from dataclasses import replace

from distsp.heuristics.kernel_search import search_kernel
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits, Solutions, SolverSettings, Watcher
from distsp.solvers.solver import Solver


def solve_whole(
    program: Programs, settings: SolverSettings, tries_kernel: bool, watcher: Watcher
) -> Solutions:
    """The extensive form's verified answer, perhaps from the start that a kernel search finds."""
    settings = replace(settings, isolates=False)
    start = search_kernel(program, settings, watcher) if tries_kernel else None
    return Solver(settings).solve(program, limits=MilpLimits(starts=start, watcher=watcher))
