"""Objectives that move in steps. A search may then drop each node that cannot gain a whole one."""

from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.programs.batch import Programs

SCALES = 2.0**10 * 10**3  # costs are tried as multiples of its inverse, in their unit


def objective_steps(programs: Programs) -> Floats:
    """For each member, a number of which its optimum less its constant is a multiple, or zero."""
    steps, scaled = np.zeros(programs.count), programs.cost * (SCALES / programs.cost_unit)
    whole = scaled.round()
    is_stepped: Any = (np.abs(scaled - whole) <= 1e-15 * np.abs(scaled)).all(axis=1)
    is_stepped &= (np.abs(scaled) < 2.0**45).all(axis=1)
    if is_stepped.any() and not whole[:, ~_is_whole_at_an_optimum(programs)].any():
        divisors = np.gcd.reduce(np.where(is_stepped[:, None], whole, 0).astype(np.int64), axis=1)
        steps[:] = divisors * (programs.cost_unit / SCALES)
    return steps


def _is_whole_at_an_optimum(programs: Programs) -> Bools:
    """The integers, and each other column whose limits are whole once those are: it has whole
    bounds, and entries of ±1 in rows that are otherwise whole."""
    rows, columns, values = programs.matrix.entries
    is_whole = programs.integer | (
        (programs.lower == programs.upper).all(axis=0) & ~_has_fraction(programs.lower)
    )
    is_other = ~is_whole[columns]
    is_rough = (values % 1 != 0).any(axis=0) | (is_other & (np.abs(values) != 1).any(axis=0))
    is_bad = np.bincount(rows, is_other + 2.0 * is_rough, programs.rows) > 1
    is_bad |= _has_fraction(programs.row_lower) | _has_fraction(programs.row_upper)
    is_spoilt = np.bincount(columns, is_bad[rows], programs.columns) > 0
    is_spoilt |= _has_fraction(programs.lower) | _has_fraction(programs.upper)
    return is_whole | ~is_spoilt


def _has_fraction(limits: Floats) -> Bools:
    return (limits != limits.round()).any(axis=0)
