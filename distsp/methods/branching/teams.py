"""Teams of ranks, each of which holds all scenarios and works on nodes of its own."""

import math
from bisect import bisect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from distsp.certificate.appraisal import Appraisal
from distsp.certificate.certificate import Checked
from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Infeasible, Unbounded, UnboundedIfFeasible
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime
from distsp.parallel.snapshot import Snapshot

MOST_ENTRIES = 500_000  # of the matrix, on each rank of a team that has been halved
# The most telling first.
VERDICTS = Infeasible, Unbounded, UnboundedIfFeasible, Breakdown, OutOfTime


def divisions_of(context: Context, shares: int) -> list[list[int]]:
    """The ways to divide the ranks, for work that has so many `shares`. Each names its teams' first
    ranks. The first leaves no team twice as many ranks as shares, and each later one halves the
    teams, for as long as a rank's part of the problem stays small."""
    ranks, entries = context.comm.size, context.problem.entries
    count, least = max(1, ranks // shares), min(1 + entries // MOST_ENTRIES, shares)
    found = [[-(-team * ranks // count) for team in range(count)]]
    while context.solver.follows_clock:
        spans = pairwise([*found[-1], ranks])
        if not (middles := [(a + b + 1) // 2 for a, b in spans if b - a >= 2 * least]):
            break
        found.append(sorted(found[-1] + middles))
    return found


class Teams:
    """The `context` is that of this rank's team. With one team it is the `world`'s."""

    def __init__(self, world: Context, leaders: list[int], lasts: bool = False) -> None:
        """`leaders` are the teams' first ranks. Teams that last as long as the world can still
        communicate once they are closed."""
        self.world, self.context, self.leaders, self.count = world, world, leaders, len(leaders)
        self._stack, comm = ExitStack(), world.comm
        self._lent: Policy | None = None
        self.own = bisect(leaders, comm.rank) - 1
        if self.count > 1:
            ranks = (comm.lasting if lasts else self._stack).enter_context(comm.team(self.own))
            self.context = world._replace(comm=ranks, certificate=world.certificate.of_team(ranks))

    def keep_first(self, kept: Snapshot, snapshot: Snapshot) -> None:
        """The first team's state stands for all, and the other ranks get no rows."""
        tables = kept.by_bundle, kept.by_node
        shapes = [{name: rows.shape[1:] for name, rows in it.items()} for it in tables]
        common, shapes = self.world.comm.broadcast((kept.common, shapes))
        snapshot.keep(**common)
        for into, own, widths in zip(
            (snapshot.by_bundle, snapshot.by_node), tables, shapes, strict=True
        ):
            for name, width in widths.items():
                into[name] = np.zeros((0, *width)) if self.own else own[name]

    def lend_incumbent(self) -> None:
        """Give every team the best policy, for its heuristics. Each rank sees all of it for a
        moment, as befits a problem of which a few ranks can hold all scenarios."""
        problem, comm, best = (
            self.world.problem.unpresolved,
            self.world.comm,
            self.world.certificate,
        )
        if self.count > 1 and best.policy and best.policy is not self._lent:
            self._lent, scenarios = best.policy, problem.tree.scenarios
            with comm.timers.moving():
                whole = best.policy.redistributed(problem, range(scenarios * comm.is_first), comm)
                whole = comm.broadcast(whole)
            own = self.context.certificate
            own.follow(best)
            own.policy = whole.part(problem, self.context.comm.share_of(scenarios))

    def close(self) -> None:
        self._stack.close()

    @contextmanager
    def apart(self) -> Iterator[None]:
        """The teams work on their own. Then all learn of the best policy, and of any verdict."""
        if self.count == 1:
            yield
            return
        comm, kind, message = self.world.comm, len(VERDICTS), ""
        self.context.certificate.follow(self.world.certificate)
        try:
            yield
        except VERDICTS as verdict:
            kind = next(k for k, it in enumerate(VERDICTS) if isinstance(verdict, it))
            message = str(verdict)
        self._share_policy()
        kind, finder = divmod(int(comm.reduce(kind * comm.size + comm.rank, "min")), comm.size)
        if kind < len(VERDICTS):
            raise VERDICTS[kind](comm.broadcast(message, finder))

    def _share_policy(self) -> None:
        """The best team's ranks give their shares of its policy, and all others empty ones."""
        problem, comm, certificate = self.world.problem, self.world.comm, self.world.certificate
        own, costs = self.context.certificate, np.full(self.count, math.inf)
        costs[self.own] = own.offered.appraisal.capped if own.offered else math.inf
        costs = comm.reduce(costs, "min")
        if costs[best := int(costs.argmin())] < certificate.best_under_cap.capped:
            blank = Checked(Policy.blank(problem.unpresolved, range(0)), Appraisal(), "")
            policy, *told = own.offered if best == self.own and own.offered else blank
            found: Any = comm.broadcast(told, self.leaders[best])
            certificate.take_checked(Checked(policy.spread(problem, comm), *found))
            own.follow(certificate)
