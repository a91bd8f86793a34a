"""One rank's bundles: their programs, and the averages that tie them to all other bundles."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.certificate.policy import Policy
from distsp.errors import OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.parallel.partition import partition
from distsp.parallel.shared_nodes import SharedNodes
from distsp.parallel.snapshot import Share
from distsp.problem.assemble import Subtrees, assemble
from distsp.problem.bundles import cut_into_bundles
from distsp.problem.derived import Remainder
from distsp.problem.model import CompiledProblem
from distsp.problem.programs import Programs
from distsp.solvers.interface import NO_LIMITS, MilpLimits, Solutions, SolverSettings, Status
from distsp.solvers.solver import Solver

# An improbable bundle's rows bind like any other's, so it keeps this much of an equal say.
MASS_FLOOR = 0.01


@dataclass(frozen=True, eq=False)
class Family:
    """Bundles of one shape."""

    positions: Ints  # among this rank's bundles
    subtrees: Subtrees
    programs: Programs
    hedged: Ints  # the columns of `programs` that must agree with other bundles

    def share_of(self, table: Floats) -> Floats:
        return table[self.positions, : len(self.hedged)]


class Bundles:
    """The expected cost is the sum of the bundles' objectives, each times its mass.

    Only a shared node's linking and integer columns are hedged: once those agree, all its bundles
    face the same problem in its other columns. A *table* has a row for each of this rank's bundles
    and a column for each hedged column, and is zero at stages where a bundle shares no node.
    """

    def __init__(
        self,
        problem: CompiledProblem,
        bundle_size: int,
        comm: Communicator,
        settings: SolverSettings,
    ) -> None:
        self.problem, self.comm, self.settings = problem, comm, settings
        self._bundle_size = bundle_size
        with comm.within_time():
            self.bundling = cut_into_bundles(problem.tree, bundle_size)
        self.depth = int(self.bundling.depths.max())
        # Hedging integers too makes the Lagrangian bound tighter.
        pairs = zip(problem.linking_columns[: self.depth], problem.stages, strict=False)
        linking = [np.union1d(used, np.flatnonzero(stage.integer)) for used, stage in pairs]
        self.hedged_starts = offsets([len(columns) for columns in linking])
        by_stage = (start + c for start, c in zip(problem.column_starts, linking, strict=False))
        self.hedged = np.concatenate([np.zeros(0, np.int64), *by_stage])
        self.assign(partition(self.bundling.scenario_starts, comm.size), may_stop=True)

    def assign(self, starts: Ints, may_stop: bool = False) -> None:
        """Build this rank's bundles, given where each rank's bundles start.

        Once they have a state, it must follow them, so time may stop only the first assignment.
        """
        problem, tree, comm = self.problem, self.problem.tree, self.comm
        self.starts, self.own = starts, range(starts[comm.rank], starts[comm.rank + 1])
        self.scenarios = range(*self.bundling.scenario_starts[[self.own.start, self.own.stop]])
        self.shared = SharedNodes(tree, self.bundling, starts, comm)
        self.seconds = np.zeros(len(self.own))  # spent on each bundle, for balancing the ranks
        sizes = np.diff(self.bundling.scenario_starts)[self.own.start : self.own.stop]
        self.probabilities = np.zeros(len(self.own))
        self.masses = MASS_FLOOR * sizes / tree.scenarios
        self.families: list[Family] = []
        with comm.within_time() if may_stop else nullcontext():
            for positions, subtrees in self.bundling.by_shape(tree, self.own):
                self.probabilities[positions] = subtrees.probabilities(tree)
                masses = np.maximum(self.masses[positions], self.probabilities[positions])
                self.masses[positions] = masses
                hedged = self.hedged[: self.hedged_starts[subtrees.depth]]
                self.families.append(
                    Family(positions, subtrees, assemble(problem, subtrees, masses), hedged)
                )
        own_masses = {t: self.masses[s.bundles, None] for t, s in enumerate(self.shared.stages)}
        totals = self.shared.reduce(own_masses)
        self._shares = [
            own_masses[t] / totals[t][s.node_of] for t, s in enumerate(self.shared.stages)
        ]
        widths = [family.programs.columns for family in self.families]
        self.width = int(comm.reduce(max(widths, default=0), "max"))  # of the widest bundle
        self.stage_masses = np.repeat(
            comm.reduce([masses.sum() for masses in own_masses.values()]),
            np.diff(self.hedged_starts),
        )

    @property
    def share(self) -> Share:
        return Share(self.scenarios, self.own, self.bundling.count, self._bundle_size)

    def goes_straight_on(self, t: int) -> bool:
        """Whether the next stage's nodes are shared by just the same bundles as this one's."""
        counts = self.problem.tree.counts
        return t + 1 < self.depth and counts[t + 1] == counts[t]

    def zeros(self) -> Floats:
        return np.zeros((len(self.own), len(self.hedged)))

    def table(self, solutions: Sequence[Solutions]) -> Floats:
        table = self.zeros()
        for family, found in zip(self.families, solutions, strict=True):
            table[family.positions, : len(family.hedged)] = found.x[:, family.hedged]
        return table

    def by_bundle(self, by_family: Sequence[Floats]) -> Floats:
        values = np.zeros(len(self.own))
        for family, own in zip(self.families, by_family, strict=True):
            values[family.positions] = own
        return values

    def padded(self, by_family: Sequence[Floats]) -> Floats:
        """Each bundle's solution as a row of one array."""
        x = np.zeros((len(self.own), self.width))
        for family, own in zip(self.families, by_family, strict=True):
            x[family.positions, : own.shape[1]] = own
        return x

    def unpadded(self, x: Floats) -> list[Floats]:
        return [x[family.positions, : family.programs.columns] for family in self.families]

    def hedged_part(self, x: Floats) -> Floats:
        """The table of padded solutions."""
        table = self.zeros()
        for family in self.families:
            at = family.positions
            table[at, : len(family.hedged)] = x[np.ix_(at, family.hedged)]
        return table

    def expected(self, by_bundle: Floats) -> float:
        return float(self.comm.reduce(self.masses @ by_bundle))

    def priced(self, multipliers: Floats) -> list[Programs]:
        return [
            f.programs.with_added_cost(f.share_of(multipliers), f.hedged) for f in self.families
        ]

    def decisions_at(self, t: int, x: Sequence[Floats]) -> Floats:
        """Stage t's columns of each family's solutions, for the bundles that share a node there."""
        columns = slice(*self.problem.column_starts[t : t + 2])
        rows = np.zeros((len(self.own), self.problem.stages[t].columns))
        for family, decisions in zip(self.families, x, strict=True):
            if family.subtrees.depth > t:
                rows[family.positions] = decisions[:, columns]
        return rows[self.shared.stages[t].bundles]

    def paths(self, policy: Policy, t: int, family: Family) -> Floats:
        """What the policy has decided for each of the family's bundles, up to stage t."""
        columns = np.arange(self.problem.column_starts[t + 1])
        return policy.path_values(self.problem, t, family.subtrees.first_nodes[t], columns)

    def remainder(self, family: Family, programs: Programs, stage: int) -> Remainder:
        """A family's programs from a stage on."""
        columns = family.subtrees.column_starts(self.problem)[stage]
        return Remainder(
            programs, int(columns), int(family.subtrees.row_starts(self.problem)[stage])
        )

    def mean(self, table: Floats) -> Floats:
        """Each entry's average, by mass, over the bundles that share its node."""
        bundles = self._by_stage(table)
        sums = self.shared.reduce({t: rows * self._shares[t] for t, rows in bundles.items()})
        return self._spread(sums)

    def largest(self, table: Floats) -> Floats:
        return self._spread(self.shared.reduce(self._by_stage(table), "max"))

    def mean_squares(self, *tables: Floats) -> Floats:
        """Tables × columns: the mean square, by mass, over the bundles that hedge the column."""
        return self.comm.reduce([self.masses @ table**2 for table in tables]) / self.stage_masses

    def describe(self) -> str:
        count, largest = self.bundling.count, int(np.diff(self.bundling.scenario_starts).max())
        idle = self.comm.size - count
        return (
            f"{count:,} bundle{'s' * (count > 1)} of up to {largest:,} "
            f"scenario{'s' * (largest > 1)}, {len(self.hedged):,} hedged columns a path"
            + (f"; {idle} of the ranks have no bundle" if idle > 0 else "")
        )

    def solvers(self) -> list[Solver]:
        return [Solver(self.settings) for _ in self.families]

    def sweep(
        self,
        solvers: Sequence[Solver],
        batches: Sequence[Programs],
        expected: Collection[Status] = (),
        effort: MilpLimits = NO_LIMITS,
        families: Sequence[Family] | None = None,
    ) -> tuple[list[Solutions], set[Status]]:
        """Solve a batch for each family, by default all. Also gives the statuses on any rank."""
        families = self.families if families is None else families
        solutions, occurred = [], np.zeros(len(Status))
        for family, solver, batch in zip(families, solvers, batches, strict=True):
            solutions.append(found := solver.solve(batch, expected, limits=effort))
            self.charge(family.positions, found.seconds)
            occurred[found.status] = 1
        return solutions, self.agree(occurred)

    def charge(self, positions: Ints, seconds: Floats, is_shared: bool = False) -> None:
        """Right after solving some of this rank's bundles, with others' help if `is_shared`."""
        self.seconds[positions] += seconds
        starts = self.bundling.scenario_starts
        self.comm.timers.note_solves(starts, self.own.start + positions, seconds, is_shared)

    def agree(self, occurred: Floats) -> set[Status]:
        """The statuses that any rank has flagged."""
        return flagged(self.comm.reduce(occurred, "max"))

    def scenarios_with(self, solutions: Sequence[Solutions], *statuses: Status) -> list[range]:
        """The scenarios of each of this rank's bundles that has one of the statuses, in order."""
        pairs = zip(self.families, solutions, strict=True)
        positions = [p for f, found in pairs for p in f.positions[np.isin(found.status, statuses)]]
        starts = self.bundling.scenario_starts[self.own.start :]
        return [range(starts[position], starts[position + 1]) for position in sorted(positions)]

    def first_scenario(self, own: int | None) -> int | None:
        """The lowest of the scenarios that the ranks name."""
        first = float(self.comm.reduce(np.inf if own is None else own, "min"))
        return int(first) if np.isfinite(first) else None

    def _by_stage(self, table: Floats) -> dict[int, Floats]:
        starts = self.hedged_starts
        stages = enumerate(self.shared.stages)
        return {t: table[stage.bundles, starts[t] : starts[t + 1]] for t, stage in stages}

    def _spread(self, by_node: dict[int, Floats]) -> Floats:
        table, starts = self.zeros(), self.hedged_starts
        for t, stage in enumerate(self.shared.stages):
            table[stage.bundles, starts[t] : starts[t + 1]] = by_node[t][stage.node_of]
        return table


def flagged(occurred: Floats) -> set[Status]:
    """The statuses that occurred, from counts that all ranks share. Raises OutOfTime."""
    statuses = set(map(Status, np.flatnonzero(occurred).tolist()))
    if Status.STOPPED in statuses:
        raise OutOfTime
    return statuses
