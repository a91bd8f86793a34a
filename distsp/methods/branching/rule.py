"""Where dual decomposition branches: on the disagreement whose end should raise the bound most."""

from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.methods.branching.directions import Directions
from distsp.methods.hedging.hull import Hulls
from distsp.subproblems.bundles import Bundles

AGREEMENT = 1e-7  # of a value and of the unit of quantity: the solvers' noise
LAST_RESORT = 1e-6  # the factor on the score of a direction that is not preferred
PRIORITY = 100.0  # that on an integer's, whose children also have easier MILPs
SNAP = 0.25  # of the spread: how far a branching point moves to lie on a breakpoint
PRIOR = 0.5  # the weight of all directions' mean gain, in observations of one


class Branching(NamedTuple):
    node: int  # of the scenario tree
    direction: int
    below: float  # the upper limit of one child
    above: float  # the lower limit of the other
    stake: float  # the disagreement, at the multipliers' prices

    def limits(self) -> Floats:
        """A row for each child."""
        ends = [-np.inf, self.below], [self.above, np.inf]
        return np.array([[self.node, self.direction, *own] for own in ends])


class BranchingRule:
    """Each direction's stake is weighted by the share of it that earlier children have gained."""

    def __init__(self, bundles: Bundles, directions: Directions) -> None:
        self._bundles, self._directions = bundles, directions
        self._gains, self._counts = self.pseudocosts = np.zeros((2, len(directions.stages)))
        costs = np.concatenate([values.cost[0] for values in bundles.problem.first_scenario])
        self._costs = np.abs(costs[bundles.hedged]) + 1e-3 * bundles.problem.ordinary_cost

    def learn(self, branching: Branching, gain: float) -> None:
        """Note what one child's bound has gained."""
        self._gains[branching.direction] += np.sqrt(np.clip(gain / branching.stake, 0.0, 1.0))
        self._counts[branching.direction] += 1

    def merge(self, pseudocosts: Floats) -> None:
        """Take another rule's gains wherever it has seen more."""
        np.copyto(self.pseudocosts, pseudocosts, where=pseudocosts[1] > self._counts)

    def choose(self, hulls: Hulls, w: Floats) -> Branching | None:
        """The best branching, or None if all the vertices in use agree."""
        bundles, directions, comm = self._bundles, self._directions, self._bundles.comm
        values, weights = directions.of(hulls.points), hulls.weights[:, :, None]
        z = directions.consensus.mean((weights * values).sum(axis=1))
        deviations = (weights * np.abs(values - z[:, None])).sum(axis=1)
        spreads = directions.consensus.mean(deviations)
        prices = directions.prices(np.abs(w) + self._costs)
        stakes = directions.consensus.total(deviations * prices)
        mean = (self._gains.sum() + PRIOR) / (self._counts.sum() + PRIOR)
        scores = stakes * ((self._gains + PRIOR * mean) / (self._counts + PRIOR) + 1e-3) ** 2
        scores *= np.where(
            directions.is_integer, PRIORITY, np.where(directions.is_preferred, 1.0, LAST_RESORT)
        )
        scores[spreads <= AGREEMENT * (np.abs(z) + bundles.problem.quantity_unit)] = 0.0
        best = float(comm.reduce(own := scores.max(initial=0.0), "max"))
        if not best > 0:
            return None
        finder = int(comm.reduce(comm.rank if own == best else comm.size, "min"))
        figures = np.zeros(5)
        if comm.rank == finder:
            at = bundle, direction = np.unravel_index(scores.argmax(), scores.shape)
            node = directions.nodes[bundle, directions.stages[direction]]
            figures[:] = node, direction, z[at], spreads[at], stakes[at]
        node, place, centre, spread, stake = comm.reduce(figures).tolist()
        own = directions.nodes[:, directions.stages[int(place)]] == node
        used = values[own, :, int(place)][hulls.weights[own] > 0]
        ends = self._ends(used, centre, spread, bool(directions.is_integer[int(place)]))
        return Branching(int(node), int(place), *ends, stake)

    def _ends(
        self, used: Floats, centre: float, spread: float, is_integer: bool
    ) -> tuple[float, float]:
        """Each child loses some of the vertices in use. The recourse's breakpoints are among those,
        and a child that ends at one holds the exact policy there."""
        sides = -used.min(initial=np.inf), used.max(initial=-np.inf)
        nearest = (
            -used[used >= centre].min(initial=np.inf),
            used[used <= centre].max(initial=-np.inf),
        )
        least, most, above, below = self._bundles.comm.reduce([*sides, *nearest], "max") * (
            -1,
            1,
            -1,
            1,
        )
        if is_integer:
            below = min(max(np.floor(centre), least), most - 1)
            return float(below), float(below) + 1
        point = below if centre - below < above - centre else above
        is_near = abs(point - centre) <= SNAP * spread and least < point < most
        return (float(point),) * 2 if is_near else (centre, centre)
