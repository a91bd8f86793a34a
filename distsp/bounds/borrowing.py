"""LPs that differ only in their rows' limits share their feasible duals, so each one's solution
bounds all the others."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.problem.programs import Programs
from distsp.solvers.interface import Solutions


def can_borrow_duals(programs: Programs) -> bool:
    vectors = programs.cost, programs.lower, programs.upper
    has_same_sides = all(
        (np.isinf(limits) == np.isinf(limits[:1])).all()
        for limits in (programs.row_lower, programs.row_upper)
    )
    return programs.matrix.is_shared and has_same_sides and all(len(v) == 1 for v in vectors)


def borrowed_bounds(programs: Programs, solved: Ints, found: Solutions) -> tuple[Ints, Floats]:
    """For each member: the best lender, as a place in `solved`, and what to add to its bound."""
    terms = np.zeros((programs.count, len(solved))) + programs.constant
    for limits, duals in (
        (programs.row_lower, np.maximum(found.duals, 0.0)),
        (programs.row_upper, np.minimum(found.duals, 0.0)),
    ):
        rows = np.flatnonzero((limits != limits[:1]).any(axis=0))
        terms += limits[:, rows] @ duals[:, rows].T
    changes = terms - terms[solved, np.arange(len(solved))]
    lenders = (found.bound + changes).argmax(axis=1)
    return lenders, changes[np.arange(programs.count), lenders]
