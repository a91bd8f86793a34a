"""The extensive form: the whole tree as one program, solved on the first rank."""

import math

from distsp.bounds.culprit import describe_infeasible, first_infeasible_scenario
from distsp.bounds.policy import Policy
from distsp.bounds.snapshot import Share
from distsp.bounds.verdicts import Infeasible, Unbounded
from distsp.errors import Breakdown, OutOfTime
from distsp.methods.method import Context, Method, Progress
from distsp.problem.assemble import Parts, assemble
from distsp.solvers.interface import Effort, Status
from distsp.solvers.solver import Solver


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
        problem, comm = self._context.problem, self._context.comm
        policy = Policy.blank(problem, self.share.scenarios)
        status, bound, cause = Status.FAILED, -math.inf, ""
        with comm.agreeing_on_errors():
            if comm.is_first:
                whole = Parts.whole(problem.tree)
                earlier = self._context.certificate.policy
                effort = Effort(starts=earlier.of_parts(whole) if earlier else None)
                found = Solver(self._context.solver).solve(assemble(problem, whole), effort=effort)
                status, bound = Status(found.status[0]), float(found.bound[0])
                if math.isfinite(found.objective[0]):
                    policy.fill(problem, whole, found.x)
                if status == Status.INFEASIBLE:
                    scenario = first_infeasible_scenario(
                        problem, [policy.scenarios], self._context.solver
                    )
                    cause = describe_infeasible(problem, scenario)
        status, bound, cause = comm.broadcast((status, bound, cause))
        if status == Status.INFEASIBLE:
            raise Infeasible(cause)
        if status == Status.UNBOUNDED:
            raise Unbounded
        if status == Status.FAILED:
            raise Breakdown("no route could solve the extensive form")
        self._context.certificate.offer_bound(bound)
        self._context.certificate.offer_policy(policy)
        if status == Status.STOPPED:
            raise OutOfTime
        return None, Progress(is_done=True)

    def step(self, state: None) -> tuple[None, Progress]:
        return state, Progress(is_done=True)

    def certify(self, state: None) -> float:
        return 0.0
