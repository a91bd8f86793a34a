"""How long the teams of a tree search take for an advance, and would take if they were resized."""

import numpy as np

from distsp import clock
from distsp.arrays import Floats, Ints
from distsp.methods.branching.explorer import Explorer
from distsp.parallel.communicator import Communicator

MEMORY = 0.5  # the weight of all earlier rounds beside the last
ROOT_SHARE = 0.2  # of the first advance of all: a guess at a restart, which inherits its findings
MARGIN = 1.1  # times as quick, so that noise alone moves no nodes
# What a doubling of the teams keeps of its speed. They wait for each other at the end of a round,
# and search nodes that one best-first order would have pruned.
EFFICIENCY = 0.87


class Pace:
    """Only the solves of scenarios are taken to gain from a team's ranks. Its figures are over all
    ranks, so that they decide alike."""

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._own, self._totals = np.zeros((2, 3))  # seconds, those in such solves, and advances
        self._own_restart, self._start_seconds, self._is_restarting = 0.0, 0.0, True
        self.restart = 0.0  # the longest recent first advance on new nodes, without those solves
        self._own_stay = self._stay = 0.0  # the seconds of other advances with the present teams

    @property
    def seconds(self) -> float:
        """Of an advance."""
        return float(self._totals[0] / max(self._totals[2], 1))

    def expect_restart(self) -> None:
        self._is_restarting = True

    def advance(self, explorer: Explorer) -> None:
        """Make one, and time it. One that went mostly on heuristics says little of the next."""
        timers = self._comm.timers.seconds
        began, solving, searching = clock.now(), explorer.solver_seconds, timers["incumbent"]
        explorer.advance()
        spent, searching = clock.now() - began, timers["incumbent"] - searching
        solving = min(explorer.solver_seconds - solving, spent)
        if self._is_restarting:
            self._start_seconds += spent - solving - searching
            if not explorer.is_suspended:
                self._own_restart = self._start_seconds * (1.0 if self.restart else ROOT_SHARE)
                self._start_seconds, self._is_restarting = 0.0, False
            return
        self._own_stay += spent
        if searching < spent / 2:
            self._own += spent, solving, 1

    def agree(self) -> None:
        """Between rounds. Collective."""
        self._totals = MEMORY * self._totals + self._comm.reduce(self._own)
        restart, self._stay = self._comm.reduce([self._own_restart, self._own_stay], "max")
        self.restart, self._own[:], self._own_restart = restart or self.restart, 0.0, 0.0

    def most_teams(self, counts: list[int], current: int) -> int:
        """Of divisions into so many teams, the one that would be quickest if nodes were plenty."""
        if not self._totals[0]:
            return counts[-1]
        rates = self._rates(np.array(counts), current) * counts
        return counts[int(rates.argmax()) if rates.max() >= MARGIN * rates[current] else current]

    def best_division(self, counts: list[int], current: int, nodes: float) -> int:
        """The one that should make the most advances a second with these nodes. Teams stay until
        they have lost as much time as a restart would cost them."""
        teams, (seconds, solving, _) = np.array(counts), self._totals
        if not (seconds and nodes):
            return current
        # Nodes are dealt only between rounds, so some teams run out unless each has several.
        busy = np.minimum(nodes, teams * nodes / (nodes + (teams - 1) / 2))
        rates = busy * self._rates(teams, current)
        gain = rates[best := int(rates.argmax())] / rates[current]
        if gain < MARGIN or self._stay * (gain - 1) < self.restart:
            return current
        self._totals[:2] += solving * (teams[best] / teams[current] - 1)
        self._own_stay = 0.0
        return best

    def _rates(self, teams: Ints, current: int) -> Floats:
        """In proportion to the useful advances a second of one team."""
        seconds, solving, _ = self._totals
        return EFFICIENCY ** np.log2(teams) / (seconds + solving * (teams / teams[current] - 1))
