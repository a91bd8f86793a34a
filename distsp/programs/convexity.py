"""Refusing non-convex costs, for which no bound here would be valid."""

import scipy

from distsp.errors import InputError
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks, distinct_hessians
from distsp.problem.stage import StageTemplate
from distsp.programs.assemble import assemble_unweighted

# On a Hessian scaled to a unit diagonal: room for the rounding in a file's digits, no more.
EIGENVALUE_TOLERANCE = 1e-9


def require_convex(problem: CompiledProblem, ranks: Ranks) -> None:
    """Check each scenario's Hessian. Every part's Hessian is a positive combination of those."""
    require_convex_terms(problem)
    if not problem.is_quadratic:
        return
    tree = problem.tree
    varies = any("hessian" in stage.varying for stage in problem.stages)
    if not varies and all(map(_has_convex_diagonal, problem.stages)):
        return
    if varies and ranks.reduce(_each_stage_is_convex(problem, ranks), "min"):
        return
    if varies:
        problem.require_enumerable()
    for scenario in range(tree.scenarios if varies else 1):
        if varies:
            hessian = assemble_unweighted(problem.plain_part(), scenario).hessian.member(0)
        else:
            hessian = template_hessian(problem)
        if not is_positive_semidefinite(hessian):
            where = f" in scenario {problem.scenario_name(scenario)}" if varies else ""
            needed = "concave, as maximising needs" if problem.maximize else "convex"
            raise InputError(
                f"the quadratic objective of {problem.name} is not {needed}{where}; "
                "non-convex problems are not supported"
            )


def require_convex_terms(problem: CompiledProblem) -> None:
    for stage in problem.stages:
        if (stage.separable.weights < 0).any() or (stage.separable.rises < 0).any():
            needed = "concave, as maximising needs" if problem.maximize else "convex"
            raise InputError(
                f"an exponential or a kink in the objective of {stage.name} is not {needed}"
            )


def _has_convex_diagonal(stage: StageTemplate) -> bool:
    """The usual case, which needs no matrix."""
    return bool(
        ((stage.hessian.rows == stage.hessian.columns) & (stage.template.hessian >= 0)).all()
    )


def _each_stage_is_convex(problem: CompiledProblem, ranks: Ranks) -> bool:
    """At this rank's nodes."""
    for t, stage in enumerate(problem.stages):
        size = problem.column_starts[t + 1]
        for values in distinct_hessians(problem, t, ranks):
            lower = scipy.sparse.csc_matrix((values, tuple(stage.hessian)), (size, size))
            if not is_positive_semidefinite(
                scipy.sparse.csc_matrix(lower + scipy.sparse.tril(lower, -1).T)
            ):
                return False
    return True


def template_hessian(problem: CompiledProblem) -> "scipy.sparse.csc_matrix":
    size = problem.column_starts[-1]
    lower = sum(
        scipy.sparse.csc_matrix((stage.template.hessian, tuple(stage.hessian)), (size, size))
        for stage in problem.stages
    )
    return scipy.sparse.csc_matrix(lower + scipy.sparse.tril(lower, -1).T)


def is_positive_semidefinite(matrix: "scipy.sparse.csc_matrix") -> bool:
    diagonal = matrix.diagonal()
    positive = diagonal > 0
    if (diagonal < 0).any() or matrix[:, ~positive].count_nonzero():
        return False
    if matrix.count_nonzero() == positive.sum():
        return True
    from scipy.sparse.linalg import splu

    scaling = scipy.sparse.diags(diagonal[positive] ** -0.5)
    scaled = scaling @ matrix[positive][:, positive] @ scaling
    shifted = scipy.sparse.csc_matrix(
        scaled + EIGENVALUE_TOLERANCE * scipy.sparse.identity(scaled.shape[0])
    )
    try:
        # Diagonal pivots make this an LDLᵀ factorisation, whose D has the eigenvalues' signs.
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
