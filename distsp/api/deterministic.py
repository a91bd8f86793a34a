"""qcsc."""

import math

import numpy as np
from numpy.typing import ArrayLike

from distsp import clock
from distsp.errors import InputError
from distsp.methods.qcsc import VARIANTS, CuttingPlanes, Domain, Minimum, Oracle
from distsp.run.options import COUNT, POSITIVE, TOLERANCE, Kind
from distsp.solvers.interface import SolverSettings
from distsp.solvers.routes import release_threads


def qcsc(
    oracle: Oracle,
    start: ArrayLike,
    modulus: float = 0.0,
    *,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    radius: float | None = None,
    method: str = "qcsc",
    gap: float = 1e-6,
    abs_gap: float = 1e-6,
    max_iterations: int = 1000,
    time_limit: float | None = None,
) -> Minimum:
    """Minimise a function that stays convex when modulus/2 · ‖x‖² is taken from it.

    `oracle(x)` gives its value and a subgradient. The methods `kelley` and `bundle` ignore the
    modulus. This runs on the calling process alone.
    """
    method = Kind.one_of(VARIANTS).checked(method, "method")
    try:
        x = np.array(start, float)
        limits = [np.array(np.broadcast_to(side, x.shape), float) for side in (lower, upper)]
    except (TypeError, ValueError):
        raise InputError("start must be a vector, and lower and upper must fit it") from None
    if x.ndim != 1 or not x.size or not np.isfinite(x).all() or not (limits[0] <= limits[1]).all():
        raise InputError("start must be a vector of finite numbers, and lower at most upper")
    seconds = math.inf if time_limit is None else POSITIVE.checked(time_limit, "time_limit")
    settings = SolverSettings(
        gap=TOLERANCE.checked(gap, "gap"),
        abs_gap=TOLERANCE.checked(abs_gap, "abs_gap"),
        deadline=clock.now() + seconds,
    )
    ball = None if radius is None else POSITIVE.checked(radius, "radius")
    curvature = TOLERANCE.checked(modulus, "modulus") * (method == "qcsc")
    planes = CuttingPlanes(oracle, Domain(limits[0], limits[1], ball), curvature, settings)
    try:
        return planes.run(x, method == "bundle", COUNT.checked(max_iterations, "max_iterations"))
    finally:
        release_threads()
