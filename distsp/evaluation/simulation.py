"""Following a saved policy of cuts, which may be on other outcomes than it was trained on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.certificate import Certificate
from distsp.context import Context
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import Point
from distsp.errors import InputError, suggestion
from distsp.formats.decisions import Decision
from distsp.methods.sddp.cut_policy import CutPolicy
from distsp.methods.sddp.saved_cuts import fits, with_saved_curvature
from distsp.methods.sddp.trajectories import MARGINAL, VALUE, Recorder
from distsp.parallel.communicator import Communicator
from distsp.parallel.memory import Room
from distsp.portfolio.advice import require_suitable
from distsp.problem.model import CompiledProblem
from distsp.problem.units import Units
from distsp.run.driver import solver_settings
from distsp.run.options import Options
from distsp.transforms.scaling import in_units

PATHS = 2000  # by default, which gives the mean to a twentieth of the standard deviation
STREAM = 3  # of the seed; a run's own paths have others
UNASKED_VALUES, MOST_VALUES = 2**22, 2**27  # that are kept of the paths, on every rank
TRAJECTORY_HEADER = "path", "stage", "name", "kind", "value"


@dataclass(frozen=True, eq=False)
class Simulation:
    """A policy's paths. Arrays are paths × stages, with NaN where there is no such value."""

    costs: Floats = field(repr=False)  # each path's objective
    _series: Mapping[tuple[str, str], Floats] = field(repr=False)

    @property
    def names(self) -> list[str]:
        """The variables and constraints that were recorded."""
        return list(dict.fromkeys(name for _, name in self._series))

    def values(self, name: str) -> Floats:
        """A variable's value."""
        return self._of(VALUE, name)

    def marginal_values(self, name: str) -> Floats:
        """How the objective from each stage on changes with a unit more of a state as it enters
        that stage, or with a unit more of a constraint's limit."""
        return self._of(MARGINAL, name)

    def _of(self, kind: str, name: str) -> Floats:
        if (kind, name) not in self._series:
            hint = suggestion(name, [own for its, own in self._series if its == kind])
            raise InputError(f"no {kind} of {name} was recorded{hint}; name it in record")
        return self._series[kind, name]


def trajectory_rows(simulation: Simulation) -> Iterator[tuple[int, int, str, str, float]]:
    for path in range(len(simulation.costs)):
        for (kind, name), table in simulation._series.items():
            stages = np.flatnonzero(~np.isnan(table[path]))
            for t, value in zip(stages.tolist(), table[path, stages].tolist(), strict=True):
                yield path + 1, t + 1, name, kind, value


def saved_policy(
    problem: CompiledProblem, decision: Decision, options: Options, comm: Communicator
) -> tuple[CutPolicy, Point]:
    """The cuts on this problem, and the first stage."""
    cuts = decision.cuts
    assert cuts
    if list(decision.values) != list(problem.decision_names):
        raise InputError(f"the saved policy is for other variables than {problem.name} has")
    require_suitable("sddp", problem, Room(comm.size))
    problem = in_units(problem, _saved_units(problem, cuts))
    links, root = links_of(problem), cuts["root"]
    if not fits(cuts, problem, links, False) or len(root) != problem.stages[0].columns:
        other = "other stages or states, or other nodes,"
        raise InputError(f"the saved policy is for {other} than {problem.name} has")
    context = Context(problem, comm, solver_settings(options, comm), Certificate(problem, comm))
    policy = CutPolicy(context, with_saved_curvature(cuts, links))
    policy.take_up(cuts)
    return policy, policy.master.point_at(root)


def simulate(policy: CutPolicy, root: Point, options: Options, history: Ints | None) -> Simulation:
    """Follow the paths of a history, or else random ones."""
    problem, paths = policy.context.problem, options.paths or PATHS
    paths, steps = (paths, len(policy.route())) if history is None else history.shape
    wanted: Sequence[str] | int = UNASKED_VALUES // (2 * paths * (steps + 1))
    recorder = Recorder(problem, policy.links, options.record.split() if options.record else wanted)
    if (size := len(recorder.names) * paths * (steps + 1)) > MOST_VALUES:
        raise InputError(
            f"the paths would have {size:,} values, and the limit is {MOST_VALUES:,}; record "
            "fewer names or paths"
        )
    for solver in policy.solvers:
        solver.keeps_duals = recorder.needs_duals
    seed = [options.seed, STREAM, 0]
    found = policy.forward_pass(root, paths, seed, recorder=recorder, history=history)
    series = dict(zip(recorder.names, found.series, strict=True))
    return Simulation(problem.sign * found.costs, series)


def _saved_units(problem: CompiledProblem, cuts: Mapping[str, Floats]) -> Units | None:
    """The units that the cuts are in. The model may have gained or lost rows since."""
    if not (units := Units.from_arrays(cuts)):
        return None
    stages = problem.as_given.stages
    if len(units.columns) != sum(stage.columns for stage in stages):
        raise InputError(f"the saved policy is for other variables than {problem.name} has")
    rows = sum(stage.rows for stage in stages)
    return units if len(units.rows) == rows else replace(units, rows=np.ones(rows))
