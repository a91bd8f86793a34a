"""The interior-point method for two linear stages, with the Schur complement of Birge and Qi,
Computing block-angular Karmarkar projections with applications to stochastic programming.

Its work grows in proportion to a scenario's size where the factors stay sparse, as they do for time
series. Any iterate's duals give a cut, and the least cost under those cuts is the bound.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Floats, Ints, collapsed, side_by_side
from distsp.certificate.culprit import infeasibility
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Infeasible
from distsp.context import Context
from distsp.cuts.cut_pool import ONLY, tangents
from distsp.cuts.links import links_of
from distsp.cuts.master_problem import MasterProblem
from distsp.errors import Breakdown, Unsuitable
from distsp.methods.entry import Footprint, MethodEntry
from distsp.methods.interior.form import Form
from distsp.methods.interior.newton import Measures, Newton
from distsp.methods.interior.system import System
from distsp.methods.method import Method, Progress
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.memory import MeasuredRoom
from distsp.parallel.snapshot import Share, Snapshot
from distsp.parallel.tree_share import TreeShare
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import node_program, node_programs
from distsp.programs.batch import Programs
from distsp.programs.derived import with_rows
from distsp.sparse import SparseStack
from distsp.tolerances import FEASIBILITY
from distsp.transforms.presolve import presolved

MOST_SHARED = 5000  # first-stage columns, whose system is dense
NEARLY_FEASIBLE = 100 * FEASIBILITY  # the check allows more in a row with large terms
HARMLESS = 1e-8  # of the objective
PATIENCE = 15  # steps in which neither the complementarity nor a residual has halved
FINEST = 1e-13  # of the objective: a complementarity that is lost in rounding
CERTIFIED_FALL = 4  # in the complementarity between certificates, each of which costs about a step


@dataclass(frozen=True)
class InteriorState:
    """The iterate itself is too large to copy, and changes in place."""

    measures: Measures
    least: tuple[float, ...] = (math.inf,) * 3  # of the measures but the first, when last halved
    idle_steps: int = 0
    certified: float = math.inf  # the complementarity at the last certificate
    is_warm: bool = False  # from a run on other data. If it comes to a halt, a cold one follows.


class InteriorPoint(Method[InteriorState]):
    takes_other_data = True

    def __init__(self, context: Context) -> None:
        self._context, problem, comm, run = context, context.problem, context.comm, context.solver
        self._scenarios, width = TreeShare(problem.tree, comm).scenarios, problem.stages[0].columns
        self._nodes = np.array(self._scenarios, np.int64)
        with comm.within_time():
            self._master = MasterProblem(problem, links_of(problem), 1, comm, run)
            programs = _weighted(problem, self._nodes)
        self._form = Form(programs, width, comm)
        root = Form(replace(_root(problem), count=int(comm.is_first)), width, comm)
        needed = 8 * width * self._form.blocks.right.shape[1] * problem.tree.scenarios
        if MeasuredRoom(comm).lack(needed, is_spread=True) is not None:
            raise Unsuitable(f"ipm needs {needed / 1e9:.1f} GB of memory for so wide a first stage")
        self._own, self._root = System(self._form, width), System(root, width)
        self._newton = Newton(
            [self._own, self._root],
            problem.first_scenario[0].cost[0],
            programs.cost_unit / programs.quantity_unit,
            comm,
        )
        self.description = f"an interior point, with {width:,} first-stage variables to link"

    @property
    def share(self) -> Share:
        return Share(self._scenarios)

    def start(self) -> tuple[InteriorState, Progress]:
        self._offer_bound()  # by duals of zero, which later ones that overshoot are mixed with
        with np.errstate(all="ignore"):
            self._newton.start()
            return self._judged(InteriorState(self._newton.measure()))

    def step(self, state: InteriorState) -> tuple[InteriorState, Progress]:
        with np.errstate(all="ignore"), self._context.comm.timers.measure("solver"):
            self._newton.step()
            state, progress = self._judged(replace(state, measures=self._newton.measure()))
        return self.start() if state.is_warm and progress.is_done else (state, progress)

    def certify(self, state: InteriorState) -> float:
        comm, certificate = self._context.comm, self._context.certificate
        if not np.isfinite(state.measures).all():
            return 0.0
        objective, complementarity, residual, _ = state.measures
        is_feasible = residual <= NEARLY_FEASIBLE
        with comm.timers.measure("bound"), suppress(Breakdown):  # as a diverging iterate can cause
            self._offer_bound()
            if certificate.bound < objective - 1.5 * complementarity and is_feasible:
                self._offer_bound(is_trimmed=False)
        # A miss within the check's tolerance must not make a policy look better than the optimum.
        harmless = (
            HARMLESS * abs(objective) + (complementarity + self._context.solver.abs_gap) / 1000
        )
        if is_feasible and self._newton.priced_residual() <= harmless:
            with comm.timers.measure("incumbent"):
                self._context.offer_policy(self.policy())
        return 0.0

    def first_stage(self, state: InteriorState) -> Floats:
        return self._first_stage

    def policy(self) -> Policy:
        policy = Policy.blank(self._context.problem, self._scenarios)
        policy.decisions[0][:] = self._first_stage
        policy.decisions[1][:] = self._form.decisions(self._own.point)
        return policy

    def duals(self) -> Policy:
        """The iterate's, weighted by probability."""
        duals = Policy.of_rows(self._context.problem, self._scenarios)
        root, own = (it.form.duals(it.point, is_trimmed=False) for it in (self._root, self._own))
        duals.decisions[0][:] = self._context.comm.reduce(root.sum(axis=0))[: duals.widths[0]]
        duals.decisions[1][:] = own
        return duals

    def scenario_cuts(self, state: InteriorState) -> ScenarioCuts | None:
        problem, comm, x = self._context.problem, self._context.comm, self._first_stage
        weights = problem.tree.probabilities(1, self._nodes)
        with np.errstate(all="ignore"):
            cuts = self._form.cuts(x, self._own.point, is_trimmed=True)
            planes = tangents(x[None], cuts[:, 0], cuts[:, 1:]) / weights[:, None]
        planes[weights == 0] = 0.0  # such a scenario counts in no sum
        is_sound = not comm.any(not np.isfinite(planes).all())
        return ScenarioCuts(self._scenarios, planes) if is_sound else None

    def save(self, state: InteriorState | None, snapshot: Snapshot) -> None:
        problem, comm = self._context.problem, self._context.comm
        if state:
            root = comm.reduce(np.hstack(self._root.point).sum(axis=0))
            snapshot.keep(x=self._newton.x, root=root, shifts=self._newton.shifts)
            snapshot.keep(cuts=self._master.cuts.rows())
            snapshot.keep_by_node("point", problem.tree, 1, self._nodes, np.hstack(self._own.point))

    def restore(self, snapshot: Snapshot) -> InteriorState | None:
        points, widths = snapshot.by_node.get("point_2"), (self._own.width, self._root.width)
        if points is None or (points.shape[1] - 2, len(snapshot["root"])) != widths:
            return None
        self._newton.x, self._newton.shifts = snapshot["x"], tuple(snapshot["shifts"].tolist())
        self._root.put(np.arange(self._root.form.count), snapshot["root"][None])
        self._own.put(*snapshot.of_nodes("point", self._context.problem.tree, 1, self._nodes))
        if not snapshot.is_of_other_data:
            self._master.cuts.put_rows(snapshot["cuts"])
            return InteriorState(self._newton.measure())
        self._offer_bound()
        with np.errstate(all="ignore"):
            self._newton.recentre()
            return InteriorState(self._newton.measure(), is_warm=True)

    def _judged(self, state: InteriorState) -> tuple[InteriorState, Progress]:
        objective, *errors = measures = state.measures
        has_halved = [now < before / 2 for now, before in zip(errors, state.least, strict=True)]
        least = tuple(np.where(has_halved, errors, state.least).tolist())
        idle = 0 if any(has_halved) else state.idle_steps + 1
        gap, allowed = measures.complementarity, self._context.solver.allowed_gap(objective)
        is_due = gap < max(allowed, min(state.certified / CERTIFIED_FALL, abs(objective)))
        certified = gap if is_due else state.certified
        state = replace(state, least=least, idle_steps=idle, certified=certified)
        is_spent = gap < FINEST * abs(objective) or not np.isfinite(measures).all()
        is_done = is_spent or idle >= PATIENCE
        return state, Progress(*measures[2:], is_done=is_done, wants_certificate=is_due)

    @property
    def _first_stage(self) -> Floats:
        root = self._context.problem.first_scenario[0]
        return self._newton.x.clip(root.lower[0], root.upper[0])

    def _offer_bound(self, is_trimmed: bool = True) -> None:
        """Add the iterate's cut to the master problem."""
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate = self._context.certificate
        x, outgoing = self._first_stage, self._master.layout.outgoing
        cut = comm.reduce(self._form.cuts(x, self._own.point, is_trimmed).sum(axis=0))
        if np.isfinite(cut).all():  # one that is lower at x than an earlier one may yet prove more
            self._master.cuts.put(
                ONLY, ONLY, tangents(x[None, outgoing], cut[:1], cut[None, 1:][:, outgoing])
            )
        try:
            certificate.offer_bound(self._master.lowest().bound)
        except Infeasible:
            raise infeasibility(problem, [self._scenarios], run, comm) from None


