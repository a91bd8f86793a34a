"""Teams of ranks, each of which holds all scenarios and works on nodes of its own."""

import math
from bisect import bisect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from distsp.certificate.policy import Policy
from distsp.certificate.verdicts import Infeasible, Unbounded, UnboundedIfFeasible
from distsp.context import Context
from distsp.errors import Breakdown, OutOfTime
from distsp.parallel.snapshot import Snapshot

# The most telling first.
VERDICTS = Infeasible, Unbounded, UnboundedIfFeasible, Breakdown, OutOfTime


class Teams:
    """The `context` is that of this rank's team. With one team it is the `world`'s."""

    def __init__(self, world: Context, leaders: list[int], lasts: bool = False) -> None:
        """`leaders` are the teams' first ranks. Teams that last as long as the world can still
        communicate once they are closed."""
        self.world, self.context, self.leaders, self.count = world, world, leaders, len(leaders)
        self._stack, comm = ExitStack(), world.comm
        self.own = bisect(leaders, comm.rank) - 1
        if self.count > 1:
            ranks = (comm.lasting if lasts else self._stack).enter_context(comm.team(self.own))
            self.context = world._replace(comm=ranks, certificate=world.certificate.of_team(ranks))

    @classmethod
    def even(cls, world: Context, count: int) -> "Teams":
        return cls(world, [-(-team * world.comm.size // count) for team in range(count)])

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
        """The best team's ranks offer their shares of its policy, and all others empty ones."""
        problem, comm, certificate = self.world.problem, self.world.comm, self.world.certificate
        own = self.context.certificate
        costs = np.full(self.count, math.inf)
        costs[self.own] = own.best_under_cap.capped if own.offered else math.inf
        costs = comm.reduce(costs, "min")
        if costs[best := int(costs.argmin())] < certificate.best_under_cap.capped:
            policy, finder = own.offered if best == self.own and own.offered else (None, "")
            finder = comm.broadcast(finder, self.leaders[best])
            policy = policy or Policy.blank(problem.unpresolved, range(0))
            certificate.offer_policy(policy.spread(problem, comm), finder)
            own.follow(certificate)
