"""What each method takes. A refusal names the method to use; nothing is relaxed in silence."""

import numpy as np

from distsp.errors import InputError
from distsp.problem.independence import first_dependent_stage
from distsp.problem.model import MAX_SCENARIOS, Problem, count_text

SAMPLING = ("sddp", "sqdp")
CUTTING, SPLITTING = ("benders", *SAMPLING), ("dr", "dynamic")


def require_suitable(name: str, problem: Problem, ranks: int) -> None:
    if name not in CUTTING:
        problem.require_linear_rows()
    if name not in SPLITTING and problem.has_exponentials:
        problem.require_plain()
    if name in SAMPLING:
        _require_independent(name, problem)
    else:
        problem.require_enumerable(ranks)
    if name in (*CUTTING, "sd") and problem.tree.stages < 2:
        raise InputError(
            f"{problem.name} has one stage, which leaves nothing to cut; use --method ef"
        )
    if name in ("fwph", "sdm-alm") and (problem.is_quadratic or not problem.has_integers):
        raise InputError(f"{name} is for linear problems with integer variables; use --method ph")
    if name in ("aph", "sd", *SAMPLING, *SPLITTING) and problem.has_integers:
        raise InputError(
            f"{problem.name} has integer variables, which {name} does not take; "
            "use --method sdm-alm or benders"
        )
    if name == "benders" and problem.has_integers:
        _require_integers_for_benders(problem)
    if name == "sd":
        _require_fixed_recourse(problem)


def has_few_outcomes(problem: Problem) -> bool:
    widest = max(map(problem.distinct_nodes, range(problem.tree.stages)))
    return not problem.continuous_distribution and widest <= MAX_SCENARIOS


def has_integer_recourse(problem: Problem) -> bool:
    return any(stage.integer.any() for stage in problem.stages[1:])


def has_binary_state(problem: Problem) -> bool:
    root, state = problem.stages[0], problem.linking_columns[0]
    is_binary = root.integer & (root.template.lower > -1) & (root.template.upper < 2)
    return bool(is_binary[state].all())


def _require_independent(name: str, problem: Problem) -> None:
    if (t := first_dependent_stage(problem)) is not None:
        raise InputError(
            f"{name} needs independent stages, and the outcomes of {problem.stages[t].name} depend "
            "on earlier ones; use --method benders"
        )
    if not has_few_outcomes(problem):
        widest = count_text(max(map(problem.distinct_nodes, range(problem.tree.stages))))
        cause = (
            "continuous distributions"
            if problem.continuous_distribution
            else f"a stage of {widest} outcomes"
        )
        raise InputError(f"{problem.name} has {cause}; use --sample N to draw N a stage")


def _require_integers_for_benders(problem: Problem) -> None:
    if problem.has_quadratic_rows:
        raise InputError("integer variables and quadratic constraints cannot be combined")
    state = problem.linking_columns[0]
    if has_integer_recourse(problem) and not problem.stages[0].integer[state].all():
        name = problem.stages[0].column_names[state[np.argmin(problem.stages[0].integer[state])]]
        raise InputError(
            f"with integers after the first stage, benders needs a binary first stage, and {name} "
            "is continuous; use --method sdm-alm"
        )


def _require_fixed_recourse(problem: Problem) -> None:
    if problem.tree.stages != 2:
        raise InputError("sd is for two stages; use --method sddp or benders with --sample N")
    stage, start = problem.stages[1], problem.column_starts[1]
    is_own = stage.matrix.columns[stage.varying.get("matrix", np.zeros(0, np.int64))] >= start
    values = problem.values(1, np.arange(problem.tree.scenarios))
    is_fixed = all(
        (np.isinf(v) == np.isinf(v[0])).all() for v in (values.row_lower, values.row_upper)
    )
    if (
        len(stage.hessian.rows)
        or is_own.any()
        or {"cost", "lower", "upper"} & set(stage.varying)
        or not is_fixed
    ):
        raise InputError(
            "sd needs a linear recourse in which only right-hand sides and the first stage's "
            "coefficients are random; use --method benders with --sample N"
        )
