"""The arrays that the kernels work on. Each table has a row a scenario, or one row for all.

A scenario's own columns v and the first stage x obey equations Wv + Tx = b with duals y, and
*bounds* sign·v[column] + slope·x[partner] − s = limit, with slacks s ≥ 0 and duals z ≥ 0.
"""

from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats

Indices = np.ndarray[Any, np.dtype[np.uint32]]  # unsigned, which spares Numba a test for each


class Pattern(NamedTuple):
    starts: Indices
    indices: Indices


class Blocks(NamedTuple):
    by_column: Pattern  # of W, whose rows are in pivot order
    by_row: Pattern
    places: Indices  # of the entries by row, among those by column
    values: Floats
    link_rows: Indices  # of T
    link_columns: Indices
    link_values: Floats
    partners: Pattern  # of each column's bounds
    signs: Any  # zero for a bound that a scenario lacks, which keeps s = 1 and z = 0
    slopes: Floats
    limits: Floats
    cost: Floats
    right: Floats
    is_fixed: Bools  # such a column leaves no interior, so it never moves


class Vectors(NamedTuple):
    """An iterate, or a step."""

    v: Floats
    y: Floats
    s: Floats
    z: Floats


class Residuals(NamedTuple):
    costs: Floats
    equations: Floats
    bounds: Floats


class Factor(NamedTuple):
    """With the bounds eliminated, a step solves LLᵀΔy + BΔx = u in each scenario, where
    LLᵀ = W·diag(diagonal)·Wᵀ."""

    by_row: Pattern  # of L, without its diagonal
    by_column: Pattern
    values: Floats
    inverse_pivots: Floats
    weights: Floats  # z / s
    diagonal: Floats
    border: Floats  # L⁻¹B
