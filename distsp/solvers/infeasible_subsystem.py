"""An irreducible infeasible subsystem (IIS) of one program: limits of its rows and columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.programs.batch import Programs
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver

SIDES = "row_lower", "row_upper", "lower", "upper"
CHECKED = 200  # limits, up to which each one of the library's answer is shown to be needed


def infeasible_subsystem(program: Programs, settings: SolverSettings) -> list[Bools] | None:
    """Which limits of each of the SIDES it has. None if that was not found in time.

    HiGHS finds one where the relaxation is infeasible. A deletion filter does so for integers; see
    Chinneck, Feasibility and infeasibility in optimization.
    """
    program = program.without_objective()
    limits = np.concatenate([getattr(program, side)[0] for side in SIDES])
    ends = np.cumsum([program.rows, program.rows, program.columns])

    def is_infeasible(is_kept: Bools) -> bool:
        parts = zip(SIDES, np.split(limits, ends), np.split(is_kept, ends), strict=True)
        sides: dict[str, Any] = {side: _kept(side, *rest)[None] for side, *rest in parts}
        status = Solver(settings).solve(replace(program, **sides), [Status.INFEASIBLE]).status[0]
        return bool(status == Status.INFEASIBLE)

    is_kept = _crossed(program)
    if not is_kept.any():
        from distsp.solvers.backends.highs_subsystem import subsystem_by_highs

        is_kept = subsystem_by_highs(replace(program, integer=program.integer & False), settings)
        is_kept &= np.isfinite(limits)
    if is_kept.any() and is_infeasible(is_kept):
        size = int(is_kept.sum() <= CHECKED)
    elif is_infeasible(is_kept := np.isfinite(limits)):
        size = max(int(is_kept.sum()) // 2, 1)
    else:
        return None
    while size:  # runs of limits are dropped together, and then ever shorter ones
        kept = np.flatnonzero(is_kept)
        for run in np.split(kept, range(size, len(kept), size)):
            if settings.seconds_left <= 0:
                return np.split(is_kept, ends) if is_kept.sum() <= CHECKED else None
            is_kept[run] = False
            is_kept[run] = not is_infeasible(is_kept)
        size //= 2
    return np.split(is_kept, ends)


def _kept(side: str, limits: Floats, is_kept: Bools) -> Floats:
    return np.where(is_kept, limits, -np.inf if side.endswith("lower") else np.inf)


def _crossed(program: Programs) -> Bools:
    """The two limits of the first row or column that has no room."""
    rows, columns = program.row_lower[0] > program.row_upper[0], program.lower[0] > program.upper[0]
    is_first = np.cumsum(is_crossed := np.append(rows, columns)) * is_crossed == 1
    return np.concatenate([it for it in np.split(is_first, [program.rows]) for _ in range(2)])
