"""Checking a solver's answers against the program, without trusting the solver."""

from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, by_column
from distsp.programs.batch import Programs
from distsp.solvers.interface import Solutions, Status
from distsp.sparse import SparseStack
from distsp.tolerances import (
    DUAL_FEASIBILITY,
    FAR,
    FEASIBILITY,
    INTEGRALITY,
    OPTIMALITY,
    REACH,
    RELATIVE_FEASIBILITY,
)

VERIFIED_ENTRIES = 2**15  # so that the many temporaries stay in the cache


class DualBound(NamedTuple):
    value: Floats  # -inf where the duals prove nothing
    slack: Floats  # how much of the distance to the objective is due to negligible reduced costs


def rows_hold(
    matrix: SparseStack, x: Floats, lower: Floats, upper: Floats, tolerance_scale: float | Floats
) -> Bools:
    """Whether each member's rows hold at its x."""
    activity, size = matrix.times(x), matrix.absolute.times(np.abs(x))
    tolerance = FEASIBILITY * tolerance_scale + RELATIVE_FEASIBILITY * size
    return np.all((activity >= lower - tolerance) & (activity <= upper + tolerance), axis=1)


def verify(programs: Programs, solutions: Solutions) -> None:
    """Compute objectives and bounds in place, and demote each claim of optimality that fails."""
    step = max(16, VERIFIED_ENTRIES // (programs.columns + 1))
    if programs.count <= step:
        _verify(programs, solutions)
        return
    for start in range(0, programs.count, step):
        members = slice(start, min(start + step, programs.count))
        own = solutions.take(members)
        own.x, own.duals = by_column(own.x), by_column(own.duals)
        _verify(programs.take(np.arange(members.start, members.stop)).by_column(), own)
        solutions.x[members], solutions.duals[members] = own.x, own.duals


def _verify(programs: Programs, solutions: Solutions) -> None:
    status, x = solutions.status, solutions.x
    is_finite = np.isfinite(x).all(axis=1) & np.isfinite(solutions.duals).all(axis=1)
    x[~is_finite], solutions.duals[~is_finite] = 0.0, 0.0
    np.clip(x, programs.lower, programs.upper, out=x)
    has_integers = programs.integer.any()
    if has_integers:
        rounded = np.where(programs.integer, np.round(x), x)
        is_finite &= (np.abs(rounded - x) <= INTEGRALITY).all(axis=1)
        x[:] = rounded + 0.0
    claimed = status == Status.OPTIMAL
    feasible = is_finite & (claimed | (status == Status.STOPPED))
    feasible &= rows_hold(
        programs.matrix, x, programs.row_lower, programs.row_upper, programs.tolerance_scale
    )
    feasible &= (programs.lower <= programs.upper).all(axis=1)
    curvature = programs.hessian.times(x) if programs.is_quadratic else np.zeros((1, 1))
    terms = (programs.cost + curvature / 2) * x
    constant = programs.constant[:, 0]
    objective = terms.sum(axis=1)
    solutions.objective[:] = np.where(feasible, objective + constant, np.inf)
    if has_integers:  # only the search tree proves this bound; `integer_audit` tests it
        solutions.bound += constant
    else:
        bound = dual_bound(programs, x, curvature, solutions.duals)
        solutions.bound[:] = np.where(claimed, bound.value + constant, -np.inf)
        allowed = (
            OPTIMALITY * (np.abs(terms).sum(axis=1) + programs.cost_unit * programs.quantity_unit)
            + bound.slack
        )
        status[claimed & ~(np.abs(objective - bound.value) <= allowed)] = Status.INACCURATE
    status[claimed & ~feasible] = Status.FAILED


def dual_bound(programs: Programs, x: Floats, curvature: Floats, duals: Floats) -> DualBound:
    """Weak duality: minimise the Lagrangian, linearised at x, over the columns' bounds."""
    reach = REACH * np.maximum(np.abs(x).max(axis=1, keepdims=True), programs.quantity_unit)
    row_limit = np.where(duals > 0, programs.row_lower, programs.row_upper)
    is_noise = np.abs(duals) <= DUAL_FEASIBILITY * programs.cost_unit
    dropped = np.isinf(row_limit) | (is_noise & (np.abs(row_limit) > FAR * reach))
    duals[dropped], row_limit[dropped] = 0.0, 0.0  # any duals are valid, so these are too
    reduced = programs.cost + curvature - programs.matrix.transposed_times(duals)
    size = np.abs(programs.cost) + np.abs(curvature) + programs.cost_unit
    size = size + programs.matrix.absolute.transposed_times(np.abs(duals))
    negligible = np.abs(reduced) <= DUAL_FEASIBILITY * size
    corner = np.where(reduced > 0, programs.lower, programs.upper)
    out_of_reach = negligible & (np.abs(corner) > FAR * reach)
    corner = np.where(out_of_reach, x - np.sign(reduced) * reach, corner)
    value = (duals * row_limit).sum(axis=1) + (reduced * corner - curvature * x / 2).sum(axis=1)
    return DualBound(value, (reduced * np.where(negligible, x - corner, 0.0)).sum(axis=1))
