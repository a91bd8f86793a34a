"""The tree search: teams explore their own nodes in rounds, and between rounds idle ones get more.

No rank holds the whole tree. The bound is the least that any team's open nodes have. Small teams
waste the least time, but each needs nodes of its own. So teams are halved as the tree grows, and
joined again as it runs out.
"""

import math
from bisect import bisect
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from distsp import clock
from distsp.arrays import Floats, offsets
from distsp.certificate.culprit import infeasibility
from distsp.context import Context
from distsp.errors import OutOfTime
from distsp.methods.branching.explorer import NO_LIMITS, Explorer, Node, Parcel, cutoff
from distsp.methods.branching.pace import Pace
from distsp.methods.branching.teams import Teams
from distsp.methods.method import Method, Progress
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot

# One team's rounds are counted, so that its runs repeat. They grow, so that the log stays short.
ROUNDS_AN_ADVANCE, MOST_ADVANCES = 8, 16
# Several teams must end a round together, so they go by the clock. Each then waits for about half
# an advance.
ROUND_SHARE, LONGEST_ROUND = 0.03, 1.0  # of the run so far, and in seconds
LEAST_ADVANCES, ADVANCES_IN_RAMP_UP = 6, 3
NODES_A_PART = 2  # at the least, or a team would give away the work that it is about to do


class Level(NamedTuple):
    """One division of the ranks, and the explorer of this rank's team in it."""

    teams: Teams
    explorer: Explorer


