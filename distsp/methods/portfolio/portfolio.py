"""`auto`: methods and solvers that take turns by their measured progress, for one certificate.

The first guess starts alone. Others get a turn once it has run for long, or looks set to, and the
one with the best course gets most of the time. A step is one of a method's, or a wait for a crew.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from distsp import interrupts
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime, Unsuitable
from distsp.methods.branching.teams import Teams
from distsp.methods.method import Method, Progress
from distsp.methods.portfolio import forecast
from distsp.methods.portfolio.choice import Choice, ends_by_itself, is_plausible
from distsp.methods.portfolio.contender import Build, Contender
from distsp.methods.portfolio.crew import Crew
from distsp.methods.portfolio.entrants import Entrant, entrants_of, spare_ranks
from distsp.methods.registry import AUTOMATIC, entry_of
from distsp.parallel.memory import MeasuredRoom
from distsp.parallel.snapshot import Share, Snapshot
from distsp.solvers.verify import OPTIMALITY

SHORTEST_TURN, TURN_SHARE, POLL_SECONDS = 0.2, 0.03, 0.02  # the second is of the run so far
CUT_SHORT = "cut short"
FINEST_GAP = 10 * OPTIMALITY  # which is the solvers' own, so that no other method would close it


class Portfolio(Method[bool]):
    """All that it learns is with its entrants, so its state says only that it has started."""

    def __init__(
        self, choice: Choice, context: Context, build: Build, note: Callable[[str], None]
    ) -> None:
        self._choice, self._context, self._build, self._note = choice, context, build, note
        self._entrants, comm = entrants_of(choice, context), context.comm
        self._crews = {it: Crew(context, it.solvers, note) for it in self._entrants if it.solvers}
        self._spare = spare_ranks(self._entrants, context)
        self._teams = Teams(context, [0, comm.size - self._spare][: 1 + bool(self._spare)], True)
        self._first = self._turn = self._leader = self._entrants[0]
        self._keeper: Entrant | None = None  # of the state that a run file gets
        # One that has ended with an estimate, and until when others may look for a checked policy.
        self._sampler: Entrant | None = None
        self._last_hope = math.inf
        self._credited, self._failure = choice.name, Breakdown("")
        self._began = self._now = float(comm.reduce(comm.timers.elapsed, "max"))
        self._review_at, self._has_ended_well, self._busy = 0.0, False, list[Entrant]()
        if crew := self._crews.get(self._first):
            self.description = f"the extensive form, by {crew.solver_names}"
        else:
            with self._teams.apart(), suppress(*[Unsuitable] * bool(choice.rivals)):
                self._prepare(self._first)  # its turn will then pass to a rival
            self._keeper, own = self._first, self._first.contender
            self.description = comm.broadcast(own.method.description if own else "")

    @property
    def name(self) -> str:
        """The method that the run is credited to."""
        return self._credited

    @property
    def state_owner(self) -> str:
        return self._keeper.name if self._keeper else self._credited

    @property
    def share(self) -> Share:
        problem, comm, *_ = self._context
        keeper = self._keeper
        if keeper and not entry_of(keeper.name, problem).samples_paths:
            return keeper.contender.method.share if keeper.contender else Share(range(0))
        return Share(comm.share_of(problem.tree.scenarios))

    def start(self) -> tuple[bool, Progress]:
        return self.step(True)

    def step(self, state: bool) -> tuple[bool, Progress]:
        try:
            self._review()
            turn, progress = self._turn, Progress()
            if self._entrants:
                progress = self._wait(turn) if turn in self._crews else self._advance(turn)
        except OutOfTime:
            self._settle()
            raise
        if not (self._entrants or self._has_ended_well) and str(self._failure):
            self._settle()
            raise self._failure
        return state, replace(progress, is_done=not self._entrants, wants_certificate=False)

    def certify(self, state: bool) -> float:
        """The run is ending."""
        try:
            with self._teams.apart():
                for entrant in self._entrants:
                    if entrant.contender and entrant in (self._turn, self._leader):
                        entrant.contender.certify()
            self._lift()
        finally:
            self._settle()
        return 0.0

    def certificate_seconds(self) -> float:
        own = (it.contender for it in {self._turn, self._leader})
        return sum(it.certificate_seconds for it in own if it) + POLL_SECONDS

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        kept = Snapshot()
        if self._keeper and self._keeper.contender:
            self._keeper.contender.save(kept)
        self._teams.keep_first(kept, snapshot)

    def restore(self, snapshot: Snapshot) -> bool | None:
        with self._teams.apart():
            if own := self._first.contender:
                own.restore(snapshot)
        return self._context.comm.any(own and own.has_started) or None

    def close(self) -> None:
        for crew in self._crews.values():
            crew.close()
        for entrant in self._entrants:
            if entrant.contender:
                entrant.contender.method.close()

    def _review(self) -> None:
        """Decide whose turn it is."""
        if self._turn in self._entrants and self._now < self._review_at:
            return
        problem, comm, run, certificate = self._context
        elapsed, objective = self._now - self._began, certificate.objective
        if self._sampler and self._now > self._last_hope and not certificate.policy:
            self._credited = self._sampler.name
            for entrant in self._entrants[:]:
                self._drop(entrant)
            return
        self._review_at = self._now + max(SHORTEST_TURN, TURN_SHARE * elapsed)
        while True:
            turn, is_stall = self._entrants[0], False
            if self._choice.is_timed and not turn.is_brief:
                figures = objective, run.allowed_gap(objective), forecast.HORIZON * elapsed
                turn, is_stall = self._pick(*figures)
            is_open = turn.has_had_turn or turn is self._first or turn in self._crews
            if is_open or is_plausible(turn.name, problem, MeasuredRoom(comm)):
                break
            self._entrants.remove(turn)
            if not self._entrants:
                return
        if not turn.has_had_turn and turn is not self._first:
            self._note(f"{self._title(turn)} gets a turn, since {self._reason(is_stall)}")
        self._turn, turn.has_had_turn = turn, True
        if self._leader not in self._entrants:
            self._lead(turn)

    def _lead(self, entrant: Entrant) -> None:
        self._leader, self._credited = entrant, entrant.name
        self._keeper = self._keeper if entrant in self._crews else entrant

    def _pick(self, objective: float, allowed: float, horizon: float) -> tuple[Entrant, bool]:
        by_record = {it.record: it for it in self._entrants}
        turn, leader, is_stall = forecast.pick(list(by_record), objective, allowed, horizon)
        # A promising course is no lead until it has made up the ground.
        if leader and leader.gap(objective) < self._leader.record.gap(objective):
            old = self._leader
            self._lead(by_record[leader])
            if old in self._entrants:
                ahead = f"it closes the gap faster than {self._title(old)}"
                self._note(f"{self._title(self._leader)} now leads, since {ahead}")
        methods = [it.record for it in self._entrants if it not in self._crews]
        if self._spare and methods and turn not in methods:  # the crew never waits for a turn
            turn = forecast.pick(methods, objective, allowed, horizon).turn
        return by_record[turn], is_stall

    def _reason(self, is_stall: bool) -> str:
        leader = self._title(self._leader)
        if self._leader.is_brief:
            return "a brief search has left a gap"
        if self._leader not in self._entrants:
            return f"{leader} has left a gap"
        if self._spare and self._leader in self._crews:
            return "there are ranks to spare"
        if self._leader.record.gap(self._context.certificate.objective) == math.inf:
            return f"{leader} has shown no gap so far"
        return f"{leader} " + ("gains little" if is_stall else "looks set to take long")

    def _title(self, entrant: Entrant) -> str:
        crew = self._crews.get(entrant)
        return entrant.name + (f" by {crew.solver_names}" if crew else "")

    def _prepare(self, entrant: Entrant) -> None:
        if not (entrant.contender or self._teams.own):
            opening = self._choice.openings.get(entrant.name)
            entrant.contender = Contender(entrant.name, self._teams.context, self._build, opening)

    def _wait(self, entrant: Entrant) -> Progress:
        """Until the crew has news for the certificate, or its turn is over."""
        certificate = self._context.certificate
        before = certificate.bound, certificate.objective
        for other, crew in self._crews.items():
            crew.run_after(0.0 if other is entrant else math.inf)
        while entrant in self._entrants and before == (certificate.bound, certificate.objective):
            time.sleep(POLL_SECONDS)
            _, is_late = self._agree(0.0)
            self._meet_crews()
            if is_late and self._context.has_gap:
                raise OutOfTime
            if is_late or self._now >= self._review_at:
                break
        return Progress(can_be_cut_short=True, is_waiting=True)

    def _advance(self, entrant: Entrant) -> Progress:
        """A step of a method. One that is cut short starts afresh, in a longer turn."""
        certificate, record = self._context.certificate, entrant.record
        # Kernels are compiled once on a machine, which says nothing of the first guess.
        timers = self._context.comm.timers
        clock = timers.apart_from_compiling if entrant.is_first_guess else time.perf_counter
        before, began = certificate.objective, clock()
        end = began + self._allowance(entrant)
        self._pause_crews(entrant)
        crews = [crew for it, crew in self._crews.items() if it in self._entrants]
        progress, obstacle, bound = Progress(), "", -math.inf

        def is_recalled() -> bool:
            return clock() > end or any(crew.has_answer for crew in crews)

        with self._teams.apart():
            if not self._teams.own:
                progress, obstacle = self._try(entrant, is_recalled)
                bound = entrant.contender.certificate.own_bound if entrant.contender else bound
        if self._spare:
            progress, obstacle, bound = self._context.comm.broadcast((progress, obstacle, bound))
            self._lift()
        seconds, is_late = self._agree(clock() - began)
        record.add(seconds, bound, before - certificate.objective)
        self._keeper = self._keeper if self._keeper in self._entrants else entrant
        if not self._context.has_gap or entrant is self._leader:
            has_started = self._teams.own or (entrant.contender and entrant.contender.has_started)
            self._credited = entrant.name if has_started else AUTOMATIC
        self._meet_crews()
        if obstacle == CUT_SHORT and is_late:
            raise OutOfTime
        if obstacle or progress.is_done:
            self._after_end(entrant, obstacle, seconds)
        return replace(progress, can_be_cut_short=progress.can_be_cut_short or bool(obstacle))

    def _allowance(self, entrant: Entrant) -> float:
        """The seconds that a step may take. It has no limit once the method has shown a gap."""
        record, objective = entrant.record, self._context.certificate.objective
        if entrant.is_brief:
            return record.least_seconds
        if not self._choice.is_timed or record.gap(objective) < math.inf:
            return math.inf
        rivals = [it for it in self._entrants if it is not entrant]
        if entrant.is_first_guess:  # crews can run beside it, but methods cannot
            rivals = [it for it in rivals if it not in self._crews]
        hope = min((it.record.hope(objective) for it in rivals), default=math.inf)
        longest = max(
            2 * record.least_seconds, hope if entrant.is_first_guess or not rivals else 0.0
        )
        return longest if objective < math.inf else min(longest, self._last_hope - self._now)

    def _pause_crews(self, entrant: Entrant) -> None:
        """For a method's step. They go on beside one that outlasts their wait."""
        objective = self._context.certificate.objective
        for other, crew in self._crews.items():
            wait = other.record.hope(objective) / forecast.HORIZON
            if entrant.record.gap(objective) == math.inf:
                wait -= min(entrant.record.seconds, wait / 2)
            wait = min(wait, entrant.record.least_seconds) if other is self._leader else wait
            is_free = self._spare and other is next(iter(self._crews))
            crew.run_after(math.inf if entrant.is_brief else 0.0 if is_free else wait)

    def _try(self, entrant: Entrant, is_recalled: Callable[[], bool]) -> tuple[Progress, str]:
        """The step's progress, and what has stopped it, if anything."""
        progress, obstacle = Progress(), ""
        try:
            with interrupts.recalled_when(is_recalled):
                self._prepare(entrant)
                assert entrant.contender
                progress = entrant.contender.advance()
        except OutOfTime:
            return progress, CUT_SHORT
        except (Breakdown, Unsuitable) as error:
            obstacle = str(error)
        # A solve that was stopped can look like a failure, or like the end of all progress.
        if (obstacle or progress.is_done) and self._teams.context.comm.any(is_recalled()):
            return Progress(), CUT_SHORT
        return progress, obstacle

    def _agree(self, seconds: float) -> tuple[float, bool]:
        """The longest of the ranks' seconds, and whether the run's time is up."""
        _, comm, run, _ = self._context
        own = [seconds, comm.timers.elapsed, run.seconds_left <= 0]
        own += [crew.has_begun for crew in self._crews.values()]
        seconds, self._now, is_late, *begun = comm.reduce(own, "max").tolist()
        self._busy = [it for it, has_begun in zip(self._crews, begun, strict=True) if has_begun]
        return seconds, bool(is_late)

    def _meet_crews(self) -> None:
        certificate = self._context.certificate
        for entrant in (it for it in self._busy if it in self._entrants):
            crew, before, had_gap = (
                self._crews[entrant],
                certificate.objective,
                self._context.has_gap,
            )
            if not entrant.has_had_turn:
                entrant.has_had_turn = True
                why = "there are ranks to spare" if self._spare else "a step is taking long"
                self._note(f"{self._title(entrant)} runs too, since {why}")
            entrant.record.add(crew.meet(), crew.bound, before - certificate.objective)
            if had_gap and not self._context.has_gap:
                self._credited = certificate.phases["bound"] or entrant.name
            if crew.is_over:
                self._after_end(entrant, crew.failure, 0.0)

    def _after_end(self, entrant: Entrant, obstacle: str, seconds: float) -> None:
        certificate, self._review_at = self._context.certificate, 0.0
        if entrant.contender:
            entrant.contender.method.close()
        if obstacle == CUT_SHORT:
            entrant.contender = None
            self._keeper = None if self._keeper is entrant else self._keeper
            entrant.record.least_seconds = max(entrant.record.least_seconds, 1.5 * seconds)
            if not entrant.is_brief:
                return
        elif obstacle:
            self._failure = self._failure if str(self._failure) else Breakdown(obstacle)
            self._note(f"{self._title(entrant)} gives up: {obstacle}")
        self._entrants.remove(entrant)
        entrant.contender = entrant.contender if entrant is self._keeper else None
        self._has_ended_well |= not obstacle
        if not obstacle and certificate.estimate and not certificate.policy:
            self._sampler, self._last_hope = entrant, self._began + 2 * (self._now - self._began)
        elif not obstacle:
            gap = certificate.best_under_cap.capped - certificate.bound
            is_finest = gap <= FINEST_GAP * abs(certificate.objective) < math.inf
            for other in self._entrants[:]:
                if is_finest or not (other.has_had_turn or ends_by_itself(other.name)):
                    self._drop(other)

    def _drop(self, entrant: Entrant) -> None:
        self._entrants.remove(entrant)
        if entrant.contender:
            entrant.contender.method.close()

    def _lift(self) -> None:
        """Tell the spare ranks what the methods' team has proven."""
        if self._spare:
            world, own = self._context.certificate, self._teams.context.certificate
            proof = own.multipliers and replace(own.multipliers, values=np.zeros(0))
            told = own.bound, own.phases["bound"] or "", proof, own.first_stage, own.estimate
            bound, finder, proof, world.first_stage, world.estimate = self._context.comm.broadcast(
                told
            )
            proof = proof and replace(proof, values=np.zeros((0, len(proof.columns))))
            world.offer_bound(bound, proof if self._teams.own else own.multipliers, finder)

    def _settle(self) -> None:
        for entrant, crew in self._crews.items():
            crew.settle()
            if crew.bound > -math.inf and self._context.certificate.phases["bound"] == entrant.name:
                self._credited = entrant.name
