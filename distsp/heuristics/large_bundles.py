"""A first bound and policy from large bundles, each searched only briefly.

A bundle of many small scenarios is a sample of the whole problem. So its first stage suits them
all, and the bundles' bounds come near the optimum with no prices. It costs a few ordinary sweeps.
"""

from distsp.certificate.certificate import Certificate
from distsp.certificate.policy import Policy
from distsp.errors import OutOfTime
from distsp.problem.model import CompiledProblem
from distsp.solvers.interface import MilpLimits, SolverSettings
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.milp_oracle import IntegerOracle, OracleSettings

COLUMNS = 700  # of a bundle; beyond that, a brief search falls behind
LEAST_SIZE, LEAST_COUNT = 4, 4  # of the bundles
NODES, GAP = 200, 1e-3
NEAR = 1.25  # times the run's gap: a miss by which a second, deeper try is worth its time


def opening_size(problem: CompiledProblem) -> int | None:
    """Scenarios a bundle, or None where an opening cannot pay."""
    if problem.tree.stages != 2:
        return None
    size = min(COLUMNS // max(problem.stages[1].columns, 1), problem.tree.scenarios // LEAST_COUNT)
    return size if size >= LEAST_SIZE else None


def open_with(size: int, main: IntegerOracle, solver: SolverSettings) -> None:
    """Hands what it finds to the main oracle's certificate."""
    problem, comm = main.bundles.problem, main.bundles.comm
    found = Certificate(problem, comm)
    large = IntegerOracle(OracleSettings(size, nodes=NODES), problem, comm, solver, found)
    brief = MilpLimits(gap=max(GAP, solver.gap / 4), nodes=NODES)
    deeper = MilpLimits(gap=solver.gap / 25, nodes=2 * NODES)
    try:
        for effort in (brief, deeper):
            consensus = large.bundles.mean(large.alone(effort).points)
            large.certify(consensus, is_last=False, is_thorough=effort is deeper)
            if not solver.gap < found.gap < NEAR * solver.gap:
                break
    except OutOfTime:
        _hand_over(found, large.bundles, main)
        raise
    _hand_over(found, large.bundles, main)


def _hand_over(found: Certificate, source: Bundles, main: IntegerOracle) -> None:
    target, certificate = main.bundles, main.incumbent.certificate
    certificate.offer_bound(found.bound)
    if not found.policy:
        return
    comm, (roots, leaves) = target.comm, found.policy.decisions
    starts = (bundles.bundling.scenario_starts[bundles.starts] for bundles in (source, target))
    policy = Policy.blank(target.problem, target.scenarios)
    policy.decisions[0][:] = comm.broadcast(roots)
    policy.decisions[1][:] = comm.redistribute(leaves, *starts)
    certificate.offer_policy(policy)
    main.incumbent.adopt()
