"""The heuristics that follow the steps of any method that tells its first stage."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from distsp.context import Context
from distsp.methods.method import Method
from distsp.schedule import Schedule

if TYPE_CHECKING:
    from distsp.heuristics.search import PolicySearch


class StandingSearch:
    def __init__(self, context: Context) -> None:
        self._context, self._schedule = context, Schedule()

    def follow(self, method: Method[Any], state: Any) -> None:
        """Search near the method's first stage, if that is due. Collective."""
        comm, certificate = self._context.comm, self._context.certificate
        first_stage = method.first_stage(state)
        if first_stage is None or not (self._context.has_gap and self._search.has_heuristics):
            return
        # A method that only samples the tree can have no policy checked on it.
        if self._schedule.is_due() and comm.any(method.share.scenarios):
            before = certificate.objective
            self._search.improve_near(comm.broadcast(first_stage))
            self._schedule.record(certificate.objective < before)

    @cached_property
    def _search(self) -> "PolicySearch":
        from distsp.heuristics.search import PolicySearch  # which most short runs never load

        return PolicySearch(self._context)
