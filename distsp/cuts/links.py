"""What passes from each stage to the next: the state, and the curvature of its cost-to-go.

If ½ sᵀCs can be taken out of a stage's cost, leaving it convex, then the parent can pay that term
itself. Affine cuts on what is left are quadratic cuts on the cost-to-go. With C = αI this is the
method of Guigues's SQDP; with C = 0 it is Benders'. A cost that is convex only together with its
parent's needs a negative C.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from distsp.arrays import Bools, Floats, Ints
from distsp.errors import InputError, Unsuitable
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import distinct_hessians
from distsp.problem.states import local_columns, states_of
from distsp.programs.convexity import is_positive_semidefinite
from distsp.sparse import SparseStack

SAFETY = 1 - 1e-9  # on a computed modulus, for the rounding in an eigenvalue
FLAT = 1e-10  # of the largest curvature


@dataclass(frozen=True)
class Link:
    """What passes into one stage."""

    state: Ints  # the earlier path columns that this stage or a later one uses
    curvature: SparseStack  # C, over the state
    modulus: float = 0.0

    @property
    def diagonal(self) -> Floats:
        rows, columns, values = self.curvature.entries
        return np.bincount(rows, values[0] * (rows == columns), len(self.state)).astype(float)


def link_of(state: Ints, squares: Floats, modulus: float = 0.0) -> Link:
    """A modulus is in the user's units, whose `squares` are zero where it does not apply."""
    at = np.flatnonzero(squares) if modulus else state[:0]
    diagonal = SparseStack((len(state), len(state)), at, at, modulus * squares[None, at])
    return Link(state, diagonal, modulus)


def links_of(problem: CompiledProblem, modulus: float | None = 0.0) -> list[Link]:
    """A link into each stage, and then the one out of the last. A modulus of None stands for each
    stage's largest."""
    *states, last = states_of(problem)
    links, modulus = [link_of(last, np.zeros(0))], 0.0 if problem.cycle else modulus
    for t, state in reversed(list(enumerate(states))):
        links.append(_link(problem, t, state, links[-1], modulus))
    if problem.cycle and not links[-1 - problem.cycle.stage].curvature.is_empty:
        name = problem.stages[problem.cycle.stage].name
        raise Unsuitable(f"the cycle starts at {name}, whose cost must then be convex on its own")
    return links[::-1]


def has_convex_stages(problem: CompiledProblem) -> bool:
    with suppress(Unsuitable):
        return not problem.is_quadratic or bool(links_of(problem))
    return False


def without_stages_to_cut(problem: CompiledProblem) -> str | None:
    return "needs two stages, or there is nothing to cut" if problem.tree.stages < 2 else None


def _link(
    problem: CompiledProblem, t: int, state: Ints, following: Link, modulus: float | None
) -> Link:
    stage, count, largest = problem.stages[t], len(state), np.inf
    if not len(stage.hessian.rows) and following.curvature.is_empty:
        return _with_modulus(stage.name, state, np.zeros(count), 0.0, modulus)
    is_curved, units = np.ones(count, bool), problem.column_units[state]
    for hessian in _hessians(problem, t, state, following):
        if not is_positive_semidefinite(hessian):
            if "hessian" in stage.varying or not t:
                raise Unsuitable(
                    f"the cost of {stage.name} is convex only together with other stages' random "
                    "costs, which cuts cannot follow"
                )
            return Link(state, SparseStack.of(_remaining_curvature(hessian, count)))
        if modulus != 0 and count:
            remaining = _remaining_curvature(hessian, count)
            is_curved &= remaining.diagonal() > FLAT * hessian.diagonal().max()
            for_user = scipy.sparse.csc_matrix(
                scipy.sparse.diags(1 / units) @ remaining @ scipy.sparse.diags(1 / units)
            )
            largest = min(largest, _largest_modulus(for_user, is_curved))
    largest = largest if is_curved.any() else 0.0
    return _with_modulus(stage.name, state, is_curved * units**2, largest, modulus)


def _with_modulus(
    name: str, state: Ints, squares: Floats, largest: float, given: float | None
) -> Link:
    if given and len(state) and given * SAFETY > largest:
        raise InputError(
            f"--modulus {given:g} is too large: the cost of {name} proves only {largest:.7g}, and "
            "a larger one could give a wrong bound"
        )
    modulus = min(SAFETY * largest, np.inf if given is None else given) if len(state) else 0.0
    return link_of(state, squares, modulus)


def _hessians(problem: CompiledProblem, t: int, state: Ints, following: Link) -> Iterator[Any]:
    """The distinct Hessians of a stage's nodes, with the term that each pays for its children."""
    stage, columns = problem.stages[t], local_columns(problem, t, state)
    shape, paid = (len(columns),) * 2, following.curvature
    out = np.searchsorted(columns, following.state)
    extra = scipy.sparse.csc_matrix((paid.values[0], (out[paid.rows], out[paid.columns])), shape)
    pattern = tuple(np.searchsorted(columns, index) for index in stage.hessian)
    for values in distinct_hessians(problem, t):
        lower = scipy.sparse.csc_matrix((values, pattern), shape)
        yield scipy.sparse.csc_matrix(lower + scipy.sparse.tril(lower, -1).T + extra)


def _remaining_curvature(hessian: Any, count: int) -> Any:
    """The curvature in the first columns once the others adapt freely: the Schur complement."""
    own, cross = hessian[:count, :count], hessian[count:, :count]
    if not cross.count_nonzero():
        return own
    rest = hessian[count:, count:]
    curved = np.flatnonzero(rest.diagonal() > 0)
    cross = cross[curved].toarray()
    inverse = np.linalg.pinv(rest[curved][:, curved].toarray(), 1e-14, hermitian=True)
    return scipy.sparse.csc_matrix(own.toarray() - cross.T @ inverse @ cross)


def _largest_modulus(curvature: Any, is_curved: Bools) -> float:
    block = curvature[is_curved][:, is_curved]
    if block.count_nonzero() == block.shape[0]:
        return float(block.diagonal().min(initial=np.inf))
    eigenvalues: Floats = np.linalg.eigvalsh(block.toarray())
    return max(float(eigenvalues[0] - 1e-14 * len(eigenvalues) * eigenvalues[-1]), 0.0)
