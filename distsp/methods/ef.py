"""The extensive form: the whole tree as one program, solved on the first rank."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from distsp import interrupts
from distsp.arrays import Floats
from distsp.certificate.culprit import infeasibility
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Unbounded
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime
from distsp.methods.entry import Footprint, MethodEntry
from distsp.methods.method import Method, Progress
from distsp.parallel.snapshot import Share
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.solvers.interface import MilpLimits, Status, Watcher
from distsp.solvers.solver import Solver
from distsp.tolerances import OPTIMALITY
from distsp.transforms.presolve import presolved

HUGE = 10**7  # entries, whose sorting alone takes about a second
MARGIN = 16.0  # between the solver's accuracy and the gap
FINEST = 2.0**-20  # of the first unit of cost; below that, costs would be too large to solve with


class WholeProgram:
    """The extensive form as a solver gets it, and the way between its solutions and the policies of
    the problem before presolve."""

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem, self._whole = problem, Subtrees.whole(problem.tree)
        self.program = assemble(problem, self._whole)

    def solution_of(self, policy: Policy) -> Floats:
        return policy.presolved(self._problem).of_subtrees(self._whole)

    def policy_of(self, x: Floats) -> Policy:
        policy = Policy.blank(self._problem, range(self._problem.tree.scenarios))
        policy.fill(self._whole, x)
        return policy.postsolved(self._problem)


class Narrator(Watcher):
    """Shows a solver's figures in the log, as they move."""

    def __init__(self, context: Context, who: str = "the solver") -> None:
        self._timers, self._sign, self._who = context.comm.timers, context.problem.sign, who
        self._bound = -math.inf

    def see(self, bound: float, objective: float, x: Floats | None = None) -> None:
        self._bound = self._bound if x is not None else bound
        figures = [
            f"{name} {self._sign * value:.10g}"
            for name, value in (("bound", self._bound), ("objective", objective))
            if math.isfinite(value)
        ]
        if figures:
            self._timers.news = "{} has {}, not yet checked", (self._who, " and ".join(figures))


def require_no_verdict(context: Context, status: Status, scenarios: range) -> None:
    """Raise what a solver has proven of the extensive form. Collective."""
    problem, comm, run = context.problem, context.comm, context.solver
    if status == Status.INFEASIBLE:
        raise infeasibility(problem, [scenarios], run, comm)
    if status == Status.UNBOUNDED:
        raise Unbounded
    if status == Status.FAILED:
        raise Breakdown("no route could solve the extensive form")


def finer_unit(context: Context, unit: float) -> float | None:
    """An optimum that is tiny beside the costs is lost in the solver's tolerances. This is then
    the unit of cost for a second solve."""
    problem, run, certificate = context.problem, context.solver, context.certificate
    allowed = run.allowed_gap(certificate.objective)
    wanted = allowed / (OPTIMALITY * MARGIN * problem.quantity_unit)
    gap = certificate.best_under_cap.capped - certificate.bound
    if certificate.policy and gap > allowed and 0 < wanted < unit / MARGIN:
        return float(2.0 ** math.floor(math.log2(max(wanted, unit * FINEST))))
    return None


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
        if unit := finer_unit(self._context, self._solve(math.inf)):
            with suppress(Breakdown):
                self._solve(unit)
        return None, Progress(is_done=True)

    def _solve(self, largest_unit: float) -> float:
        """Offer the solver's answer. Returns the unit of cost that the solver was given."""
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate, scenarios = self._context.certificate, self.share.scenarios
        policy, earlier = Policy.blank(problem.unpresolved, range(0)), certificate.policy
        earlier = earlier and earlier.redistributed(problem, scenarios, comm)
        status, bound, unit, has_policy = Status.FAILED, -math.inf, 0.0, False
        with comm.within_time():
            build = partial(WholeProgram, problem) if comm.is_first else lambda: None
            is_huge = problem.entries > HUGE
            whole = interrupts.in_background(build) if is_huge else build()
        with comm.agreeing_on_errors():
            if whole:
                unit = min(whole.program.cost_unit, largest_unit)
                start = whole.solution_of(earlier) if earlier else None
                limits = MilpLimits(starts=start, watcher=Narrator(self._context))
                found = Solver(run).solve(replace(whole.program, cost_unit=unit), limits=limits)
                status, bound = Status(found.status[0]), float(found.bound[0])
                if has_policy := math.isfinite(found.objective[0]):
                    policy = whole.policy_of(found.x)
        status, bound, unit, has_policy = comm.broadcast((status, bound, unit, has_policy))
        require_no_verdict(self._context, status, scenarios)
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
