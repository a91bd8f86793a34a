"""Duals from the interior-point method, for scenarios too large for the simplex method."""

import numpy as np

from distsp.certificate.certificate import Certificate
from distsp.context import Context
from distsp.errors import Breakdown, Unsuitable
from distsp.methods.interior.ipm import ENTRY, NEARLY_FEASIBLE, InteriorPoint
from distsp.methods.interior.structure import has_cheap_steps
from distsp.problem.stage import LARGE_NODE
from distsp.run.prices.partial_form import Optimum

# Complementarities, over the objective. A price needs far more digits of it than a bound does.
WANTED, ENOUGH = 1e-10, 1e-7


def interior_duals(context: Context) -> Optimum | None:
    """The duals of `ipm` without presolve, or None if it does not suit the problem or stops
    short."""
    problem, comm = context.problem, context.comm
    if (
        ENTRY.unsupported(problem)
        or len(problem.stages[1].matrix.rows) < LARGE_NODE
        or not has_cheap_steps(problem)
    ):
        return None
    best, least = None, ENOUGH
    try:
        method = InteriorPoint(context._replace(certificate=Certificate(problem, comm)))
        state, progress = method.start()
        while least > WANTED and not progress.is_done:
            state, progress = method.step(state)
            objective, complementarity, primal, _ = state.measures
            share = complementarity / max(
                abs(objective), problem.ordinary_cost * problem.quantity_unit
            )
            if share < least and primal <= NEARLY_FEASIBLE and np.isfinite(state.measures).all():
                best, least = Optimum(method.policy(), method.duals()), share
    except (Breakdown, Unsuitable):
        pass
    return best
