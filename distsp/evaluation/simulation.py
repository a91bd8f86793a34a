"""Following a saved policy of cuts, which may be on other outcomes than it was trained on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.appraisal import scenario_costs
from distsp.certificate.certificate import Certificate
from distsp.context import Context
from distsp.cuts.links import links_of
from distsp.errors import InputError
from distsp.methods.portfolio.advice import require_suitable
from distsp.methods.sddp.cut_policy import CutPolicy, fits, with_saved_curvature
from distsp.parallel.communicator import Communicator
from distsp.parallel.memory import Room
from distsp.problem.model import CompiledProblem
from distsp.problem.scaling import in_units
from distsp.problem.units import Units
from distsp.run.driver import solver_settings
from distsp.run.options import Options

PATHS = 2000  # by default, which gives the mean to a twentieth of the standard deviation
STREAM = 3  # of the seed; a run's own paths have lower ones


def simulate(
    problem: CompiledProblem,
    cuts: Mapping[str, Floats],
    root: Floats,
    options: Options,
    comm: Communicator,
) -> tuple[Floats, bool]:
    """The costs of all scenarios and True, or where they are too many, of random paths."""
    require_suitable("sddp", problem, Room(comm.size))
    problem = in_units(problem, _saved_units(problem, cuts))
    links = links_of(problem)
    if not fits(cuts, links, with_curvature=False) or len(root) != problem.stages[0].columns:
        raise InputError(f"the saved policy is for other stages or states than {problem.name} has")
    context = Context(problem, comm, solver_settings(options, comm), Certificate(problem, comm))
    policy = CutPolicy(context, with_saved_curvature(cuts, links))
    policy.take_up(cuts)
    point = policy.master.point_at(root)
    if options.paths or not policy.tree:
        return policy.forward_pass(
            point, options.paths or PATHS, [options.seed, STREAM, 0]
        ).costs, False
    costs = np.concatenate(comm.gather(scenario_costs(problem, policy.unfold(point)[0])))
    return np.where(np.isnan(costs), np.inf, costs), True


def _saved_units(problem: CompiledProblem, cuts: Mapping[str, Floats]) -> Units | None:
    """The units that the cuts are in. The model may have gained or lost rows since."""
    if not (units := Units.from_arrays(cuts)):
        return None
    stages = problem.as_given.stages
    if len(units.columns) != sum(stage.columns for stage in stages):
        raise InputError(f"the saved policy is for other variables than {problem.name} has")
    rows = sum(stage.rows for stage in stages)
    return units if len(units.rows) == rows else replace(units, rows=np.ones(rows))
