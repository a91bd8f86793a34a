"""A first-stage decision, matched by name and checked."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.conflicts import conflict_within
from distsp.certificate.verdicts import told
from distsp.errors import InputError, suggestion
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey
from distsp.problem.tree import Lattice
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.interface import SolverSettings
from distsp.solvers.solver import Solver
from distsp.tolerances import FEASIBILITY, INTEGRALITY, RELATIVE_FEASIBILITY
from distsp.transforms.fixing import with_first_stage
from distsp.transforms.integer_rows import integer_rows, noise_of, rounding_of
from distsp.transforms.scaling import in_units, units_of


def root_vector(
    problem: CompiledProblem, values: Mapping[str, float], settings: SolverSettings
) -> Floats:
    """All of the root's columns. Those that the user did not declare take their best values."""
    names, root = problem.decision_names, problem.stages[0]
    for name in sorted(values.keys() - set(root.column_names), key=str):
        raise InputError(f"{name} is not a first-stage variable{suggestion(str(name), names)}")
    if missing := [name for name in names if name not in values]:
        raise InputError(f"the decision lacks {missing[0]} ({len(missing)} of {len(names)} values)")
    found = units_of(problem, Survey(problem))
    scaled = in_units(problem, found and replace(found, cap=np.inf))
    alone = replace(scaled, stages=scaled.stages[:1], tree=Lattice([[]]))
    units = scaled.column_units
    program, count = assemble(alone, Subtrees.whole(alone.tree)), len(names)
    given = np.array([values[name] for name in names]) / units[:count]
    lower, upper = program.lower.copy(), program.upper.copy()
    x = np.clip(
        np.where(root.integer[:count], given.round(), given), lower[0, :count], upper[0, :count]
    )
    if (
        is_off := np.abs(x - given)
        > INTEGRALITY * np.maximum(np.abs(given), 1.0) ** ~root.integer[:count]
    ).any():
        j = is_off.argmax()
        name, nearest = names[j], x[j] * units[j]
        raise InputError(
            f"{name} cannot be {values[name]:.10g}; the nearest value is {nearest:.10g}"
        )
    lower[0, :count] = upper[0, :count] = x
    if count < root.columns:
        rest = Solver(settings).solve(replace(program, lower=lower, upper=upper))
        if not np.isfinite(rest.objective[0]):
            decided = with_first_stage(alone, x, keeps_rows=True)
            conflict = conflict_within(decided, np.zeros(1, np.int64), settings, decided=count)
            raise InputError(
                f"the decision does not meet the first stage's constraints{told(conflict)}"
            )
        return rest.x[0] * units[: root.columns]
    activity = program.matrix.times(x[None])[0]
    size = program.matrix.absolute.times(abs(x[None]))[0]
    excess = np.maximum(program.row_lower[0] - activity, activity - program.row_upper[0])
    tolerance = FEASIBILITY * program.tolerance_scale + RELATIVE_FEASIBILITY * size
    rounding = rounding_of(program.matrix, x[None])[0] + noise_of(scaled, 0)
    if (is_broken := excess > np.where(integer_rows(alone, 0), rounding, tolerance)).any():
        i = is_broken.argmax()
        miss = excess[i] * (found.rows[i] if found else 1.0)
        raise InputError(f"the decision misses constraint {root.row_names[i]} by {miss:.3g}")
    return x * units[:count]
