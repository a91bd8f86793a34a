"""In words: why a run has ended with a gap, and which of its coefficients are extreme."""

import math

from distsp.certificate.certificate import Certificate
from distsp.certificate.gap import GapTarget
from distsp.methods.portfolio.advice import advice
from distsp.methods.registry import entry_of
from distsp.parallel.memory import Room
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey, extreme_ranges

UNDECIDED = (
    "the problem is unbounded if it is feasible, and neither a policy nor a proof of infeasibility "
    "was found"
)
SOLVER_ACCURACY = 1e-7  # of the objective's terms


def gap_left(
    name: str,
    problem: CompiledProblem,
    certificate: Certificate,
    target: GapTarget,
    survey: Survey,
    obstacle: str,
    room: Room,
) -> str:
    """The cause of a run that has converged. An `obstacle` is a failure that ended it."""
    difference, ranges = certificate.objective - certificate.bound, survey.ranges()
    if estimate := certificate.estimate:
        more = "--sample" if entry_of(name).own_sample else "--paths"
        return (
            f"the policy was only simulated, to within {estimate.high - estimate.mean:.3g}, so "
            f"there is no gap; a larger {more} narrows the estimate"
        )
    is_noise = difference * math.ulp(1.0) <= SOLVER_ACCURACY * certificate.rounding
    reachable = f"--abs-gap {2 * max(difference, target.in_reach(certificate)):.1g}"
    if is_noise and target.is_unresolved(certificate):
        kinds = [kind for kind in ("costs", "quadratic costs", "constants") if kind in ranges]
        named = ", and ".join(f"{kind} reach {ranges[kind].largest}" for kind in kinds)
        return (
            f"double precision resolves this objective only to {certificate.rounding:.1g}, since "
            f"{named}; make those smaller, or ask for {reachable}"
        )
    others = advice(problem, room, name, must_be_exact=True)
    if obstacle:
        return obstacle + others
    if is_noise:
        return f"the gap is down to the solvers' accuracy; ask for {reachable}"
    if certificate.objective == math.inf:
        return "its steps have come to rest without a policy that passes the check" + others
    if certificate.bound == -math.inf:
        return "its steps have come to rest without multipliers that prove a bound" + others
    if entry_of(name, problem).has_duality_gap:
        return f"integers leave it a duality gap, or a better policy was missed{others}"
    extreme = "".join(f", perhaps as {text}" for text in extreme_ranges(ranges)[:1])
    return f"its steps no longer narrow the gap{extreme}{others}"
