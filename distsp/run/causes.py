"""In words: why a run has ended with a gap, and which of its coefficients are extreme."""

import math

from distsp.certificate.certificate import Certificate
from distsp.certificate.gap import GapTarget
from distsp.methods.registry import METHODS, entry_of
from distsp.parallel.memory import Room
from distsp.portfolio.advice import advice
from distsp.problem.model import CompiledProblem
from distsp.problem.ranges import Survey, extreme_ranges

UNDECIDED = (
    "the problem is unbounded if it is feasible, and neither a policy nor a proof of infeasibility "
    "was found"
)
RAY = "the objective improves without limit along a feasible ray"
ONLY_SIMULATED = "; that there is a feasible policy was seen on simulated paths, and not proven"
EXCEEDED = "its policies exceed a constraint on integers by little more than its rounding"
UNBOUNDED_NODE = (
    "some node's cost falls without limit, and under --nested-risk that leaves open whether the "
    "problem is unbounded; give its variables bounds"
)
SOLVER_ACCURACY = 1e-7  # of the objective's terms


def unproven_paths(name: str, certificate: Certificate) -> str:
    """The warning that goes with a first stage from sampled paths, or nothing."""
    is_sampled = name in METHODS and entry_of(name).samples_paths
    if not is_sampled or certificate.first_stage is None or certificate.objective < math.inf:
        return ""
    return "the first stage is not proven to have recourse on every path"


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
    if certificate.first_stage is not None and not (obstacle or certificate.policy):
        clauses = _of_sampling(name, problem, certificate), unproven_paths(name, certificate)
        if clauses[0]:
            return "; ".join(filter(None, clauses))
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


def _of_sampling(name: str, problem: CompiledProblem, certificate: Certificate) -> str:
    estimate, entry = certificate.estimate, entry_of(name)
    if certificate.objective < math.inf:
        return "the bound has levelled off, and the objective is that of an inner approximation"
    if estimate:
        is_apart = problem.has_integers and estimate.low > certificate.bound
        return (
            f"the policy was only simulated, to within {estimate.high - estimate.mean:.3g}, so "
            f"there is no gap; a larger {'--sample' if entry.own_sample else '--paths'} narrows "
            "the estimate"
            + "; cuts can leave a duality gap unless all states are binary"
            * is_apart
        )
    if not entry.samples_paths:
        return ""
    if problem.nested_risk:
        return "the bound has levelled off, and no simulation can estimate a nested risk"
    return "the bound has levelled off, but the policy fails on some paths"
