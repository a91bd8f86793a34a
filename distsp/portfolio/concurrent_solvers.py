"""Solvers that work on the extensive form side by side, each for one of the last ranks.

They get each other's policies, and those of the methods. The bound of a search that is still going
on is kept out of the certificate until it is needed, since a later policy could refute it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from distsp.arrays import Floats
from distsp.certificate.policy import Policy
from distsp.context import Context
from distsp.methods import ef
from distsp.methods.registry import EXTENSIVE_FORM
from distsp.portfolio.remote_search import solve_whole
from distsp.problem.model import CompiledProblem
from distsp.solvers.branching import has_big_m
from distsp.solvers.gurobi_seat import own_seat
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.remote import Call, RemoteSolve
from distsp.solvers.routes import routes
from distsp.timing import Timers
from distsp.tolerances import OPTIMALITY
from distsp.transforms.presolve import presolved

TITLES = {"highs": "HiGHS", "scip": "SCIP", "piqp": "PIQP", "gurobi": "Gurobi"}
BOUND, GAIN, IS_OVER, SECONDS, IS_SUSPECT = range(5)  # the columns of the solvers' news


def solvers_for(problem: CompiledProblem, run: SolverSettings) -> list[str]:
    """Their libraries, the likeliest first. A solver that the user has named is the only one."""
    kind = problem.has_integers, problem.is_quadratic
    other = "scip" if problem.has_integers else "piqp"
    first = "gurobi" if own_seat().has_spare else routes(run.name, *kind)[0].library
    return list(dict.fromkeys([first, routes(other, *kind)[0].library][: 1 + (run.name == "auto")]))


class ConcurrentSolvers:
    """Solvers of the extensive form, in helper processes. Its calls are collective unless they say
    otherwise."""

    def __init__(
        self, context: Context, solvers: Sequence[str], note: Callable[[str], None]
    ) -> None:
        self._context, self._note, comm = context, note, context.comm
        self.solvers = solvers
        self.solver_names = " and ".join(TITLES[name] for name in dict.fromkeys(solvers))
        self.size, self._hosts = len(solvers), range(comm.size - len(solvers), comm.size)
        self._own = comm.rank - self._hosts.start
        self._solve = self._new_solve(math.inf) if self._own >= 0 else None
        self._live, self._refined = set(range(len(solvers))), set[int]()
        self._bounds, self._are_suspect = np.full((2, len(solvers)), -math.inf)
        self._offered, self._suggested = math.inf, [math.inf] * len(solvers)  # objectives
        self._seconds, self._is_suspect, self.failure = 0.0, False, ""

    @property
    def is_over(self) -> bool:
        return not self._live

    @property
    def bound(self) -> float:
        """The best that no policy refutes."""
        return self._best_of(self._bounds)

    @property
    def has_begun(self) -> bool:
        """Whether this rank's solver has had any time."""
        return bool(self._solve and self._solve.seconds)

    @property
    def has_answer(self) -> bool:
        """Whether this rank's solver has an answer that should end the run."""
        answer = self._solve and self._solve.answer
        return bool(answer and answer.status[0] <= Status.UNBOUNDED)

    def run_after(self, seconds: float) -> None:
        """Pause this rank's solver for that long. It is no collective."""
        if self._solve:
            self._solve.run_after(seconds)

    def close(self) -> None:
        """End this rank's solver. It is no collective."""
        if solve := self._solve:
            self._solve = None
            solve.close()

    def meet(self) -> float:
        """Take the solvers' news, and give them the best policy. Returns the seconds that they have
        had since the last meeting."""
        comm, certificate, solve = self._context.comm, self._context.certificate, self._solve
        news, best = np.full((len(self.solvers), 5), -math.inf), solve and solve.best
        if solve:
            is_new = best and best[0] < min(self._offered, certificate.objective)
            is_over = solve.answer is not None or bool(solve.failure)
            gain = -best[0] if best and is_new else -math.inf
            news[self._own] = solve.bound, gain, is_over, solve.seconds, self._is_suspect
        news = comm.reduce(news, "max")
        live = sorted(self._live)
        self._bounds[live], self._are_suspect[live] = news[live, BOUND], news[live, IS_SUSPECT]
        if news[finder := int(news[:, GAIN].argmax()), GAIN] > -math.inf:
            self._offered = -news[finder, GAIN]
            self._offer(finder, best[1] if best else None)
        for k in live:
            if news[k, IS_OVER]:
                self._conclude(k)
        if not self._context.leaves_room(self.trusted_bound) and certificate.policy:
            self.settle()
        self._suggest()
        if self.bound > max(certificate.bound, self.trusted_bound) and self._live:
            who = TITLES[self.solvers[int(self._bounds.argmax())]]
            ef.Narrator(self._context, who).see(self.bound, math.inf)
        before, self._seconds = self._seconds, max(self._seconds, news[:, SECONDS].max())
        return float(self._seconds - before)

    def settle(self) -> None:
        """Offer the searches' bound, once no policy is likely to come and refute it."""
        self._context.certificate.offer_bound(self.trusted_bound, finder=EXTENSIVE_FORM)

    @property
    def trusted_bound(self) -> float:
        """With a big-M, only a finished search gets the second look that would show a leak."""
        return self._best_of(self._bounds[self._are_suspect <= 0])

    @cached_property
    def _whole(self) -> ef.WholeProgram:
        return ef.WholeProgram(presolved(self._context.problem))

    def _new_solve(self, largest_unit: float) -> RemoteSolve:
        def build() -> Call:
            program = self._whole.program
            self._is_suspect = bool(program.integer.any()) and has_big_m(program)
            program = replace(program, cost_unit=min(program.cost_unit, largest_unit))
            settings = replace(run, name=name, seed=seed, timers=Timers())
            return partial(solve_whole, program, settings, tries_kernel)

        problem, run, name = self._context.problem, self._context.solver, self.solvers[self._own]
        seed = self.solvers[: self._own].count(name)
        # Only a second solver can afford to start late, and only once.
        is_second = name == "scip" and run.name == "auto" and not problem.is_quadratic
        tries_kernel = is_second and not seed and largest_unit == math.inf
        return RemoteSolve(build, solve_whole.__module__, run.timers)

    def _best_of(self, bounds: Floats) -> float:
        objective = self._context.certificate.objective
        bounds = bounds[(bounds <= objective + OPTIMALITY * abs(objective)) & (bounds < math.inf)]
        return min(float(bounds.max(initial=-math.inf)), objective)

    def _offer(self, k: int, x: Floats | None) -> None:
        problem, comm = self._context.problem, self._context.comm
        certificate = self._context.certificate
        policy = Policy.blank(problem, range(0))
        if k == self._own and x is not None:
            program = self._whole.program
            x = np.where(program.integer, x.round(), x).clip(program.lower, program.upper)
            policy = self._whole.policy_of(x)
        certificate.offer_policy(policy.spread(problem, comm), EXTENSIVE_FORM)

    def _conclude(self, k: int) -> None:
        problem, comm = self._context.problem, self._context.comm
        certificate, solve = self._context.certificate, self._solve
        status, bound, x, unit, failure = Status.FAILED, -math.inf, None, 0.0, ""
        if k == self._own and solve:
            self._solve, failure = None, solve.failure
            if found := solve.answer:
                status, bound = Status(found.status[0]), float(found.bound[0])
                x = found.x[0] if math.isfinite(found.objective[0]) else None
                unit = self._whole.program.cost_unit
        told = comm.broadcast((status, bound, x is not None, unit, failure), self._hosts[k])
        status, self._bounds[k], has_policy, unit, failure = told
        self._live.remove(k)
        if status == Status.FAILED:
            self.failure = failure or "no route could solve the extensive form"
            self._note(f"{TITLES[self.solvers[k]]} has failed: {self.failure}")
            return
        ef.require_no_verdict(self._context, status, comm.share_of(problem.tree.scenarios))
        if has_policy:
            self._offer(k, x)
        certificate.offer_bound(self._best_of(self._bounds[[k]]), finder=EXTENSIVE_FORM)
        may_go_on = status != Status.STOPPED and k not in self._refined
        if may_go_on and (finer := ef.finer_unit(self._context, unit)):
            self._live.add(k)
            self._refined.add(k)
            self._solve = self._new_solve(finer) if k == self._own else self._solve

    def _suggest(self) -> None:
        problem, comm = self._context.problem, self._context.comm
        certificate = self._context.certificate
        if not (problem.has_integers and certificate.policy and self._context.has_gap):
            return
        for k in sorted(self._live):  # one that has shown a bound has its program
            if self._bounds[k] > -math.inf and certificate.objective < self._suggested[k]:
                self._suggested[k] = certificate.objective
                scenarios = range(problem.tree.scenarios * (k == self._own))
                whole = certificate.policy.redistributed(problem, scenarios, comm)
                if k == self._own and self._solve:
                    self._solve.suggest(self._whole.solution_of(whole)[0])
