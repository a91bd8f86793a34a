"""Consensus: the weighted sums over bundles that tie them to each other."""

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.parallel.communicator import Communicator
from distsp.parallel.shared_nodes import SharedNodes


class Consensus:
    """Sums over the tables of `Bundles`, weighted by mass. Its calls are collective."""

    def __init__(
        self, shared: SharedNodes, masses: Floats, starts: Ints, comm: Communicator
    ) -> None:
        """`starts` says where each stage's hedged columns start in a table."""
        self._shared, self._masses, self._starts, self._comm = shared, masses, starts, comm
        own = {t: masses[stage.bundles, None] for t, stage in enumerate(shared.stages)}
        totals = shared.reduce(own)
        self._shares = [own[t] / totals[t][stage.node_of] for t, stage in enumerate(shared.stages)]
        # For each column, the mass of the bundles that hedge it.
        self.column_masses = comm.reduce([m.sum() for m in own.values()]).repeat(np.diff(starts))

    def expected(self, by_bundle: Floats) -> float:
        return float(self._comm.reduce(self._masses @ by_bundle))

    def mean(self, table: Floats) -> Floats:
        """Each entry's average over the bundles that share its node."""
        weighted = {t: rows * self._shares[t] for t, rows in self._by_stage(table).items()}
        return self._spread(self._shared.reduce(weighted))

    def total(self, table: Floats) -> Floats:
        """Each entry's sum over the bundles that share its node."""
        return self._spread(self._shared.reduce(self._by_stage(self._masses[:, None] * table)))

    def largest(self, table: Floats) -> Floats:
        return self._spread(self._shared.reduce(self._by_stage(table), "max"))

    def mean_squares(self, *tables: Floats) -> Floats:
        """Each column's mean square over the bundles that hedge it, with a row for each table."""
        return self._comm.reduce([self._masses @ table**2 for table in tables]) / self.column_masses

    def norms(self, rho: Floats, *tables: Floats) -> list[float]:
        """Each table's norm, with its columns weighted by ρ."""
        return np.sqrt(self.mean_squares(*tables) @ (rho * self.column_masses)).tolist()

    def _by_stage(self, table: Floats) -> dict[int, Floats]:
        starts, stages = self._starts, enumerate(self._shared.stages)
        return {t: table[stage.bundles, starts[t] : starts[t + 1]] for t, stage in stages}

    def _spread(self, by_node: dict[int, Floats]) -> Floats:
        table, starts = np.zeros((len(self._masses), self._starts[-1])), self._starts
        for t, stage in enumerate(self._shared.stages):
            table[stage.bundles, starts[t] : starts[t + 1]] = by_node[t][stage.node_of]
        return table
