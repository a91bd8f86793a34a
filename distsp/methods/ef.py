"""The extensive form: the whole tree as one program, solved on the first rank."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from distsp import interrupts
from distsp.certificate.culprit import infeasibility
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Unbounded
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime
from distsp.methods.entry import Footprint, MethodEntry
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.presolve import presolved
from distsp.solvers.cumulative import Cumulative
from distsp.solvers.interface import MilpLimits, Status
from distsp.solvers.solver import Solver
from distsp.solvers.verify import OPTIMALITY

HUGE = 10**7  # entries, whose sorting alone takes about a second
MARGIN = 16.0  # between the solver's accuracy and the gap
FINEST = 2.0**-20  # of the first unit of cost; below that, costs would be too large to solve with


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
        allowed = run.allowed_gap(certificate.objective)
        wanted = allowed / (OPTIMALITY * MARGIN * self._context.problem.quantity_unit)
        gap = certificate.best_under_cap.capped - certificate.bound
        if certificate.policy and gap > allowed and 0 < wanted < unit / MARGIN:
            with suppress(Breakdown):
                self._solve(2.0 ** math.floor(math.log2(max(wanted, unit * FINEST))))
        return None, Progress(is_done=True)

    def _solve(self, largest_unit: float) -> float:
        """Offer the solver's answer. Returns the unit of cost that the solver was given."""
        problem, comm, run, certificate = self._context
        policy, whole = Policy.blank(problem, self.share.scenarios), Subtrees.whole(problem.tree)
        status, bound, unit, has_policy = Status.FAILED, -math.inf, 0.0, False
        with comm.within_time():
            build = partial(assemble, problem, whole) if comm.is_first else lambda: None
            is_huge = problem.total(lambda stage: len(stage.matrix.rows)) > HUGE
            program = interrupts.in_background(build) if is_huge else build()
        with comm.agreeing_on_errors():
            if program:
                earlier, unit = certificate.policy, min(program.cost_unit, largest_unit)
                start = earlier.of_subtrees(whole) if earlier else None
                if cumulative := program.integer.any() and Cumulative.of(program):
                    program = cumulative.program
                    start = None if start is None else cumulative.sums(start)
                limits = MilpLimits(starts=start)
                found = Solver(run).solve(replace(program, cost_unit=unit), limits=limits)
                x = cumulative.terms(found.x) if cumulative else found.x
                status, bound = Status(found.status[0]), float(found.bound[0])
                if has_policy := math.isfinite(found.objective[0]):
                    policy.fill(problem, whole, x)
        status, bound, unit, has_policy = comm.broadcast((status, bound, unit, has_policy))
        if status == Status.INFEASIBLE:
            raise infeasibility(problem, [policy.scenarios], run, comm)
        if status == Status.UNBOUNDED:
            raise Unbounded
        if status == Status.FAILED:
            raise Breakdown("no route could solve the extensive form")
        certificate.offer_bound(bound)
        if has_policy:
            certificate.offer_policy(policy)
        if status == Status.STOPPED:
            raise OutOfTime
        return unit

    def step(self, state: None) -> tuple[None, Progress]:
        return state, Progress(is_done=True)


ENTRY = MethodEntry(
    lambda _, context: ExtensiveForm(context),
    takes_integers=True,
    presolve=presolved,
    footprint=Footprint(0, 250, 50),
    is_serial=True,
)
