"""The arrays that the kernel works in."""

from typing import NamedTuple

from distsp.kernels.arrays import Floats2, Indices

IS_MOVING, STEPS, IS_COLD = range(3)  # the rows of `figures`


class Work(NamedTuple):
    """Each has a column a lane. The unknowns are x, and then the rows' duals negated."""

    entries: Floats2  # off the diagonal
    factor: Floats2
    figures: Floats2
    curvature: Floats2  # the rest are by unknown, though some have no use for the rows
    stiffness: Floats2
    linear: Floats2  # c, and then −b
    point: Floats2
    gradient: Floats2  # of the Lagrangian without the bounds, and then Ax − b
    weights: Floats2  # the size of a column's reduced cost, and then one over that of a row's dual
    below: Floats2  # the distance from the lower bound
    above: Floats2
    z_lower: Floats2  # the lower bound's dual
    z_upper: Floats2
    guess: Floats2  # the predictor
    step: Floats2


class Plan(NamedTuple):
    """The pattern of the Newton system, and every operation of its factorisation."""

    firsts: Indices  # the two unknowns of each entry off the diagonal, which is given once
    seconds: Indices
    places: Indices  # of those entries in the factor
    pivots: Indices  # the unknowns in their order
    starts: Indices  # of each pivot's column in the factor, and then the factor's length
    unknowns: Indices  # of each number of the factor: its row
    targets: Indices  # where the product of each pair of a column's numbers is subtracted