def _weighted(problem: CompiledProblem, scenarios: Ints) -> Programs:
    """The second stage's programs, with their costs times their probabilities."""
    values, weights = problem.values(1, scenarios), problem.tree.probabilities(1, scenarios)
    weights = collapsed(weights[:, None]) if len(scenarios) else np.ones((1, 1))
    return replace(
        node_programs(problem, 1, values, len(scenarios)),
        cost=side_by_side(np.zeros((1, problem.stages[0].columns)), weights * values.cost),
        constant=weights * values.constant,
        cost_unit=problem.ordinary_cost / problem.tree.scenarios,
    )


def _root(problem: CompiledProblem) -> Programs:
    """The first stage's rows and bounds, as a block with only slacks of its own."""
    program = replace(node_program(problem, 0, 0), constant=problem.first_scenario[0].constant)
    n, every = program.columns, np.arange(program.columns)
    identity = SparseStack((n, n), every, every, np.ones((1, n)))
    return with_rows(program, identity, program.lower, program.upper)


def _unsupported(problem: CompiledProblem) -> str | None:
    if problem.tree.stages != 2 or problem.is_quadratic:
        return "needs two stages with linear costs"
    is_wide = problem.stages[0].columns > MOST_SHARED
    return f"takes at most {MOST_SHARED:,} first-stage variables" if is_wide else None


ENTRY = MethodEntry(
    lambda _, context: InteriorPoint(context),
    unsupported=_unsupported,
    presolve=presolved,
    footprint=Footprint(0, 100, 30),
)
