"""Confidence intervals from independent samples, after Mak, Morton and Wood, Monte Carlo bounding
techniques for determining solution quality in stochastic programs.

A sample's proven bound underestimates the optimum on average, and the decision's cost on the same
sample is unbiased. Their difference varies far less than either.
"""

from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.estimate import Interval
from distsp.errors import OutOfTime
from distsp.evaluation.costs import costs_after
from distsp.evaluation.statistics import interval_if_finite
from distsp.formats.source import Problem
from distsp.parallel.communicator import Communicator
from distsp.run.driver import solve
from distsp.run.log import Log
from distsp.run.options import Options
from distsp.run.preparation import prepare


@dataclass(frozen=True)
class Replications:
    """Intervals in the problem's own sense. One is None where some replication gave no figure."""

    count: int
    size: int
    bound: Interval | None  # of the samples' bounds: an estimate of a bound on the optimum
    objective: Interval | None  # of the decision
    gap: Interval | None  # from the decision to the optimum, in the objective's units
    optimum: tuple[float, float] | None


def replicate(source: Problem, root: Floats, options: Options, comm: Communicator) -> Replications:
    """Teams of ranks take the replications in turn, so the result does not depend on the ranks."""
    count, size = options.replications, options.sample
    assert count and size
    teams, figures, sign = min(comm.size, count), np.zeros((count, 2)), 0.0
    number = comm.rank * teams // comm.size
    with comm.team(number) as team, comm.agreeing_on_errors(reads_files=False):
        for replication in range(number, count, teams):
            comm.timers.news = "replication {} of {}", (replication + 1, count)
            problem = prepare(source, options, team, stream=replication + 1)
            bound, cost = solve(problem, options, team, Log(None)).certificate.bound, np.inf
            # With more stages, later decisions would see the sample that they are judged on.
            if problem.tree.stages == 2:
                try:
                    cost = float(costs_after(problem, root, options, team).mean())
                except OutOfTime:
                    cost = np.inf
            figures[replication], sign = (bound, cost) if team.is_first else 0.0, problem.sign
    bounds, costs = comm.reduce(figures).T
    lower, upper = (interval_if_finite(sign * values) for values in (bounds, costs))
    if not (lower and upper):
        return Replications(count, size, lower, upper, None, None)
    gap = interval_if_finite(np.maximum(costs - bounds, 0.0), is_one_sided=True)
    optimum = (lower.low, upper.high) if sign > 0 else (upper.low, lower.high)
    return Replications(count, size, lower, upper, gap, optimum)
