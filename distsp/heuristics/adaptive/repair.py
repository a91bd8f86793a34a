"""Repairing a first stage for which some scenario's LP has no solution."""

import numpy as np

from distsp.arrays import Floats
from distsp.heuristics.adaptive.heuristic import Pausable
from distsp.heuristics.adaptive.master import CentredMaster
from distsp.heuristics.adaptive.scenario_lps import Relaxation
from distsp.heuristics.adaptive.workspace import Workspace
from distsp.solvers.interface import MilpLimits

MOST_ROUNDS = 25  # the cuts are kept, so the next repair gets further
LIMITS = MilpLimits(gap=0.3, nodes=30)


def repaired(workspace: Workspace, root: Floats, is_rounded: bool = False) -> Pausable[Relaxation]:
    """The nearest first stage that meets the feasibility cuts, for as long as that gets new ones. A
    root that `is_rounded` may break its own rows too."""
    lps, none = workspace.lps, np.zeros(0, np.int64)
    point = lps.unsolved(root) if is_rounded else lps.at(root)
    for turn in range(MOST_ROUNDS * workspace.is_root_free):
        if point.value < np.inf or not (len(lps.failed) or (is_rounded and not turn)):
            break
        yield
        found = workspace.solve(CentredMaster(workspace, point.root, none).nearest(), LIMITS)
        if found.objective[0] == np.inf:
            break
        point = lps.at(found.x[0, : len(root)])
    if point.value < np.inf:
        workspace.starts.append(point.root)
    return point