class TreeSearch(Method[bool]):
    """All that it learns is with its explorers, so its state says only that it has started."""

    def __init__(
        self, context: Context, divisions: list[list[int]], build: Callable[[Context], Explorer]
    ) -> None:
        """Each of the `divisions` names its teams' first ranks, and halves the one before."""
        self._context, self._divisions, self._build = context, divisions, build
        self._levels, self._depth = dict[int, Level](), 0
        self._rounds, self._pace = 0, Pace(context.comm)
        self._home = self._level(0)  # which has the root's multipliers, and saves the state
        ranks = f"; {len(divisions[0])} teams of ranks search apart" * (len(divisions[0]) > 1)
        self.description = self._explorer.description + ranks

    @property
    def _teams(self) -> Teams:
        return self._levels[self._depth].teams

    @property
    def _explorer(self) -> Explorer:
        return self._levels[self._depth].explorer

    @property
    def share(self) -> Share:
        """The first team stands for all."""
        teams, explorer = self._home
        own = explorer.share
        return own._replace(scenarios=range(0), bundles=range(0)) if teams.own else own

    def start(self) -> tuple[bool, Progress]:
        self.plant([Node(self._context.certificate.bound)])
        return self.step(True)

    def plant(self, nodes: list[Node]) -> None:
        """Deal the nodes to the teams, in the order of their bounds."""
        teams, nodes = self._teams, sorted(nodes, key=lambda node: node.bound)
        self._explorer.take(Parcel(nodes[teams.own :: teams.count]))

    def step(self, state: bool) -> tuple[bool, Progress]:
        try:
            self._pace.agree()
            self._regroup(waiting := self._waiting().sum())
            is_fed = self._feed_idle_teams()
            wanted = self._pace.most_teams(list(map(len, self._divisions)), self._depth)
            self._explorer.is_ramping_up = waiting < NODES_A_PART * (wanted - 1)
            self._teams.lend_incumbent()
            with self._teams.apart():
                self._explore(self._pace.restart * is_fed)
        except OutOfTime:
            self._survey()
            raise
        self._rounds += 1
        is_done = not self._survey().any()
        return state, Progress(is_done=is_done, wants_certificate=False, can_be_cut_short=True)

    def scenario_cuts(self, state: bool) -> ScenarioCuts | None:
        return self._home.explorer.scenario_cuts() if self._home.teams.count == 1 else None

    def save(self, state: bool | None, snapshot: Snapshot) -> None:
        if not state:
            return
        comm, kept = self._context.comm, Snapshot()
        self._home.explorer.save(kept)
        self._home.teams.keep_first(kept, snapshot)
        led = (explorer for teams, explorer in self._levels.values() if comm.rank in teams.leaders)
        own = [node for explorer in led for node in explorer.open_nodes()]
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
        self._explorer.restore(snapshot)
        limits = np.split(snapshot["open_limits"], offsets(snapshot["open_sizes"].astype(int))[1:])
        self.plant(list(map(Node, snapshot["open_bounds"].tolist(), limits)))
        return True

    def close(self) -> None:
        for teams, explorer in self._levels.values():
            explorer.close()
            teams.close()

    def _level(self, depth: int) -> Level:
        if depth not in self._levels:
            teams = Teams(self._context, self._divisions[depth])
            with teams.apart():
                explorer = self._build(teams.context)
            self._levels[depth] = Level(teams, explorer)
        return self._levels[depth]

    def _explore(self, least_seconds: float) -> None:
        comm, explorer, pace = self._teams.context.comm, self._explorer, self._pace
        if self._teams.count == 1:
            may_split, end = len(self._divisions) > 1, clock.now() + LONGEST_ROUND
            for _ in range(min(1 + self._rounds // ROUNDS_AN_ADVANCE, MOST_ADVANCES)):
                if explorer.waiting:
                    pace.advance(explorer)
                is_long = self._context.solver.has_timed_steps and comm.any(clock.now() > end)
                if is_long or (may_split and explorer.waiting > 1):
                    return
            return
        length = max(ROUND_SHARE * comm.timers.elapsed, LEAST_ADVANCES * pace.seconds)
        length = ADVANCES_IN_RAMP_UP * pace.seconds if explorer.is_ramping_up else length
        last_start = clock.now() + max(min(length, LONGEST_ROUND), least_seconds) - pace.seconds / 2
        while explorer.waiting:
            pace.advance(explorer)
            if comm.any(clock.now() > last_start):
                return

    def _waiting(self) -> Floats:
        counts = np.zeros(self._teams.count)
        counts[self._teams.own] = self._explorer.waiting
        return self._context.comm.reduce(counts, "max")

    def _survey(self) -> Floats:
        """Offer the bound. Returns each team's number of waiting nodes."""
        problem, comm, run = self._context.problem, self._context.comm, self._context.solver
        certificate = self._context.certificate
        # Nodes that need no work stay with the teams that last had them.
        own = min(explorer.bound for _, explorer in self._levels.values())
        bound = min(float(comm.reduce(own, "min")), cutoff(self._context))
        if bound == math.inf:
            raise infeasibility(problem, [], run, comm)
        certificate.offer_bound(bound)
        return self._waiting()

    def _regroup(self, waiting: float) -> None:
        """Go to the division that should get through the nodes soonest."""
        depth, counts = self._depth, list(map(len, self._divisions))
        wanted = self._pace.best_division(counts, depth, waiting)
        if wanted == depth or self._context.comm.any(self._explorer.is_suspended):
            return
        old, new = self._teams.leaders, self._level(wanted).teams.leaders
        # A team's nodes go to the teams that it is split into, or to the one that it joins.
        moves = [
            (old[bisect(old, it) - 1], new[bisect(new, it) - 1]) for it in max(old, new, key=len)
        ]
        heirs = [heir for giver, heir in moves if giver == old[self._teams.own]]
        parcels = self._explorer.give_away(len(heirs), keeps_part=False)
        self._depth = wanted
        self._move(moves, dict(zip(heirs, parcels, strict=False)))

    def _feed_idle_teams(self) -> bool:
        """Tells whether any has got nodes."""
        leaders, own = self._teams.leaders, self._teams.leaders[self._teams.own]
        donors = _donors(self._waiting())
        moves = [(leaders[donor], leaders[taker]) for taker, donor in donors.items()]
        takers = [taker for donor, taker in moves if donor == own]
        parcels = self._explorer.give_away(len(takers), keeps_part=True) if takers else []
        self._move(moves, dict(zip(takers, parcels, strict=False)))
        return bool(moves)

    def _move(self, moves: list[tuple[int, int]], sent: Mapping[int, Parcel]) -> None:
        """Each move is from one rank to the first rank of a team, which then takes the parcel."""
        comm, teams = self._context.comm, self._teams
        sources = [giver for giver, taker in moves if taker == teams.leaders[teams.own]]
        with comm.timers.moving():
            received = comm.exchange(sent, sources if comm.rank in teams.leaders else [])
            for parcel in teams.context.comm.broadcast(received) if sources else ():
                self._explorer.take(parcel)
                self._pace.expect_restart()


def _donors(waiting: Floats) -> dict[int, int]:
    """For each idle team that can be fed, the team whose parts would be largest."""
    parts, donors = np.ones(len(waiting)), {}
    for taker in np.flatnonzero(waiting == 0).tolist():
        donor = int((waiting / (parts + 1)).argmax())
        if waiting[donor] >= NODES_A_PART * parts[donor]:
            donors[taker], parts[donor] = donor, parts[donor] + 1
    return donors
