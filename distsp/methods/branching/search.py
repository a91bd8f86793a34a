"""The tree search: teams explore their own nodes in rounds, and between rounds idle ones get more.

No rank holds the whole tree. The bound is the least that any team's open nodes have.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from distsp import clock
from distsp.arrays import Floats, offsets
from distsp.certificate.culprit import infeasibility
from distsp.context import Context
from distsp.errors import OutOfTime
from distsp.methods.branching.explorer import NO_LIMITS, Explorer, Node, cutoff
from distsp.methods.branching.teams import Teams
from distsp.methods.method import Method, Progress
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot

# One team's rounds are counted, so that its runs repeat. They grow, so that the log stays short.
ROUNDS_AN_ADVANCE, MOST_ADVANCES = 8, 16
# Several teams must end a round together, so they go by the clock.
ROUND_SHARE, LONGEST_ROUND = 0.03, 1.0  # of the run so far, and in seconds
NODES_A_PART = 2  # at the least, or a team would give away the work that it is about to do


class TreeSearch(Method[bool]):
    """All that it learns is with its explorers, so its state says only that it has started."""

    def __init__(self, context: Context, teams: int, build: Callable[[Context], Explorer]) -> None:
        self._context, self._teams, self._rounds = context, Teams.even(context, teams), 0
        with self._teams.apart():
            self.explorer = build(self._teams.context)
        ranks = f"; {teams} teams of ranks search apart" * (teams > 1)
        self.description = self.explorer.description + ranks

    @property
    def share(self) -> Share:
        """The first team stands for all."""
        own = self.explorer.share
        return own._replace(scenarios=range(0), bundles=range(0)) if self._teams.own else own

    def start(self) -> tuple[bool, Progress]:
        self.plant([Node(self._context.certificate.bound)])
        return self.step(True)

    def plant(self, nodes: list[Node]) -> None:
        """Deal the nodes to the teams, in the order of their bounds."""
        teams, nodes = self._teams, sorted(nodes, key=lambda node: node.bound)
        with teams.apart():
            self.explorer.take(nodes[teams.own :: teams.count])

    def step(self, state: bool) -> tuple[bool, Progress]:
        try:
            self._feed_idle_teams()
            with self._teams.apart():
                self._explore()
        except OutOfTime:
            self._survey()
            raise
        self._rounds += 1
        is_done = not self._survey().any()
        return state, Progress(is_done=is_done, wants_certificate=False, can_be_cut_short=True)

    def scenario_cuts(self, state: bool) -> ScenarioCuts | None:
        return self.explorer.scenario_cuts() if self._teams.count == 1 else None

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        if not state:
            return
        comm, teams, kept = self._context.comm, self._teams, Snapshot()
        self.explorer.save(kept)
        teams.keep_first(kept, snapshot)
        own = self.explorer.open_nodes() if comm.rank in teams.leaders else []
        nodes = [node for some in comm.gather(own) for node in some]
        limits = [node.limits for node in nodes]
        snapshot.keep(open_bounds=[node.bound for node in nodes])
        snapshot.keep(
            open_sizes=list(map(len, limits)), open_limits=np.vstack([NO_LIMITS, *limits])
        )

    def restore(self, snapshot: Snapshot) -> bool | None:
        if "open_bounds" not in snapshot:
            return None
        if self._teams.own:  # its ranks have no rows
            snapshot = Snapshot(snapshot.common)
        self.explorer.restore(snapshot)
        limits = np.split(snapshot["open_limits"], offsets(snapshot["open_sizes"].astype(int))[1:])
        self.plant(list(map(Node, snapshot["open_bounds"].tolist(), limits)))
        return True

    def close(self) -> None:
        self.explorer.close()
        self._teams.close()

    def _explore(self) -> None:
        comm, explorer = self._teams.context.comm, self.explorer
        if self._teams.count == 1:
            for _ in range(min(1 + self._rounds // ROUNDS_AN_ADVANCE, MOST_ADVANCES)):
                if explorer.waiting:
                    explorer.advance()
            return
        end = clock.now() + min(ROUND_SHARE * comm.timers.elapsed, LONGEST_ROUND)
        while explorer.waiting:
            explorer.advance()
            if comm.any(clock.now() > end):
                return

    def _waiting(self) -> Floats:
        counts = np.zeros(self._teams.count)
        counts[self._teams.own] = self.explorer.waiting
        return self._context.comm.reduce(counts, "max")

    def _survey(self) -> Floats:
        """Offer the bound. Returns each team's number of waiting nodes."""
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate = self._context.certificate
        bound = min(float(comm.reduce(self.explorer.bound, "min")), cutoff(self._context))
        if bound == math.inf:
            raise infeasibility(problem, [], run, comm)
        certificate.offer_bound(bound)
        return self._waiting()

    def _feed_idle_teams(self) -> None:
        teams, comm = self._teams, self._context.comm
        donors = _donors(self._waiting())
        takers = [taker for taker, donor in donors.items() if donor == teams.own]
        is_leader, sent = comm.rank in teams.leaders, {}
        if takers:
            parts, knowledge = self.explorer.give_away(1 + len(takers))
            for taker, nodes in zip(takers if is_leader else (), parts, strict=False):
                sent[teams.leaders[taker]] = nodes, knowledge
        is_due = teams.own in donors
        source = teams.leaders[donors[teams.own]] if is_due and is_leader else None
        received: Any = comm.exchange(sent, source)
        if is_due:
            self.explorer.take(*teams.context.comm.broadcast(received))


def _donors(waiting: Floats) -> dict[int, int]:
    """For each idle team that can be fed, the team whose parts would be largest."""
    parts, donors = np.ones(len(waiting)), {}
    for taker in np.flatnonzero(waiting == 0).tolist():
        donor = int((waiting / (parts + 1)).argmax())
        if waiting[donor] >= NODES_A_PART * parts[donor]:
            donors[taker], parts[donor] = donor, parts[donor] + 1
    return donors
