"""Whose turn it is in the portfolio, for how long, and who drops out. All ranks decide alike."""

import math
from collections.abc import Callable
from dataclasses import replace

from distsp.context import Context
from distsp.parallel.memory import MeasuredRoom
from distsp.portfolio import forecast
from distsp.portfolio.choice import ends_by_itself, is_plausible
from distsp.portfolio.entrants import LEAST_SECONDS, Entrant
from distsp.tolerances import OPTIMALITY

SHORTEST_TURN, TURN_SHARE = 0.2, 0.03  # in seconds, and of the run so far
LONGER = 1.5  # than a step that was cut short: the least that the next try is expected to need
FINEST_GAP = 10 * OPTIMALITY  # which is the solvers' own, so that no other method would close it


class Scheduler:
    def __init__(
        self,
        entrants: list[Entrant],
        context: Context,
        note: Callable[[str], None],
        is_timed: bool,
        has_spare_ranks: bool,
    ) -> None:
        """Unless turns are timed, the entrants run one after the other."""
        self.live, self._context, self._note = list(entrants), context, note
        self._is_timed, self._has_spare_ranks = is_timed, has_spare_ranks
        self.current = self.leader = entrants[0]
        self.current.has_had_turn = True
        self._began = self.now = float(context.comm.reduce(context.comm.timers.elapsed, "max"))
        self._review_at = self._paused = 0.0
        # One that has ended with an estimate, and until when others may look for a checked policy.
        self._sampler, self._last_hope = entrants[0], math.inf

    @property
    def is_due(self) -> bool:
        return self.current not in self.live or self.now >= self._review_at

    def review(self) -> None:
        certificate = self._context.certificate
        self._review_at = self.now + max(SHORTEST_TURN, TURN_SHARE * (self.now - self._began))
        if self.now > self._last_hope and not certificate.policy:
            self.leader = self._sampler
            self._drop(*self.live)
        while self.live:
            turn, is_stall = self._pick()
            if self._admits(turn):
                self.announce(turn, f"gets a turn, since {self._reason(is_stall)}")
                self.current = turn
                self.leader = self.leader if self.leader in self.live else turn
                return

    def resume(self, paused_at: float) -> None:
        """Turns are shares of the entrants' own time. With a pause counted in, the rivals' shares
        could add up to all that there is, and leave the leader none. Collective."""
        comm = self._context.comm
        paused_at, self.now = comm.reduce([paused_at, comm.timers.elapsed], "max").tolist()
        self._paused += self.now - paused_at
        self._began += self.now - paused_at
        self._review_at += self.now - paused_at
        self._last_hope += self.now - paused_at

    def stepping(self) -> Entrant | None:
        """The method that takes the next step. One goes on beside solvers that leave ranks free."""
        if not (concurrent := self.current.concurrent):
            return self.current
        while concurrent.size < self._context.comm.size and (
            methods := {it.record: it for it in self.live if not it.concurrent}
        ):
            if self._admits(other := methods[forecast.pick(list(methods), *self._figures).turn]):
                self.announce(other, "runs too, since the solvers leave ranks free")
                return other
        return None

    def announce(self, entrant: Entrant, text: str) -> None:
        """Say why an entrant runs, the first time that it does."""
        if not entrant.has_had_turn:
            self._note(f"{entrant.title} {text}")
        entrant.has_had_turn = True

    def allowance(self, entrant: Entrant) -> float:
        """The seconds that a method's step may take. A leader that has shown a gap has no limit."""
        record, objective = entrant.record, self._context.certificate.objective
        has_gap = record.gap(objective) < math.inf
        if not self._is_timed or (has_gap and (entrant is self.leader or entrant.is_first_guess)):
            return math.inf
        # Crews can run beside a first guess, but methods cannot.
        rivals = [
            it
            for it in self.live
            if not (it is entrant or (it.concurrent and entrant.is_first_guess))
        ]
        longest = max(2 * record.least_seconds, has_gap * (self.now - self._began) / 2)
        if entrant.is_first_guess or not rivals:
            expected_finish = min(
                (it.record.expected_finish(objective) for it in rivals), default=math.inf
            )
            longest = max(longest, expected_finish)
        return longest if objective < math.inf else min(longest, self._last_hope - self.now)

    def wait_of(self, concurrent: Entrant, stepping: Entrant) -> float:
        """The seconds of a method's step after which concurrent solvers go on beside it."""
        objective = self._context.certificate.objective
        if stepping.is_brief:  # which keeps only the first rank busy
            return math.inf if self._context.comm.is_first else SHORTEST_TURN / 2
        if concurrent is self.current or (self._has_spare_ranks and concurrent.has_had_turn):
            return 0.0
        if (
            stepping.is_mostly_serial
            and concurrent.has_had_turn
            and self._has_idle_core(concurrent)
        ):
            return 0.0
        if self._has_spare_ranks:  # their start would only slow a run that is over at once
            return max(LEAST_SECONDS - (self.now - self._began), 0.0)
        wait = concurrent.record.expected_finish(objective) / forecast.HORIZON
        if stepping.record.gap(objective) == math.inf:
            wait -= min(stepping.record.seconds, wait / 2)
        return min(wait, stepping.record.least_seconds) if concurrent is self.leader else wait

    def cut_short(self, entrant: Entrant, seconds: float) -> None:
        """The method will start afresh, in a longer turn."""
        entrant.close()
        entrant.candidate, self._review_at = None, 0.0
        entrant.record.least_seconds = max(entrant.record.least_seconds, LONGER * seconds)
        if entrant.is_brief:
            self._drop(entrant)

    def end(self, entrant: Entrant, obstacle: str) -> None:
        certificate = self._context.certificate
        self._drop(entrant)
        if obstacle:
            self._note(f"{entrant.title} gives up: {obstacle}")
        elif certificate.estimate and not certificate.policy:
            self._sampler, self._last_hope = entrant, 2 * self.now - self._began
        else:
            gap = certificate.best_under_cap.capped - certificate.bound
            if gap <= FINEST_GAP * abs(certificate.objective) < math.inf:
                self._drop(*self.live)
            self._drop(
                *(it for it in self.live if not (it.has_had_turn or ends_by_itself(it.name)))
            )

    def without_helpers(self, entrant: Entrant) -> None:
        """The first rank solves the extensive form itself, though it cannot pause."""
        self._drop(entrant)
        if not any(it.name == entrant.name and not it.concurrent for it in self.live):
            record = replace(entrant.record, seconds=0.0, marks=[])
            self.live.append(Entrant(entrant.name, record))

    def _has_idle_core(self, entrant: Entrant) -> bool:
        """Whether this rank has the likeliest solver, and not the work of a serial step."""
        comm, solvers = self._context.comm, entrant.concurrent
        return bool(solvers and solvers.size > 1 and comm.rank == comm.size - solvers.size)

    def _admits(self, entrant: Entrant) -> bool:
        """Whether an entrant may have a turn. One that turns out not to suit the problem drops
        out."""
        problem, comm = self._context.problem, self._context.comm
        is_known = entrant.has_had_turn or entrant.concurrent
        if not (is_known or is_plausible(entrant.name, problem, MeasuredRoom(comm))):
            self._drop(entrant)
        return entrant in self.live

    @property
    def _figures(self) -> tuple[float, float, float, float]:
        """What a forecast needs: the objective, the allowed gap, the horizon and the pauses."""
        objective, run = self._context.certificate.objective, self._context.solver
        horizon = forecast.HORIZON * (self.now - self._began)
        return objective, run.allowed_gap(objective), horizon, self._paused

    def _drop(self, *entrants: Entrant) -> None:
        for entrant in entrants:
            self.live.remove(entrant)
            entrant.close()

    def _pick(self) -> tuple[Entrant, bool]:
        """The entrant whose turn is next, and whether even the leader has stalled."""
        if not self._is_timed or self.live[0].is_brief:
            return self.live[0], False
        if self.current in self.live and self.current.record.is_too_young:
            return self.current, False
        objective, by_record = self._context.certificate.objective, {e.record: e for e in self.live}
        turn, best, is_stall = forecast.pick(list(by_record), *self._figures)
        # A promising course is no lead until it has made up the ground.
        if best and best.gap(objective) < self.leader.record.gap(objective):
            old, self.leader = self.leader, by_record[best]
            if old in self.live:
                self._note(
                    f"{self.leader.title} now leads, since it has a better bound than {old.title}"
                )
        methods = [it.record for it in self.live if not it.concurrent]
        if self._has_spare_ranks and methods and turn not in methods:  # the solvers run anyway
            turn = forecast.pick(methods, *self._figures).turn
        return by_record[turn], is_stall

    def _reason(self, is_stall: bool) -> str:
        leader = self.leader
        if leader not in self.live:
            return f"{'a brief try' if leader.is_brief else leader.title} has left a gap"
        if self._has_spare_ranks and leader.concurrent:
            return "there are ranks to spare"
        if leader.record.gap(self._context.certificate.objective) == math.inf:
            return f"{leader.title} has shown no gap so far"
        return f"{leader.title} " + ("gains little" if is_stall else "looks set to take long")
