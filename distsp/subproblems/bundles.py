"""One rank's bundles of scenarios: their programs, and the layout of their solutions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from distsp.arrays import Bools, Floats, Ints, offsets
from distsp.certificate.policy import Policy
from distsp.parallel.communicator import Communicator, Group
from distsp.parallel.partition import partition
from distsp.parallel.shared_nodes import SharedNodes
from distsp.parallel.snapshot import Share
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees, assemble
from distsp.programs.batch import Programs
from distsp.programs.bundles import cut_into_bundles
from distsp.programs.derived import Remainder
from distsp.solvers.interface import SolverSettings
from distsp.solvers.stolen_solves import Rounds
from distsp.subproblems.consensus import Consensus

# An improbable bundle's rows bind like any other's, so it keeps this much of an equal say.
MASS_FLOOR = 0.01


@dataclass(eq=False)
class Family:
    """Bundles of one shape, which are solved as one batch."""

    positions: Ints  # among this rank's bundles
    subtrees: Subtrees
    programs: Programs
    hedged: Ints  # the columns of `programs` that must agree with other bundles

    def share_of(self, table: Floats) -> Floats:
        return table[self.positions, : len(self.hedged)]


def hedged_columns(problem: CompiledProblem, t: int) -> Ints:
    """A stage's linking and integer columns. Once the first agree, all of a node's bundles face
    the same problem in the rest. Hedging the integers too makes the Lagrangian bound tighter."""
    return np.union1d(problem.linking_columns[t], np.flatnonzero(problem.stages[t].integer))


class Bundles:
    """The expected cost is the sum of the bundles' objectives, each times its mass.

    A *table* has a row for each of this rank's bundles and a column for each hedged column, and is
    zero at stages where a bundle shares no node. *Padded* solutions are one array for all families.
    """

    def __init__(
        self, problem: CompiledProblem, size: int, comm: Communicator, settings: SolverSettings
    ) -> None:
        self.problem, self.comm, self._size = problem, comm, size
        self.settings = replace(settings, solves_bundles=True)
        if problem.has_integers:
            self.settings = settings.for_subproblem_milps()
        self.rounds = Rounds(comm, settings)
        with comm.within_time():
            self.bundling = cut_into_bundles(problem.tree, size)
        self.depth = len(shared := range(self.bundling.deepest))  # in stages with shared nodes
        by_stage = [problem.column_starts[t] + hedged_columns(problem, t) for t in shared]
        self.hedged_starts = offsets([len(columns) for columns in by_stage])
        self.hedged = np.concatenate([np.zeros(0, np.int64), *by_stage])
        self._groups = set[Group]()  # of the ranks that share nodes under the last assignment
        self.assign(partition(self.bundling.scenario_starts, comm.size), may_stop=True)

    def assign(self, starts: Ints, may_stop: bool = False) -> None:
        """Build this rank's bundles, given where each rank's bundles start.

        Once they have a state, it must follow them, so time may stop only the first assignment.
        """
        problem, tree, comm = self.problem, self.problem.tree, self.comm
        self.starts, self.own = starts, range(starts[comm.rank], starts[comm.rank + 1])
        self.scenario_starts = self.bundling.scenario_starts[self.own.start : self.own.stop + 1]
        self.scenarios = range(self.scenario_starts[0], self.scenario_starts[-1])
        self.shared = SharedNodes(tree, self.bundling, starts, comm)
        comm.release_groups(self._groups)
        self._groups = self.shared.groups
        self.seconds = np.zeros(len(self.own))  # of each bundle's last solve, for their order
        self.probabilities = np.zeros(len(self.own))
        self.masses = MASS_FLOOR * np.diff(self.scenario_starts) / tree.scenarios
        self.families: list[Family] = []
        with comm.within_time() if may_stop else nullcontext():
            for at, subtrees in self.bundling.by_shape(tree, self.own):
                self.probabilities[at] = subtrees.probabilities(tree)
                self.masses[at] = np.maximum(self.masses[at], self.probabilities[at])
                programs = assemble(problem, subtrees, self.masses[at])
                hedged = self.hedged[: self.hedged_starts[subtrees.depth]]
                self.families.append(Family(at, subtrees, programs, hedged))
        self.consensus = Consensus(self.shared, self.masses, self.hedged_starts, comm)
        widths = [family.programs.columns for family in self.families]
        self.width = int(comm.reduce(max(widths, default=0), "max"))  # of the widest bundle

    @contextmanager
    def restricted_to(self, programs: Sequence[Programs]) -> Iterator[None]:
        """Meanwhile the families have these programs, with tighter bounds and further rows."""
        whole = [family.programs for family in self.families]
        try:
            for family, own in zip(self.families, programs, strict=True):
                family.programs = own
            yield
        finally:
            for family, own in zip(self.families, whole, strict=True):
                family.programs = own

    @property
    def share(self) -> Share:
        return Share(self.scenarios, self.own, self.bundling.count, self._size)

    def describe(self) -> str:
        count, largest = self.bundling.count, self.bundling.largest
        idle = self.comm.size - count
        return (
            f"{count:,} bundle{'s' * (count > 1)} of up to {largest:,} "
            f"scenario{'s' * (largest > 1)}, {len(self.hedged):,} hedged columns a path"
            + (f"; {idle} of the ranks have no bundle" if idle > 0 else "")
        )

    def goes_straight_on(self, t: int) -> bool:
        """Whether the next stage's nodes are shared by just the same bundles as this one's."""
        return t + 1 < self.depth and self.problem.tree.counts[t + 1] == self.problem.tree.counts[t]

    def scenarios_of(self, is_chosen: Bools) -> list[range]:
        return [range(*self.scenario_starts[k : k + 2]) for k in np.flatnonzero(is_chosen)]

    def zeros(self) -> Floats:
        return np.zeros((len(self.own), len(self.hedged)))

    def table(self, by_family: Sequence[Floats]) -> Floats:
        """The hedged columns of each family's solutions."""
        table = self.zeros()
        for family, x in zip(self.families, by_family, strict=True):
            table[family.positions, : len(family.hedged)] = x[:, family.hedged]
        return table

    def by_bundle(self, by_family: Sequence[Floats | Ints]) -> Floats:
        values = np.zeros(len(self.own))
        for family, own in zip(self.families, by_family, strict=True):
            values[family.positions] = own
        return values

    def padded(self, by_family: Sequence[Floats]) -> Floats:
        x = np.zeros((len(self.own), self.width))
        for family, own in zip(self.families, by_family, strict=True):
            x[family.positions, : own.shape[1]] = own
        return x

    def unpadded(self, x: Floats) -> list[Floats]:
        return [x[family.positions, : family.programs.columns] for family in self.families]

    def policy_of(self, by_family: Sequence[Floats]) -> Policy:
        """The policy of solutions that agree at shared nodes."""
        policy = Policy.blank(self.problem, self.scenarios)
        for family, x in zip(self.families, by_family, strict=True):
            policy.fill(family.subtrees, x)
        return policy

    def solutions_of(self, policy: Policy) -> list[Floats]:
        """Each family's solutions under a policy, however the ranks have divided that."""
        policy = policy.redistributed(self.problem, self.scenarios, self.comm)
        return [policy.of_subtrees(family.subtrees) for family in self.families]

    def costs_of(self, by_family: Sequence[Floats]) -> Floats:
        pairs = zip(self.families, by_family, strict=True)
        return self.by_bundle([family.programs.objective_at(x) for family, x in pairs])

    def with_multipliers(self, w: Floats) -> list[Programs]:
        return [f.programs.with_added_cost(f.share_of(w), f.hedged) for f in self.families]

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

    def remainder(self, family: Family, programs: Programs, t: int) -> Remainder:
        """A family's programs from stage t on."""
        starts = family.subtrees.column_starts, family.subtrees.row_starts
        return Remainder(programs, *(int(own(self.problem)[t]) for own in starts))
