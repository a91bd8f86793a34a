"""The arrays that the kernels work on. Each table has a row a scenario, or one row for all.

A scenario's own columns v and the first stage x obey equations Wv + Tx = b with duals y, and
*bounds* sign·v[column] + slope·x[partner] − s = limit, with slacks s ≥ 0 and duals z ≥ 0.
"""

from typing import NamedTuple

from distsp.kernels.arrays import Bools2, Bytes2, Floats2, Floats3, Indices


class Pattern(NamedTuple):
    starts: Indices
    indices: Indices


class Blocks(NamedTuple):
    by_column: Pattern  # of W, whose rows are in pivot order
    by_row: Pattern
    places: Indices  # of the entries by row, among those by column
    values: Floats2
    link_rows: Indices  # of T
    link_columns: Indices
    link_values: Floats2
    partners: Pattern  # of each column's bounds
    signs: Bytes2  # zero for a bound that a scenario lacks, which keeps s = 1 and z = 0
    slopes: Floats2
    limits: Floats2
    cost: Floats2
    right: Floats2
    is_fixed: Bools2  # such a column leaves no interior, so it never moves


class Vectors(NamedTuple):
    """An iterate, or a step."""

    v: Floats2
    y: Floats2
    s: Floats2
    z: Floats2


class Residuals(NamedTuple):
    costs: Floats2
    equations: Floats2
    bounds: Floats2


class Factor(NamedTuple):
    """With the bounds eliminated, a step solves LLᵀΔy + BΔx = u in each scenario, where
    LLᵀ = W·diag(diagonal)·Wᵀ."""

    by_row: Pattern  # of L, without its diagonal
    by_column: Pattern
    values: Floats2
    inverse_pivots: Floats2
    weights: Floats2  # z / s
    diagonal: Floats2
    border: Floats3  # L⁻¹B
