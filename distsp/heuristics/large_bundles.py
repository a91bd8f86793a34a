"""Large bundles: a first bound and policy from bundles of many scenarios, each searched briefly.

Such a bundle is a sample of the whole problem. So its first stage suits all scenarios, and the
bundles' bounds come near the optimum with no multipliers. It costs a few ordinary sweeps.
"""

from distsp.context import Context
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.search import PolicySearch
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import MilpLimits
from distsp.subproblems.adaptive_limits import AdaptiveLimits, MilpSettings
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.milp_oracle import MilpOracle

NAME = "large bundles"
COLUMNS = 700  # of a bundle; beyond that, a brief search falls behind
LEAST_SIZE, LEAST_COUNT = 4, 4  # fewer scenarios are no sample, and fewer bundles no decomposition
NODES, GAP = 200, 1e-3  # of a brief search, whose bound comes mostly from the cuts at its root
DEEP_SHARE = 0.04  # of the run's gap for a second search, so that little of it is left to the MILPs


def large_bundle_size(problem: CompiledProblem) -> int | None:
    """The scenarios of a bundle, or None where large bundles cannot pay."""
    if problem.tree.stages != 2:
        return None
    size = min(COLUMNS // max(problem.stages[1].columns, 1), problem.tree.scenarios // LEAST_COUNT)
    return size if size >= LEAST_SIZE else None


def try_large_bundles(size: int, context: Context) -> None:
    """Offer a bound and policies. The bundles are searched again, more deeply, only if closing
    the gaps of their own MILPs could close the run's."""
    problem, comm, run = context.problem, context.comm, context.solver
    certificate = context.certificate
    bundles = Bundles(problem, size, comm, run)
    oracle, search = MilpOracle(bundles), PolicySearch(context, bundles, NAME)
    policy_limits = AdaptiveLimits(bundles, MilpSettings(None, None, False), NODES)
    brief = MilpLimits(gap=max(GAP, run.gap / 4), nodes=NODES)
    for limits in (brief, MilpLimits(gap=run.gap * DEEP_SHARE, nodes=2 * NODES)):
        found, bound = oracle.bound(bundles.zeros(), limits)
        certificate.offer_bound(bound.value, finder=NAME)
        z = bundles.consensus.mean(found.points)
        guide = BundleGuide.of_oracle(bundles, oracle, z, oracle.milps.x)
        search.improve(guide, Budget(policy_limits.given(bound.value)))
        if not (certificate.policy and context.has_gap):
            return
        # No search can prove more of a bundle than its best known solution costs.
        best = found.costs.clip(None, bundles.costs_of(bundles.solutions_of(certificate.policy)))
        if context.leaves_room(bundles.consensus.expected(best)):
            return
