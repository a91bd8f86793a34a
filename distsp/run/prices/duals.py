"""The duals of a run that has ended, in the user's units and sense."""

import math
from dataclasses import replace

import numpy as np

from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.errors import Breakdown, InputError, OutOfTime, warn
from distsp.methods.registry import EXTENSIVE_FORM, entry_of
from distsp.parallel.memory import Room
from distsp.parallel.tree_share import owned_nodes
from distsp.portfolio.advice import size_obstacle
from distsp.problem.model import CompiledProblem
from distsp.run.prices.mixtures import whole_duals
from distsp.run.prices.partial_form import Optimum
from distsp.transforms.fixing import with_integers_fixed
from distsp.transforms.scaling import in_units


def require_duals(problem: CompiledProblem, method: str, room: Room) -> None:
    """Refuse now what would otherwise fail after the solve."""
    problem.require_plain("--duals")
    if problem.nested_risk or entry_of(method).own_sample:
        raise InputError(
            f"--duals does not go with {'--nested-risk' if problem.nested_risk else method}"
        )
    if obstacle := problem.why_not_enumerable(room.ranks):
        raise InputError(
            f"--duals needs the whole tree, and {obstacle}; "
            "`evaluate --record` gives a policy's marginal values"
        )
    if problem.is_quadratic and (obstacle := size_obstacle(EXTENSIVE_FORM, problem, room)):
        raise InputError(f"with quadratic costs, --duals solves the extensive form, and {obstacle}")


def duals_of(given: CompiledProblem, context: Context) -> Policy | None:
    """The duals, weighted by probability. The certificate is offered the optimum that they belong
    to. A failure is told, and leaves the run's own result as it is."""
    reason = "the run has no policy for the whole tree"
    try:
        if context.certificate.policy:
            with context.comm.timers.measure("bound"):
                return _duals(given, context)
    except OutOfTime:
        reason = "the time ran out"
    except Breakdown as failure:
        reason = str(failure)
    if context.comm.is_first:
        warn(f"there are no duals: {reason}")
    return None


def _duals(given: CompiledProblem, context: Context) -> Policy:
    problem, comm, run = context.problem, context.comm, context.solver
    certificate = context.certificate
    optimum = _optimum(context)
    found = certificate.offer_policy(optimum.policy, certificate.phases["policy"] or "")
    if problem.units and found.cost - found.capped > run.allowed_gap(found.cost) / 2:
        # It pays capped penalties, so its duals would be those of the cap.
        optimum = _optimum(
            context._replace(problem=in_units(given, replace(problem.units, cap=math.inf)))
        )
        found = certificate.offer_policy(optimum.policy, certificate.phases["policy"] or "")
    if comm.any(not all(np.isfinite(it).all() for it in optimum.duals.decisions)):
        raise Breakdown("no route could solve for them")
    scaled = zip(optimum.duals.decisions, problem.row_units, strict=True)
    return replace(optimum.duals, decisions=[problem.sign * y / units for y, units in scaled])


def _optimum(context: Context) -> Optimum:
    from distsp.run.prices.interior import interior_duals  # slow to load

    problem, comm, certificate = context.problem, context.comm, context.certificate
    assert certificate.policy
    policy = certificate.policy.spread(problem, comm)
    if problem.has_integers:
        nodes = [owned_nodes(problem.tree, t, policy.scenarios) for t in range(problem.tree.stages)]
        own = (policy.at(t, nodes[t])[:, stage.integer] for t, stage in enumerate(problem.stages))
        context = context._replace(problem=with_integers_fixed(problem, list(map(comm.table, own))))
    return interior_duals(context) or whole_duals(
        context, comm.broadcast(policy.decisions[0][:1])[0]
    )
