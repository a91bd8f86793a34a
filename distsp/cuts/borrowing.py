"""LPs that differ only in their rows' limits share their feasible duals, so each one's solution
bounds all the others."""

from hashlib import sha256

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator
from distsp.problem.programs import Programs


def can_borrow_duals(programs: Programs) -> bool:
    vectors = programs.cost, programs.lower, programs.upper
    has_same_sides = all(
        (np.isinf(limits) == np.isinf(limits[:1])).all()
        for limits in (programs.row_lower, programs.row_upper)
    )
    return programs.matrix.is_shared and has_same_sides and all(len(v) == 1 for v in vectors)


def rows_in_common(batches: list[Programs], comm: Communicator) -> int:
    """The number of rows, if all LPs of all ranks can borrow from each other. Otherwise 0."""
    own = {(p.rows, _digest(p)) if can_borrow_duals(p) else (0, b"") for p in batches}
    every = {kind for theirs in comm.gather(own) for kind in theirs}
    return every.pop()[0] if len(every) == 1 else 0


def own_terms(programs: Programs, duals: Floats) -> Floats:
    """Of each member's bound under its own duals, the part that its limits and constant give."""
    lower, upper = _finite_limits(programs)
    return (duals * np.where(duals > 0, lower, upper)).sum(axis=1) + programs.constant[:, 0]


def best_lenders(programs: Programs, duals: Floats, rests: Floats) -> tuple[Ints, Floats]:
    """`rests` are the lenders' bounds less their own terms. For each member: the lender that gives
    it the best bound, and the terms to add to that one's rest."""
    lower, upper = _finite_limits(programs)
    terms = lower @ np.maximum(duals, 0.0).T + upper @ np.minimum(duals, 0.0).T + programs.constant
    terms = np.broadcast_to(terms, (programs.count, len(duals)))
    lenders = (terms + rests).argmax(axis=1)
    return lenders, terms[np.arange(programs.count), lenders]


def _finite_limits(programs: Programs) -> list[Floats]:
    """Verified duals are zero on a side that has no limit."""
    return [np.where(np.isinf(v), 0.0, v) for v in (programs.row_lower, programs.row_upper)]


def _digest(programs: Programs) -> bytes:
    sides = np.isinf(programs.row_lower[0]), np.isinf(programs.row_upper[0])
    arrays = programs.cost, programs.lower, programs.upper, *programs.matrix.entries, *sides
    return b"".join(sha256(array.tobytes()).digest() for array in arrays)
