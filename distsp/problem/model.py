"""A stochastic program."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints, offsets
from distsp.errors import InputError
from distsp.problem.derivation import PenaltyCap, Presolve, RiskRows, Transform
from distsp.problem.graph import Paths, PolicyGraph, Return
from distsp.problem.stage import NO_TERMS, OBJECTIVE_FIELDS, StageTemplate, Values
from distsp.problem.tree import Lattice, Tree
from distsp.problem.units import QUANTITY, Units

MAX_SCENARIOS = 20_000_000
MAX_SIZE_PER_PROCESS = 200_000_000  # columns plus rows
HELPER = "distsp:"  # starts the name of each column or row that the user did not write
BIG_M = 1e8  # a bound this large says nothing of a decision's size

# (stage, nodes) -> for each field in StageTemplate.varying, an array of nodes × varying positions.
NodeData = Callable[[int, Ints], Mapping[str, Floats]]
# (stage, scenarios) -> "lower" and "upper", as scenarios × columns in the user's units.
ScenarioBounds = Callable[[int, Ints], Mapping[str, Floats]]


class Risk(NamedTuple):
    """The objective is (1 − weight) · E[cost] + weight · CVaR at the level."""

    weight: float
    level: float
    columns: Ints  # the path columns that stand for it, the threshold first
    unit: float  # of cost, in those columns
    offset: float  # the part of every scenario's cost that they leave out


class NestedRisk(NamedTuple):
    """Each node measures the risk of its children's costs and of all that follows them."""

    measures: Sequence[Any]  # the `RiskMeasure` over each stage's outcomes
    points: Callable[[int, Ints], Floats]  # the random data of a stage's nodes, in the user's units


def _no_data(stage: int, nodes: Ints) -> Mapping[str, Floats]:
    raise LookupError("the outline of a problem has no data")


