"""A method within the portfolio, which takes its steps and its certificates as it would alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from distsp import clock
from distsp.certificate.gap import GapTarget
from distsp.context import Context
from distsp.methods.method import Method, Progress
from distsp.methods.pacing import CertificateSchedule, Stall
from distsp.methods.registry import entry_of
from distsp.methods.standing_search import StandingSearch
from distsp.parallel.snapshot import Snapshot

Build = Callable[[str, Context], Method[Any]]


class Candidate:
    """A method with a certificate of its own, so that its progress can be told from the others'. It
    adopts what is better in the shared one before each call, and gives back what it has found."""

    def __init__(self, name: str, context: Context, build: Build) -> None:
        self.name, self._shared = name, context.certificate
        self.certificate = context.certificate.of_team(context.comm)
        self.certificate.method = name
        self._context = context._replace(certificate=self.certificate)
        with context.comm.timers.measure("setup"), self._sharing():
            self.method = build(name, self._context)
        self._state: Any = None
        self.has_started, self._is_certified, self.certificate_seconds = False, True, 0.0
        self._steps, self._schedule, self._stall = 0, CertificateSchedule(), Stall()
        self._search = StandingSearch(self._context)
        self._may_stall = not entry_of(name, context.problem).is_exhaustive

    def advance(self) -> Progress:
        """One step, with a certificate if that is due."""
        method, run = self.method, self._context.solver
        with self._sharing():
            if self.has_started:
                self._state, progress = method.step(self._state)
                self._steps += 1
            else:
                self.has_started = True
                with run.timers.measure("start"):
                    self._state, progress = method.start()
            self._is_certified = False
            has_stalled = self._may_stall and self._stall.has_set_in(self._steps, self.certificate)
            is_done = progress.is_done or has_stalled
            if self._context.has_gap and (is_done or self._schedule.is_due(self._steps, progress)):
                work, target = self._certify(), GapTarget(run.gap, run.abs_gap)
                self._schedule.record(self._steps, progress, work, target.excess(self.certificate))
            method.collect(waits=is_done and self._context.has_gap)
            self._search.follow(method, self._state)
        is_safe = progress.can_be_cut_short or self._is_certified
        return replace(progress, is_done=is_done, can_be_cut_short=is_safe)

    def certify(self) -> None:
        with self._sharing():
            if not self._is_certified:
                self._certify()
            self.method.collect(waits=self._context.has_gap)

    def teach(self, other: "Candidate") -> None:
        if self._state is not None and (handed := self.method.scenario_cuts(self._state)):
            other.method.learn(handed)

    def save(self, snapshot: Snapshot) -> None:
        self.method.save(self._state, snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        with self._sharing():
            if self.method.takes_other_data or not snapshot.is_of_other_data:
                self._state = self.method.restore(snapshot)
        self.has_started = self._state is not None
        self._is_certified = not self.has_started

    def _certify(self) -> float:
        began = clock.now()
        work = self.method.certify(self._state)
        self._is_certified, self.certificate_seconds = True, clock.now() - began
        return work

    @contextmanager
    def _sharing(self) -> Iterator[None]:
        own, shared = self.certificate, self._shared
        own.adopt(shared)
        try:
            yield
        finally:
            shared.adopt(own)
            if own.first_stage is not None:
                shared.first_stage, shared.estimate = own.first_stage, own.estimate
            if shared.policy:  # an estimate would be of another policy
                shared.first_stage = shared.estimate = None
