"""First stages from small MILPs: of the mean data, of one scenario, and of the critical ones."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from distsp.arrays import Floats
from distsp.heuristics.adaptive.descent import Descent
from distsp.heuristics.adaptive.extensive_form import ExtensiveForm, path_size_of
from distsp.heuristics.adaptive.heuristic import AdaptiveHeuristic, Pausable
from distsp.heuristics.adaptive.lp_dive import ROUNDINGS, complete, salvage
from distsp.heuristics.adaptive.scenario_lps import has_scenario_lps
from distsp.heuristics.adaptive.workspace import ENTRIES_A_SECOND, WIDE_GAP, Workspace
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import ALONE
from distsp.programs.batch import Programs
from distsp.solvers.interface import MilpLimits
from distsp.transforms.mean_value import mean_value_problem

GAP = 2e-3  # the data are wrong anyway
MILP_SLOWNESS, LEAST_SECONDS = 10, 0.25  # the former against an LP


class Deterministic(AdaptiveHeuristic):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._tried = set[bytes]()
        self._is_cut_short = False
        self._needs = 0.0  # seconds: more than a solve has had that was cut short

    @abstractmethod
    def program(self) -> Programs:
        """A MILP whose first columns are the first stage."""

    @property
    def is_ready(self) -> bool:
        return self.workspace.is_root_free and self.workspace.patience >= self._needs

    @property
    def expected_seconds(self) -> float:
        by_size = MILP_SLOWNESS * path_size_of(self.form.problem) / ENTRIES_A_SECOND
        return min(max(self._needs, by_size), self.workspace.slice_seconds)

    def attempt(self) -> Pausable[None]:
        workspace, program = self.workspace, self.program()
        patience = workspace.patience
        if workspace.x is not None and not self.is_urgent:  # it has earned no more
            patience = min(patience, max(self.expected_seconds, LEAST_SECONDS))
        found = workspace.solve(program, MilpLimits(GAP, seconds=patience))
        self._is_cut_short = is_cut_short = found.seconds[0] > 0.9 * patience
        self._needs = 2 * patience if is_cut_short else self._next_needs(found.seconds[0])
        root = found.x[0, : self.form.starts[1]].tobytes()
        if found.objective[0] < np.inf and root not in self._tried:
            self._tried.add(root)
            yield from _from_root(workspace, found.x[0])

    def _next_needs(self, seconds: float) -> float:
        return seconds


class MeanValueDive(AdaptiveHeuristic):
    """A dive takes far less time than the MILP."""

    name = "mean-value dive"
    _has_run = _was_first = False

    @staticmethod
    def applies_to(problem: CompiledProblem) -> bool:
        return has_scenario_lps(problem)

    @property
    def is_ready(self) -> bool:
        return self.workspace.is_root_free and not self._has_run

    @property
    def is_urgent(self) -> bool:
        """One that another rank has overtaken still gives the local search a start."""
        return self._was_first and self.workspace.gap > WIDE_GAP

    def attempt(self) -> Pausable[None]:
        self._was_first = self.workspace.x is None
        self._has_run, mean = True, _mean_form(self.workspace)
        rounding = ROUNDINGS[(1 + self.workspace.seed // 2) % len(ROUNDINGS)]
        descent = Descent(self.workspace, mean.program, np.full(mean.starts[-1], np.nan))
        if (x := (yield from descent.run([mean.integers_of(0)], rounding))) is None:
            yield from salvage(self.workspace, descent)
        else:
            yield from _from_root(self.workspace, x)


class MeanValue(Deterministic):
    """Later integers are relaxed, since mean data may leave them no whole solution."""

    name = "mean value"

    @property
    def is_ready(self) -> bool:
        return super().is_ready and self.workspace.has_duty(0)

    @property
    def is_urgent(self) -> bool:
        """Where the gap is wide, a policy from a dive or a solver may not be worth improving."""
        return not self._needs and self.workspace.gap > WIDE_GAP

    def program(self) -> Programs:
        program = _mean_form(self.workspace).program
        is_first = np.arange(program.columns) < self.form.starts[1]
        return replace(program, integer=program.integer & is_first)

    def _next_needs(self, seconds: float) -> float:
        return np.inf


class SingleScenario(Deterministic):
    name = "single scenario"

    @property
    def expected_seconds(self) -> float:
        return 2 * super().expected_seconds  # so that the mean comes first

    def program(self) -> Programs:
        scenario = self.random.integers(self.form.tree.scenarios, size=1)
        return self.workspace.sample(scenario)[0].program


class CriticalScenarios(Deterministic):
    """The scenarios for which earlier decisions had no recourse are solved together. Each further
    failure adds one, until a decision suits them all."""

    name = "critical scenarios"
    _solved: frozenset[int] = frozenset()

    @property
    def is_ready(self) -> bool:
        workspace, critical = self.workspace, set(self.workspace.critical)
        fits = (
            len(critical) / self.form.tree.scenarios <= workspace.most_entries / self.form.entries
        )
        is_new = critical > self._solved or self._is_cut_short
        return workspace.x is None and super().is_ready and (fits or len(critical) <= 2) and is_new

    def program(self) -> Programs:
        self._solved = frozenset(self.workspace.critical)
        return self.workspace.sample(np.array(sorted(self._solved)))[0].program


def _mean_form(workspace: Workspace) -> ExtensiveForm:
    return ExtensiveForm(mean_value_problem(workspace.problem, ALONE))


def _from_root(workspace: Workspace, x: Floats) -> Pausable[None]:
    width = workspace.form.starts[1]
    yield from complete(workspace, np.append(x[:width], workspace.held[width:]))