@dataclass(frozen=True)
class CompiledProblem:
    """Minimise the expected cost over a tree. A maximisation is held with its costs negated."""

    name: str
    stages: Sequence[StageTemplate]
    tree: Tree
    node_data: NodeData
    maximize: bool = False
    scenario_names: Sequence[str] | None = None
    stagewise_independent: bool = False  # the tree is a Lattice, and no data depend on ancestors
    continuous_distribution: bool = False  # the tree covers only the discrete part of the data
    sampled: bool = False
    declared_columns: int | None = None  # the root's first columns that the user calls its decision
    suggested_rho: Floats | None = None  # by path column; NaN where the model suggests none
    risk: Risk | None = None
    units: Units | None = None  # if they are not the user's
    # Where scenarios give a shared column different bounds, its node holds the tightest.
    scenario_bounds: ScenarioBounds | None = None
    graph: PolicyGraph | None = None  # if it was given as one; the tree is then that of its paths
    nested_risk: NestedRisk | None = None  # in place of the expectation
    origin: "Transform[CompiledProblem] | None" = None  # the last transform that made it

    def transforms(self, kind: type = Transform) -> "list[Transform[CompiledProblem]]":
        """The transforms of a kind in the chain that made this problem, the last first."""
        chain = [self.origin, *self.origin.source.transforms()] if self.origin else []
        return [link for link in chain if isinstance(link, kind)]

    @property
    def risk_neutral(self) -> "CompiledProblem":
        """The problem that a risk measure was added to, or else this one."""
        return next((link.source for link in self.transforms(RiskRows)), self)

    @property
    def uncapped(self) -> "CompiledProblem | None":
        """If penalties are capped, the problem that pays them in full and has no risk measure."""
        return next((link.source for link in self.transforms(PenaltyCap)), None)

    @property
    def unpresolved(self) -> "CompiledProblem":
        """The problem with every row and column where the user put it."""
        return next((link.source for link in reversed(self.transforms(Presolve))), self)

    @property
    def cycle(self) -> Return | None:
        return self.graph.cycle if self.graph else None

    @property
    def has_tree(self) -> bool:
        """False for a policy graph that has not been unrolled."""
        return not isinstance(self.tree, Paths)

    @property
    def scenario_count(self) -> int | None:
        """The number of scenarios, or None for an infinite horizon."""
        return None if self.cycle else self.tree.scenarios

    def as_maximization(self) -> "CompiledProblem":
        """Maximise the objective that this problem was given with."""
        if self.maximize:
            return self

        def negated_data(stage: int, nodes: Ints) -> Mapping[str, Floats]:
            data = self.node_data(stage, nodes)
            return {name: -v if name in OBJECTIVE_FIELDS else v for name, v in data.items()}

        stages = [stage.negated() for stage in self.stages]
        return replace(self, stages=stages, node_data=negated_data, maximize=True)

    def outline(self) -> "CompiledProblem":
        """Its names and its tree, without the data, whose functions cannot be pickled."""
        names = self.scenario_names and list(self.scenario_names)
        same = {it: getattr(self, it) for it in ("maximize", "continuous_distribution", "graph")}
        return CompiledProblem(
            self.name, self.stages, self.tree, _no_data, scenario_names=names, **same
        )

    def plain_part(self) -> "CompiledProblem":
        stages = [replace(stage, quadratic_rows=(), separable=NO_TERMS) for stage in self.stages]
        return replace(self, stages=stages)

    def require_plain(self, user: str) -> None:
        """What LP and QP solvers take, once any kinks have become rows."""
        if curved := self.first_quadratic_row:
            raise InputError(f"constraint {curved} is quadratic, which {user} does not take")
        if self.has_exponentials:
            raise InputError(f"{self.name} has exponential costs, which {user} does not take")

    @cached_property
    def first_quadratic_row(self) -> str | None:
        return next((s.row_names[row.row] for s in self.stages for row in s.quadratic_rows), None)

    @property
    def as_given(self) -> "CompiledProblem":
        """The problem with the user's own costs and columns, by which a policy is judged."""
        return self.uncapped or self.risk_neutral

    @cached_property
    def column_units(self) -> Floats:
        """A user's value over this problem's, by path column."""
        units = np.ones(self.column_starts[-1])
        if self.units:
            is_own = np.ones(len(units), bool)
            is_own[self.risk.columns if self.risk else []] = False
            units[is_own] = self.units.columns
        return units

    @cached_property
    def row_units(self) -> list[Floats]:
        """A user's limit over this problem's, by stage and row. A risk measure's rows come last."""
        counts = [stage.rows for stage in self.risk_neutral.stages]
        own = np.split(
            self.units.rows if self.units else np.ones(sum(counts)), offsets(counts)[1:-1]
        )
        return [
            np.append(it, np.ones(s.rows - len(it))) for it, s in zip(own, self.stages, strict=True)
        ]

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

    @cached_property
    def has_integers(self) -> bool:
        return any(stage.integer.any() for stage in self.stages)

    @cached_property
    def has_integer_recourse(self) -> bool:
        return any(stage.integer.any() for stage in self.stages[1:])

    @cached_property
    def has_binary_state(self) -> bool:
        """Whether all first-stage columns that later stages use are binary."""
        root, state = self.stages[0], self.linking_columns[0]
        return bool(
            (root.integer & (root.template.lower > -1) & (root.template.upper < 2))[state].all()
        )

    @cached_property
    def most_outcomes(self) -> int:
        return max(map(self.distinct_nodes, range(self.tree.stages)))

    @cached_property
    def is_quadratic(self) -> bool:
        return any(len(stage.hessian.rows) for stage in self.stages)

    @cached_property
    def has_quadratic_rows(self) -> bool:
        return any(stage.quadratic_rows for stage in self.stages)

    @cached_property
    def has_separable_terms(self) -> bool:
        return self.has_exponentials or any(len(s.separable.kinks) for s in self.stages)

    @cached_property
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
    def ordinary_cost(self) -> float:
        """A low cost coefficient, which no penalty sets; one if there are no costs."""
        if self.units:
            return self.units.cost
        sizes = np.abs(np.concatenate([values.cost[0] for values in self.first_scenario]))
        return float(np.quantile(sizes[sizes > 0], 0.25)) if sizes.any() else 1.0

    @cached_property
    def quantity_unit(self) -> float:
        """A power of two near the typical size of a decision, judged by the limits that set it."""
        if self.units:
            return QUANTITY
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

    def total(self, size: Callable[[StageTemplate], int]) -> int:
        """A stage's size, summed over all nodes."""
        return sum(n * size(stage) for n, stage in zip(self.tree.counts, self.stages, strict=True))

    @property
    def entries(self) -> int:
        """Of the extensive form's matrix."""
        return self.total(lambda stage: len(stage.matrix.rows))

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
        if isinstance(self.tree, Paths):
            return len(self.tree.marginals[stage])
        if self.stagewise_independent and isinstance(self.tree, Lattice):
            return self.tree.branching[stage]
        return self.tree.counts[stage]

    def distinct_probabilities(self, stage: int, nodes: Ints) -> Floats:
        """The probabilities of the data at some of those nodes."""
        if isinstance(self.tree, Paths):
            return self.tree.marginals[stage][nodes]
        if self.stagewise_independent and isinstance(self.tree, Lattice):
            return self.tree.outcome_probabilities(stage)[nodes]
        return self.tree.probabilities(stage, nodes)

    def column_name(self, path_column: int) -> str:
        t = int(np.searchsorted(self.column_starts, path_column, side="right")) - 1
        return self.stages[t].column_names[path_column - self.column_starts[t]]

    def scenario_name(self, scenario: int) -> str:
        return self.scenario_names[scenario] if self.scenario_names else str(scenario + 1)

    def why_not_enumerable(self, processes: int) -> str | None:
        if self.continuous_distribution:
            return f"{self.name} has continuous distributions"
        if self.cycle:
            return f"{self.name} has an infinite horizon"
        if self.tree.scenarios > MAX_SCENARIOS:
            return _too_many(self.name, self.tree.scenarios)
        if not self.has_tree:
            return f"{self.name} is a large policy graph, which only --method unrolls"
        size = self.total(lambda stage: stage.columns + stage.rows)
        if size <= MAX_SIZE_PER_PROCESS * processes:
            return None
        return (
            f"{self.name} has {count_text(size)} columns and rows in all, and the limit is "
            f"{MAX_SIZE_PER_PROCESS:,} a process"
        )

    def require_enumerable(self, processes: int = 1) -> None:
        if obstacle := self.why_not_enumerable(processes):
            remedy = "" if self.cycle else "; use --sample N to draw a smaller tree"
            raise InputError(obstacle + remedy)


def require_scenario_count(name: str, scenarios: int, remedy: str) -> None:
    if scenarios > MAX_SCENARIOS:
        raise InputError(f"{_too_many(name, scenarios)}; {remedy}")


def _too_many(name: str, scenarios: int) -> str:
    return f"{name} has {count_text(scenarios)} scenarios, and the limit is {MAX_SCENARIOS:,}"


def count_text(count: int) -> str:
    """A count for people to read, even one beyond the range of a float."""
    if count < 10**12:
        return f"{count:,}"
    exponent = int(math.log10(count))
    return f"{count / 10**exponent:.2f}e{exponent}"
