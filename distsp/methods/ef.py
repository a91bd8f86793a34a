"""The extensive form: the whole tree as one program, solved on the first rank."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from distsp import interrupts
from distsp.certificate.culprit import describe_infeasible, first_infeasible_scenario
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Infeasible, Unbounded
from distsp.errors import Breakdown, OutOfTime
from distsp.methods.method import Context, Method, Progress
from distsp.parallel.snapshot import Share
from distsp.problem.assemble import Subtrees, assemble
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.solvers.verify import OPTIMALITY

HUGE = 10**7  # entries, whose sorting alone takes about a second
MARGIN = 16.0  # between the solver's accuracy and the gap
FINEST = (
    2.0**-20
)  # of the first unit of cost, below which the costs would be too large to solve with


class ExtensiveForm(Method[None]):
    def __init__(self, context: Context) -> None:
        self._context = context
        idle = context.comm.size - 1
        self.description = "the extensive form" + (", on the first rank alone" if idle else "")

    @property
    def share(self) -> Share:
        problem, comm = self._context.problem, self._context.comm
        return Share(range(problem.tree.scenarios if comm.is_first else 0))

    def start(self) -> tuple[None, Progress]:
        certificate, run = self._context.certificate, self._context.solver
        unit = self._solve(math.inf)
        # An optimum that is tiny beside the costs is lost in the solver's tolerances.
        allowed = max(run.gap * abs(certificate.objective), run.abs_gap)
        wanted = allowed / (OPTIMALITY * MARGIN * self._context.problem.quantity_unit)
        gap = certificate.best_under_cap.capped - certificate.bound
        if gap > allowed and 0 < wanted < unit / MARGIN:
            with suppress(Breakdown):
                self._solve(2.0 ** math.floor(math.log2(max(wanted, unit * FINEST))))
        return None, Progress(is_done=True)

    def _solve(self, largest_unit: float) -> float:
        """Returns the unit of cost that the solver was given."""
        problem, comm = self._context.problem, self._context.comm
        policy, whole = Policy.blank(problem, self.share.scenarios), Subtrees.whole(problem.tree)
        status, bound, unit, cause = Status.FAILED, -math.inf, 0.0, ""
        with comm.within_time():
            build = partial(assemble, problem, whole) if comm.is_first else lambda: None
            is_huge = problem.total(lambda stage: len(stage.matrix.rows)) > HUGE
            program = interrupts.in_background(build) if is_huge else build()
        with comm.agreeing_on_errors():
            if program:
                earlier, unit = (
                    self._context.certificate.policy,
                    min(program.cost_unit, largest_unit),
                )
                effort = MilpLimits(starts=earlier.of_subtrees(whole) if earlier else None)
                found = Solver(self._context.solver).solve(
                    replace(program, cost_unit=unit), limits=effort
                )
                status, bound = Status(found.status[0]), float(found.bound[0])
                has_policy = math.isfinite(found.objective[0])
                if has_policy:
                    policy.fill(problem, whole, found.x)
                if status == Status.INFEASIBLE:
                    scenario = first_infeasible_scenario(
                        problem, [policy.scenarios], self._context.solver
                    )
                    cause = describe_infeasible(problem, scenario)
        status, bound, unit, cause = comm.broadcast((status, bound, unit, cause))
        if status == Status.INFEASIBLE:
            raise Infeasible(cause)
        if status == Status.UNBOUNDED:
            raise Unbounded
        if status == Status.FAILED:
            raise Breakdown("no route could solve the extensive form")
        self._context.certificate.offer_bound(bound)
        if comm.any(program and has_policy):
            self._context.certificate.offer_policy(policy)
        if status == Status.STOPPED:
            raise OutOfTime
        return unit

    def step(self, state: None) -> tuple[None, Progress]:
        return state, Progress(is_done=True)

    def certify(self, state: None) -> float:
        return 0.0
