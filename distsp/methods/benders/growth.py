"""Solve small, then grow: a sample's optimum is near the whole problem's, and far cheaper.

Long steps cost a subproblem many pivots. They are taken on the sample, which hands on its centre
and all that holds for any scenario: its feasibility cuts and its duals.
"""

from dataclasses import replace
from typing import NamedTuple

from distsp.arrays import Floats, Ints
from distsp.certificate.certificate import Certificate
from distsp.context import Context
from distsp.transforms.sampling import Draw, sampled

GROWTH = 8  # of each sample over the one before
LEAST_ENTRIES = 1_000_000  # below which a sweep costs less than the master problems
MOST_STEPS = 30
# A sample's optimum misses the next one's by a share of what it has gained itself. A decrease
# well below that is not worth a step.
WORTHWHILE = 1 / 64
SAMPLES_SHARE = 0.25  # of a time limit


class Start(NamedTuple):
    centre: Floats
    step_length: float  # that the larger problem is likely to need
    feasibility_cuts: Floats
    shared_rows: Ints
    vertices: Floats  # of this rank's dual pool


def smaller(context: Context) -> Context | None:
    """The context of a sample to start from, if one is worth solving."""
    problem, scenarios = context.problem, context.problem.tree.scenarios
    size = max(scenarios // GROWTH, 2, context.comm.size)
    if problem.tree.stages != 2 or 2 * size > scenarios or problem.entries < LEAST_ENTRIES:
        return None
    if len(problem.stages[0].matrix.rows) * GROWTH >= len(problem.stages[1].matrix.rows) * size:
        return None  # its master problems would cost more than its sweeps save
    sample = replace(sampled(problem, Draw(size)), origin=None, scenario_bounds=None)
    return context._replace(problem=sample, certificate=Certificate(sample, context.comm))


def is_late(context: Context) -> bool:
    """Samples give no policy, so under a time limit they make way for a sweep of all scenarios."""
    timers = context.comm.timers
    return context.comm.any(
        timers.elapsed > SAMPLES_SHARE * (context.solver.deadline - timers.started)
    )
