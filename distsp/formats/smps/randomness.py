"""From a stoch file's sections to one tree, and to the random entries' values at any node."""

from collections.abc import Iterable, Sequence

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.errors import InputError
from distsp.formats.smps.stoch import Stoch
from distsp.parallel import tables
from distsp.parallel.communicator import Communicator
from distsp.parallel.tables import Table
from distsp.problem.model import MAX_SIZE_PER_PROCESS, require_scenario_count
from distsp.problem.tree import ExplicitTree, Lattice, Tree
from distsp.transforms.sampling import Draw, draw_children


class Randomness:
    """The product of the spelled-out scenarios and the lattice of independent factors.

    With `sample`, each node of a random stage has that many equally likely children, drawn from
    the stage's distribution given the node. Factors are drawn once a stage, so they stay a lattice.
    """

    def __init__(self, name: str, stoch: Stoch, draw: Draw, comm: Communicator) -> None:
        """Collective."""
        sample = draw.size
        self._stoch, self._sample = stoch, sample
        self._core_values = np.array([entry.core_value for entry in stoch.entries], float)
        entry_stages = np.array([entry.stage for entry in stoch.entries], np.int64)
        self.entries = [np.flatnonzero(entry_stages == t) for t in range(len(stoch.factors))]
        self._drawn: list[Table] = []  # for each stage of a sample, its factors side by side
        self._factor_entries = [[np.array(f.entries) for f in stage] for stage in stoch.factors]
        # For each stage, those whose factors set some of its entries.
        self._sources: list[list[int]] = [[] for _ in stoch.factors]
        for t, own in enumerate(self._factor_entries):
            for stage in np.unique(entry_stages[np.concatenate(own)]) if own else ():
                self._sources[stage].append(t)
        generators = [draw.generator(t) for t in range(len(stoch.factors))]
        if sample is None:
            self._lattice = Lattice([[np.array(f.probabilities) for f in s] for s in stoch.factors])
        else:
            self._lattice = self._sampled_lattice(name, sample, generators, comm)
        self._parts: dict[tuple[int, int, int], tuple[Ints, Ints | slice]] = {}
        self.tree: Tree = self._lattice
        self.scenario_names: Sequence[str] | None = None
        # For each node of a product tree, its node among the scenarios and in the lattice.
        self._origins: list[tuple[Ints, Ints]] = []
        if stoch.scenarios and sample is None and self._lattice.scenarios == 1:
            self.tree, self.scenario_names = stoch.scenarios.tree, stoch.scenarios.names
        elif stoch.scenarios:
            self.tree = self._product(name, stoch.scenarios.tree, generators)
        self.is_continuous = sample is None and any(
            factor.distribution != "DISCRETE" for stage in stoch.factors for factor in stage
        )
        self.is_stagewise_independent = not stoch.scenarios and all(
            (entry_stages[factor.entries] == t).all()
            or len(self._drawn[t] if sample else factor.values) == 1
            for t, stage in enumerate(stoch.factors)
            for factor in stage
        )

    def values(self, stage: int, nodes: Ints) -> Floats:
        """Nodes × the stage's random entries."""
        entries = self.entries[stage]
        values = np.tile(self._core_values[entries], (len(nodes), 1))
        if scenarios := self._stoch.scenarios:
            origins = [it[nodes] for it in self._origins[stage]] if self._origins else None
            spelled_out, nodes = origins or (nodes, 0 * nodes)
            columns = np.searchsorted(entries, scenarios.entries[stage])
            values[:, columns] = scenarios.tables[stage][spelled_out]
        for known_at in self._sources[stage]:
            factors = self._stoch.factors[known_at]
            outcomes = self._factor_values(known_at, self._lattice.outcomes(stage, nodes, known_at))
            for number, (factor, outcome) in enumerate(zip(factors, outcomes, strict=True)):
                columns, own = self._part_of_factor(stage, known_at, number)
                drawn = outcome[:, own]
                if factor.operation == "ADD":
                    drawn += values[:, columns]
                elif factor.operation == "MULTIPLY":
                    drawn *= values[:, columns]
                values[:, columns] = drawn
        return values

    def _factor_values(self, t: int, outcomes: list[Ints]) -> Iterable[Floats]:
        """The values of each factor of a stage, given the lattice's outcomes."""
        factors = self._stoch.factors[t]
        if self._sample:
            ends = np.cumsum([len(factor.entries) for factor in factors])
            return np.split(self._drawn[t][outcomes[0]], ends[:-1], axis=1)
        return (factor.values[at] for factor, at in zip(factors, outcomes, strict=True))

    def _part_of_factor(self, stage: int, known_at: int, number: int) -> tuple[Ints, Ints | slice]:
        """The places of a factor's entries among those of a stage, and among its own."""
        if (key := (stage, known_at, number)) not in self._parts:
            entries = self._factor_entries[known_at][number]
            own = np.isin(entries, self.entries[stage])
            columns = np.searchsorted(self.entries[stage], entries[own])
            self._parts[key] = columns, slice(None) if own.all() else np.flatnonzero(own)
        return self._parts[key]

    def _sampled_lattice(
        self, name: str, sample: int, generators: list["np.random.Generator"], comm: Communicator
    ) -> Lattice:
        scenarios, widths = self._stoch.scenarios, []
        for t, factors in enumerate(self._stoch.factors):
            branches = scenarios and t and scenarios.tree.counts[t] > scenarios.tree.counts[t - 1]
            is_random = any(
                len(f.probabilities) > 1 or f.distribution != "DISCRETE" for f in factors
            )
            widths.append(sample if branches or is_random else 1)
        drawn = sum(w * len(entries) for w, entries in zip(widths, self.entries, strict=True))
        if drawn > MAX_SIZE_PER_PROCESS * comm.size or sample > MAX_SIZE_PER_PROCESS:
            raise InputError(
                f"--sample {sample} would draw {drawn:,} values for {name}, "
                f"and the limit is {MAX_SIZE_PER_PROCESS:,} a process"
            )
        for factors, random, width in zip(self._stoch.factors, generators, widths, strict=True):
            is_large = width * sum(len(factor.entries) for factor in factors) > tables.SMALL
            share = comm.share_of(width) if is_large else range(width)
            parts = (factor.draw(random, width, share) for factor in factors)
            own = np.hstack([np.zeros((len(share), 0)), *parts])
            self._drawn.append(comm.table(own) if is_large else own)
        return Lattice([[np.full(width, 1 / width)] for width in widths])

    def _product(
        self, name: str, spelled_out: Tree, generators: list["np.random.Generator"]
    ) -> Tree:
        lattice = self._lattice
        scenarios = lattice.scenarios * (1 if self._sample else spelled_out.scenarios)
        require_scenario_count(name, scenarios, "use --sample N to draw a smaller tree")
        own = other = np.zeros(1, np.int64)
        self._origins, parents = [(own, other)], [own]
        for t in range(1, lattice.stages):
            first, end = (spelled_out.first_children(t - 1, own + k) for k in (0, 1))
            width = lattice.branching[t]
            children = np.full(len(own), width) if self._sample else (end - first) * width
            parent = np.repeat(np.arange(len(own)), children)
            child, outcome = np.divmod(np.arange(len(parent)) - offsets(children)[parent], width)
            if self._sample:
                own = draw_children(spelled_out, t, first[parent], end[parent], generators[t])
            else:
                own = first[parent] + child
            other = other[parent] * width + outcome
            self._origins.append((own, other))
            parents.append(parent)
        if self._sample:
            return lattice
        last = lattice.stages - 1
        probabilities = spelled_out.probabilities(last, own) * lattice.probabilities(last, other)
        return ExplicitTree(parents, probabilities)
