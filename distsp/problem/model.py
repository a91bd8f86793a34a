"""A stochastic program."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.errors import InputError
from distsp.problem.stage import NO_TERMS, OBJECTIVE_FIELDS, Stage, Values
from distsp.problem.tree import Lattice, Tree

MAX_SCENARIOS = 20_000_000
MAX_SIZE_PER_PROCESS = 200_000_000  # columns plus rows
HELPER = "distsp:"  # starts the name of each column or row that the user did not write
BIG_M = 1e8  # a bound this large says nothing of a decision's size

# (stage, nodes) -> for each field in Stage.varying, an array of nodes × varying positions.
NodeData = Callable[[int, Ints], Mapping[str, Floats]]


@dataclass(frozen=True)
class Problem:
    """Minimise the expected cost over a tree. A maximisation is held with its costs negated."""

    name: str
    stages: Sequence[Stage]
    tree: Tree
    node_data: NodeData
    maximize: bool = False
    scenario_names: Sequence[str] | None = None
    stagewise_independent: bool = False  # the tree is a Lattice, and no data depend on ancestors
    continuous_distribution: bool = False  # the tree covers only the discrete part of the data
    sampled: bool = False
    declared_columns: int | None = None  # the root's first columns that the user calls its decision
    suggested_rho: Floats | None = None  # by path column; NaN where the model suggests none
    risk_neutral: "Problem | None" = None  # the problem that a risk measure was added to

    def as_maximization(self) -> "Problem":
        """Maximise the objective that this problem was given with."""
        if self.maximize:
            return self

        def negated_data(stage: int, nodes: Ints) -> Mapping[str, Floats]:
            data = self.node_data(stage, nodes)
            return {name: -v if name in OBJECTIVE_FIELDS else v for name, v in data.items()}

        stages = [stage.negated() for stage in self.stages]
        return replace(self, stages=stages, node_data=negated_data, maximize=True)

    def plain_part(self) -> "Problem":
        stages = [replace(stage, quadratic_rows=(), separable=NO_TERMS) for stage in self.stages]
        return replace(self, stages=stages)

    def require_plain(self) -> None:
        """What LP and QP solvers take, once any kinks have become rows."""
        self.require_linear_rows()
        if self.has_exponentials:
            raise InputError(
                f"{self.name} has exponential costs, which only a solve with --method dr or "
                "dynamic takes"
            )

    def require_linear_rows(self) -> None:
        for stage in self.stages:
            for curved in stage.quadratic_rows:
                raise InputError(
                    f"constraint {stage.row_names[curved.row]} is quadratic, which only a solve "
                    "with --method sddp, sqdp or benders takes"
                )

    @property
    def decision_names(self) -> Sequence[str]:
        names = self.stages[0].column_names[: self.declared_columns]
        return list(takewhile(lambda name: not name.startswith(HELPER), names))

    @property
    def sign(self) -> float:
        """Multiplies a cost to give a value in the user's sense."""
        return -1.0 if self.maximize else 1.0

    @property
    def sense(self) -> str:
        return "max" if self.maximize else "min"

    @property
    def has_integers(self) -> bool:
        return any(stage.integer.any() for stage in self.stages)

    @property
    def is_quadratic(self) -> bool:
        return any(len(stage.hessian.rows) for stage in self.stages)

    @property
    def has_quadratic_rows(self) -> bool:
        return any(stage.quadratic_rows for stage in self.stages)

    @property
    def has_separable_terms(self) -> bool:
        return self.has_exponentials or any(len(s.separable.kinks) for s in self.stages)

    @property
    def has_exponentials(self) -> bool:
        return any(len(stage.separable.weights) for stage in self.stages)

    @cached_property
    def column_starts(self) -> Ints:
        """Where each stage's columns start in a scenario's columns, then their total."""
        return offsets([stage.columns for stage in self.stages])

    @cached_property
    def linking_columns(self) -> list[Ints]:
        """For each stage, those of its columns that a later stage uses."""
        starts = self.column_starts
        used = np.zeros(starts[-1], bool)
        for stage, start in zip(self.stages, starts, strict=False):
            for columns in stage.used_columns:
                used[columns[columns < start]] = True
        return [np.flatnonzero(part) for part in np.split(used, starts[1:-1])]

    @cached_property
    def first_scenario(self) -> list[Values]:
        """One scenario's data: a source of magnitudes that is the same on every rank."""
        return [self.values(t, np.zeros(1, np.int64)) for t in range(len(self.stages))]

    @cached_property
    def largest_cost(self) -> float:
        """In the first scenario; one if it has no costs."""
        return float(max(np.abs(values.cost).max() for values in self.first_scenario)) or 1.0

    @cached_property
    def quantity_unit(self) -> float:
        """A power of two near the typical size of a decision, judged by the limits that set it."""
        if self.has_integers:
            return 1.0
        data = self.first_scenario
        rows = [limits[0] for values in data for limits in (values.row_lower, values.row_upper)]
        forced = [np.maximum(values.lower[0], -values.upper[0]).clip(0) for values in data]
        bounds = [limits[0] for values in data for limits in (values.lower, values.upper)]
        for limits, largest in ((rows + forced, np.inf), (bounds, BIG_M)):
            sizes = np.abs(np.concatenate(limits))
            sizes = sizes[(sizes > 0) & (sizes < largest)]
            if len(sizes):
                # The lower median, since big-M limits stand far above any decision.
                return float(2.0 ** np.round(np.log2(np.quantile(sizes, 0.5, method="lower"))))
        return 1.0

    def total(self, size: Callable[[Stage], int]) -> int:
        """A stage's size, summed over all nodes."""
        return sum(n * size(stage) for n, stage in zip(self.tree.counts, self.stages, strict=True))

    def values(self, stage: int, nodes: Ints) -> Values:
        """The nodes' data, one row a node. A field that does not vary has a single row."""
        template, varying = self.stages[stage].template, self.stages[stage].varying
        fields = {name: vector[None, :] for name, vector in template._asdict().items()}
        if varying and len(nodes):
            for name, data in self.node_data(stage, nodes).items():
                fields[name] = np.repeat(fields[name], len(nodes), axis=0)
                fields[name][:, varying[name]] = data
        return Values(**fields)

    def distinct_nodes(self, stage: int) -> int:
        """How many of the stage's first nodes it takes to see all of its data."""
        if self.stagewise_independent and isinstance(self.tree, Lattice):
            return self.tree.branching[stage]
        return self.tree.counts[stage]

    def distinct_probabilities(self, stage: int, nodes: Ints) -> Floats:
        """Of the data at some of those nodes."""
        if self.stagewise_independent and isinstance(self.tree, Lattice):
            return self.tree.outcome_probabilities(stage)[nodes]
        return self.tree.probabilities(stage, nodes)

    def scenario_name(self, scenario: int) -> str:
        return self.scenario_names[scenario] if self.scenario_names else str(scenario + 1)

    def require_enumerable(self, processes: int = 1) -> None:
        remedy = "use --sample N to draw a smaller tree"
        if self.continuous_distribution:
            raise InputError(f"{self.name} has continuous distributions; {remedy}")
        require_scenario_count(self.name, self.tree.scenarios, remedy)
        size = self.total(lambda stage: stage.columns + stage.rows)
        if size > MAX_SIZE_PER_PROCESS * processes:
            raise InputError(
                f"{self.name} has {count_text(size)} columns and rows in all, and the limit is "
                f"{MAX_SIZE_PER_PROCESS:,} a process; decompose it over more ranks, or {remedy}"
            )


def require_scenario_count(name: str, scenarios: int, remedy: str) -> None:
    if scenarios > MAX_SCENARIOS:
        raise InputError(
            f"{name} has {count_text(scenarios)} scenarios, and the limit is {MAX_SCENARIOS:,}; "
            + remedy
        )


def count_text(count: int) -> str:
    """A count for people to read, even one beyond the range of a float."""
    if count < 10**12:
        return f"{count:,}"
    exponent = int(math.log10(count))
    return f"{count / 10**exponent:.2f}e{exponent}"
