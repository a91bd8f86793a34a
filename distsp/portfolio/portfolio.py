"""`auto`: methods and solvers that take turns by their measured progress, for one certificate.

The first guess starts alone. Others get a turn once it has run for long, or looks set to, and the
one with the best course gets most of the time. A step is one of a method's, or a wait for the
concurrent solvers.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import compress

from distsp import clock, interrupts
from distsp.arrays import Floats
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime, Unsuitable
from distsp.methods.branching.teams import Teams
from distsp.methods.method import Method, Progress
from distsp.methods.registry import entry_of
from distsp.parallel.snapshot import Share, Snapshot
from distsp.portfolio.candidate import Build, Candidate
from distsp.portfolio.choice import Choice
from distsp.portfolio.entrants import Entrant, entrants_of, spare_ranks
from distsp.portfolio.first_bound import has_cheap_mean_value_bound, offer_mean_value_bound
from distsp.portfolio.scheduler import Scheduler
from distsp.solvers.mean_value import mean_value_solve
from distsp.solvers.remote import NO_HELPER
from distsp.solvers.side_solve import SideSolve

POLL_SECONDS, ROUND_SECONDS, LONGEST_WAIT = 0.02, 0.1, 0.5
CUT_SHORT = "cut short"


class Portfolio(Method[bool]):
    """All that it learns is with its entrants, so its state says only that it has started."""

    takes_other_data = True

    def __init__(
        self, choice: Choice, context: Context, build: Build, note: Callable[[str], None]
    ) -> None:
        self._choice, self._context, self._build, comm = choice, context, build, context.comm
        self._entrants = first, *_ = entrants_of(choice, context, note)
        self._concurrent = {it: it.concurrent for it in self._entrants if it.concurrent}
        self._spare = spare_ranks(self._entrants, context)
        leaders = [0, comm.size - self._spare] if self._spare else [0]
        self._teams = Teams(context, leaders, lasts=True)
        self._scheduler = Scheduler(
            self._entrants, context, note, choice.is_timed, bool(self._spare)
        )
        self._keeper = None if first.concurrent else first  # of the state that a run file gets
        self._brief_end = clock.now() + first.record.least_seconds
        self._paused_at = math.inf
        self._mean_value: SideSolve | None = None
        self._centre: Floats | None = None
        self._stepped: Entrant | None = None  # the method that took the last step
        self._finisher, self._obstacles = "", list[str]()  # the latter of all that have ended
        if first.concurrent:
            self.description = f"the extensive form, by {first.concurrent.solver_names}"
            return
        with self._teams.apart(), suppress(*[Unsuitable] * bool(choice.rivals)):
            self._prepare(first)  # if that fails, its turn will pass to a rival
        own = first.candidate
        self.description = comm.broadcast(own.method.description if own else "")

    @property
    def name(self) -> str:
        """The method that the run is credited to."""
        return self._finisher or self._scheduler.leader.name

    @property
    def state_owner(self) -> str:
        return self._keeper.name if self._keeper else self.name

    @property
    def provisional_bound(self) -> float:
        return max((it.trusted_bound for it in self._concurrent.values()), default=-math.inf)

    @property
    def relaxed_root(self) -> Floats | None:
        roots = (it.candidate.method.relaxed_root for it in self._entrants if it.candidate)
        return next((it for it in roots if it is not None), None)

    @property
    def share(self) -> Share:
        problem, comm, keeper = self._context.problem, self._context.comm, self._keeper
        if keeper and not entry_of(keeper.name, problem).samples_paths:
            return keeper.candidate.method.share if keeper.candidate else Share(range(0))
        return Share(comm.share_of(problem.tree.scenarios))

    def start(self) -> tuple[bool, Progress]:
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate = self._context.certificate
        is_own = self._choice.is_brief or entry_of(self._choice.name, problem).samples_paths
        is_wanted = self._choice.is_timed and not is_own and certificate.bound == -math.inf
        if is_wanted and has_cheap_mean_value_bound(problem):
            with comm.timers.measure("bound"):
                self._mean_value = mean_value_solve(problem, comm, run)
                self.collect(waits=False)
            return True, Progress(wants_certificate=False, can_be_cut_short=True)
        return self.step(True)

    def step(self, state: bool) -> tuple[bool, Progress]:
        scheduler, progress = self._scheduler, Progress()
        if self._paused_at < math.inf:
            scheduler.resume(self._paused_at)
            self._paused_at = math.inf
        try:
            if scheduler.is_due:
                scheduler.review()
            if scheduler.live and (stepping := scheduler.stepping()):
                progress = self._advance(stepping)
            elif scheduler.live:
                progress = self._wait(scheduler.current)
        except OutOfTime:
            self._settle()
            raise
        if not scheduler.live and self._obstacles and all(self._obstacles):
            self._settle()
            raise Breakdown(self._obstacles[0])
        return state, replace(progress, is_done=not scheduler.live, wants_certificate=False)

    def certify(self, state: bool) -> float:
        """The run is ending."""
        try:
            with self._teams.apart():
                for candidate in self._in_front():
                    candidate.certify()
            self._lift()
        finally:
            self._settle()
        return 0.0

    def collect(self, waits: bool) -> None:
        if self._mean_value and self._mean_value.is_over(waits):
            offer_mean_value_bound(self._mean_value, self._context)
            self._mean_value = None

    def pause(self) -> None:
        """Solvers that have ranks of their own go on."""
        self._paused_at = min(self._paused_at, self._context.comm.timers.elapsed)
        for concurrent in () if self._spare else self._concurrent.values():
            concurrent.run_after(math.inf)

    def certificate_seconds(self) -> float:
        return sum(it.certificate_seconds for it in self._in_front()) + POLL_SECONDS

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        kept = Snapshot()
        if self._keeper and self._keeper.candidate:
            self._keeper.candidate.save(kept)
        self._teams.keep_first(kept, snapshot)

    def restore(self, snapshot: Snapshot) -> bool | None:
        with self._teams.apart():
            if own := self._entrants[0].candidate:
                own.restore(snapshot)
        return self._context.comm.any(own and own.has_started) or None

    def centre_at(self, root: Floats) -> bool:
        self._centre, own = root, self._entrants[0].candidate
        return self._context.comm.any(own and own.method.centre_at(root))

    def close(self) -> None:
        if self._mean_value:
            self._mean_value.close()
        for entrant in self._scheduler.live:
            entrant.close()

    def _in_front(self) -> list[Candidate]:
        scheduler = self._scheduler
        front = (it for it in scheduler.live if it in (scheduler.current, scheduler.leader))
        return [it.candidate for it in front if it.candidate]

    def _prepare(self, entrant: Entrant) -> None:
        if not (entrant.candidate or self._teams.own):
            context = self._teams.context
            if entrant.is_brief:  # within its heuristics, HiGHS heeds a limit but no cancelling
                end = min(self._brief_end, context.solver.deadline)
                context = context._replace(solver=replace(context.solver, deadline=end))
            entrant.candidate = Candidate(entrant.name, context, self._build)
            if self._centre is not None:
                entrant.candidate.method.centre_at(self._centre)

    def _wait(self, entrant: Entrant) -> Progress:
        """Wait until the solvers have news for the certificate, or their turn is over."""
        certificate = self._context.certificate
        before, end = (certificate.bound, certificate.objective), self._scheduler.now + LONGEST_WAIT
        for other, concurrent in self._concurrent.items():
            concurrent.run_after(0.0 if other is entrant else math.inf)
        while True:
            clock.sleep(POLL_SECONDS)
            self._context.comm.timers.add_communication(POLL_SECONDS)  # no rank would shorten it
            _, is_late, busy = self._agree(0.0)
            self._meet(busy)
            if is_late and self._context.has_gap:
                raise OutOfTime
            if (
                is_late
                or self._scheduler.is_due
                or self._scheduler.now > end
                or before != (certificate.bound, certificate.objective)
            ):
                return Progress(can_be_cut_short=True, is_waiting=True)

    def _advance(self, entrant: Entrant) -> Progress:
        comm = self._context.comm
        certificate = self._context.certificate
        scheduler = self._scheduler
        before, began = certificate.objective, clock.now()
        end = self._brief_end if entrant.is_brief else began + scheduler.allowance(entrant)
        progress, obstacle, bound = Progress(), "", -math.inf
        for other, concurrent in self._concurrent.items():
            concurrent.run_after(scheduler.wait_of(other, entrant))

        def is_cancelled() -> bool:
            return clock.now() > end or any(
                concurrent.has_answer for concurrent in self._concurrent.values()
            )

        with self._teams.apart():
            if not self._teams.own:
                progress, obstacle = self._try(entrant, is_cancelled)
                bound = entrant.candidate.certificate.own_bound if entrant.candidate else bound
        if self._spare:
            progress, obstacle, bound = comm.broadcast((progress, obstacle, bound))
            self._lift()
        seconds, is_late, busy = self._agree(clock.now() - began)
        allowed = self._context.solver.allowed_gap(certificate.objective)
        entrant.record.add(seconds, bound, before - certificate.objective, allowed)
        entrant.is_mostly_serial = progress.is_mostly_serial
        if progress.is_preparing:
            entrant.record.extend_trial()
        if entrant is scheduler.leader or self._keeper not in scheduler.live:
            self._keeper = entrant
        if not self._context.has_gap:
            self._finisher = entrant.name
        self._meet(busy)
        if obstacle == CUT_SHORT and is_late:
            raise OutOfTime
        if entrant in scheduler.live and obstacle == CUT_SHORT:
            scheduler.cut_short(entrant, seconds)
            self._keeper = None if self._keeper is entrant else self._keeper
        elif entrant in scheduler.live and (obstacle or progress.is_done):
            self._end(entrant, obstacle)
        return replace(progress, can_be_cut_short=progress.can_be_cut_short or bool(obstacle))

    def _try(self, entrant: Entrant, is_cancelled: Callable[[], bool]) -> tuple[Progress, str]:
        """The step's progress, and what has stopped it, if anything."""
        progress, obstacle = Progress(), ""
        try:
            with interrupts.cancelled_when(is_cancelled):
                self._prepare(entrant)
                assert entrant.candidate
                self._hand_over(entrant, entrant.candidate)
                began, progress = clock.now(), entrant.candidate.advance()
                while self._spare and self._goes_on(progress, began):
                    progress = entrant.candidate.advance()
        except OutOfTime:
            return progress, CUT_SHORT
        except (Breakdown, Unsuitable) as error:
            obstacle = str(error)
        # A solve that was stopped can look like a failure, or like the end of all progress.
        if (obstacle or progress.is_done) and self._teams.context.comm.any(is_cancelled()):
            return Progress(), CUT_SHORT
        return progress, obstacle

    def _goes_on(self, progress: Progress, began: float) -> bool:
        """Quick steps follow each other with no word to the spare ranks, which answer slowly
        since they share their cores with the solvers."""
        team = self._teams.context
        is_over = clock.now() > began + ROUND_SECONDS or team.solver.seconds_left <= 0
        return team.has_gap and not (progress.is_done or team.comm.any(is_over))

    def _hand_over(self, entrant: Entrant, candidate: Candidate) -> None:
        """As a method's turn begins, it gets the cuts of the one before."""
        before, self._stepped = self._stepped, entrant
        if before and before is not entrant and before.candidate:
            before.candidate.teach(candidate)

    def _agree(self, seconds: float) -> tuple[float, bool, list[Entrant]]:
        """The longest of the ranks' seconds, whether time is up, and the solvers that have
        begun."""
        comm, run = self._context.comm, self._context.solver
        own = [seconds, comm.timers.elapsed, run.seconds_left <= 0]
        own += [concurrent.has_begun for concurrent in self._concurrent.values()]
        seconds, self._scheduler.now, is_late, *begun = comm.reduce(own, "max").tolist()
        return seconds, bool(is_late), list(compress(self._concurrent, begun))

    def _meet(self, busy: list[Entrant]) -> None:
        certificate, scheduler = self._context.certificate, self._scheduler
        is_free = self._spare or scheduler.current.is_brief
        why = "there are ranks to spare" if is_free else "a step is taking long"
        for entrant in (it for it in busy if it in scheduler.live):
            scheduler.announce(entrant, f"runs too, since {why}")
            concurrent, before = self._concurrent[entrant], certificate.objective
            entrant.record.add(concurrent.meet(), concurrent.bound, before - certificate.objective)
            if not (self._finisher or self._context.has_gap):
                self._finisher = entrant.name
            if concurrent.is_over and concurrent.failure.startswith(NO_HELPER):
                scheduler.without_helpers(entrant)
            elif concurrent.is_over:
                self._end(entrant, concurrent.failure)

    def _end(self, entrant: Entrant, obstacle: str) -> None:
        self._obstacles.append(obstacle)
        self._scheduler.end(entrant, obstacle)

    def _lift(self) -> None:
        """Tell the spare ranks what the methods' team has proven."""
        if self._spare:
            comm, world = self._context.comm, self._context.certificate
            own = self._teams.context.certificate
            proof = own.multipliers and replace(own.multipliers, values=own.multipliers.values[:0])
            told = own.bound, own.phases["bound"] or "", proof, own.first_stage, own.estimate
            bound, finder, proof, world.first_stage, world.estimate = comm.broadcast(told)
            world.offer_bound(bound, proof if self._teams.own else own.multipliers, finder)

    def _settle(self) -> None:
        for concurrent in self._concurrent.values():
            concurrent.settle()
