"""Naming the limits that conflict within some scenarios."""

import numpy as np

from distsp.arrays import Ints
from distsp.certificate.culprit import with_own_bounds
from distsp.certificate.verdicts import Conflict
from distsp.problem.model import HELPER, CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.infeasible_subsystem import SIDES, infeasible_subsystem
from distsp.solvers.interface import SolverSettings
from distsp.transforms.restriction import restricted


def conflict_within(
    problem: CompiledProblem,
    scenarios: Ints,
    settings: SolverSettings,
    is_alone: bool = False,
    decided: int = 0,
) -> tuple[Conflict, ...]:
    """Empty if none was found. A scenario that `is_alone` has its own bounds, which others may have
    tightened. The root's first `decided` columns are fixed at a user's decision."""
    smaller, nodes = restricted(problem.plain_part(), scenarios)
    program = assemble(smaller, whole := Subtrees.whole(smaller.tree))
    program = with_own_bounds(problem, program, scenarios) if is_alone else program
    found = []
    for side, flags in zip(SIDES, infeasible_subsystem(program, settings) or (), strict=False):
        is_row, sign = side.startswith("row"), ">=" if side.endswith("lower") else "<="
        starts = whole.row_starts(smaller) if is_row else whole.column_starts(smaller)
        for at in np.flatnonzero(flags).tolist():
            stage = problem.stages[t := int(np.searchsorted(starts, at, "right")) - 1]
            names = stage.row_names if is_row else stage.column_names
            place, k = divmod(at - int(starts[t]), len(names))
            unit = (
                problem.row_units[t][k]
                if is_row
                else problem.column_units[problem.column_starts[t] + k]
            )
            first, end = problem.tree.first_scenarios(t, nodes[t][place] + np.arange(2))
            owners = scenarios[(scenarios >= first) & (scenarios < end)][
                : len(scenarios) * (problem.tree.counts[t] > 1)
            ]
            if not is_row and problem.scenario_bounds and end - first > 1:
                own = problem.scenario_bounds(t, np.arange(first, end))[side]
                if k < own.shape[1] and (own[:, k] != own[0, k]).any():
                    tightest = own[:, k].argmax() if side == "lower" else own[:, k].argmin()
                    owners = scenarios if is_alone else np.array([first + tightest])
            kind = "constraint" if is_row else "decision" if not t and k < decided else "bound"
            limit = float(getattr(program, side)[0, at] * unit) + 0.0
            labels = map(problem.scenario_name, owners.tolist())
            found.append(
                Conflict(kind, names[k].removeprefix(HELPER), sign, limit, t + 1, tuple(labels))
            )
    return tuple(sorted(found, key=lambda it: (it.stage, it.scenarios)))
