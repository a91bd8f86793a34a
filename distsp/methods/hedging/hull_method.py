"""What the hull methods share: growing the hulls, and knowing when that is of no more use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.entry import MethodEntry
from distsp.methods.hedging import ph
from distsp.methods.hedging.hull import Hulls
from distsp.methods.hedging.integer import IntegerMethod, IntegerSettings, integer_entry
from distsp.methods.hedging.penalty import first_penalty
from distsp.methods.method import Method, State
from distsp.problem.model import CompiledProblem

SLACK_SHARE = 0.1  # of a step's predicted increase: MILPs this inexact do not hide it
QUIET_STEPS = 3  # with nothing predicted, after which inexact MILPs are taken as all there is


@dataclass(frozen=True)
class HullSettings(IntegerSettings):
    heuristics: bool  # without them, a run gives only the Lagrangian bound, as the talk's do
    shortcuts: bool  # without them, a library solves each whole MILP in each step, as in the talk


class HullMethod(IntegerMethod[State]):
    def __init__(self, settings: HullSettings, context: Context) -> None:
        run = replace(context.solver, shares_warm_starts=settings.shortcuts)
        super().__init__(settings, context._replace(solver=run), settings.shortcuts)
        self._has_heuristics = settings.heuristics
        self._slack_share = SLACK_SHARE * settings.shortcuts
        self._quiet_steps, self._has_ended = 0, False
        self._cost_in_hulls = float("inf")  # of the last policy that was added to them

    def certify(self, state: Any) -> float:
        if not self._has_heuristics:
            return self._bound_within_rays()
        return self._search_near(state.z, self._oracle.milps.x, self._has_ended)

    def _first_hulls(self, rho: float | None) -> tuple[Hulls, Floats, Floats]:
        """Solve each bundle alone. Returns the first hulls, z and ρ."""
        bundles, found = self._bundles, self._bound_at(self._bundles.zeros(), is_first=True)
        hulls, z = Hulls.of(found.points, found.costs), bundles.consensus.mean(found.points)
        return hulls, z, first_penalty(bundles, rho, bundles.zeros(), found.points, z)

    def _extended(self, hulls: Hulls, w: Floats, increase: float, is_bound: bool = True) -> Hulls:
        """The hulls with each bundle's best vertex, for a step that predicts this increase."""
        slack = self._slack_share * max(increase, 0.0)
        found = self._bound_at(w, slack) if is_bound else self._vertices_at(w, slack)
        return hulls.with_vertices(found.points, found.costs, w)

    def _with_policy(self, hulls: Hulls, w: Floats) -> Hulls:
        """The hulls with the best policy so far, a point that they then have in common."""
        bundles, certificate = self._bundles, self._certificate
        if (
            not (incumbent := self._context.incumbent)
            or certificate.objective == self._cost_in_hulls
        ):
            return hulls
        x, self._cost_in_hulls = bundles.solutions_of(incumbent), certificate.objective
        return hulls.with_vertices(bundles.table(x), bundles.costs_of(x), w)

    def _value(self, hulls: Hulls, w: Floats) -> float:
        """The Lagrangian over the hulls, which is never below the true one."""
        return self._bundles.consensus.expected(hulls.values_at(w).min(axis=1))

    def _is_done(self, value: float, predicted_increase: float) -> bool:
        """Whether the hulls predict nothing more, and the MILPs confirm `value` or cannot."""
        accuracy = self._limits.accuracy(value)
        self._quiet_steps = self._quiet_steps + 1 if predicted_increase <= accuracy else 0
        is_proven = value - self._oracle.best_bound <= 2 * accuracy
        self._has_ended = self._quiet_steps >= (1 if is_proven else QUIET_STEPS)
        return self._has_ended


def hull_entry(build: Callable[[Any, Context], Method[Any]], settings: type) -> MethodEntry:
    """A user's continuous problem is refused, but the driver's own side questions go to PH."""

    def unsupported(problem: CompiledProblem) -> str | None:
        is_taken = problem.has_integers and not problem.is_quadratic
        return None if is_taken else "is for linear problems with integer variables"

    for_integers = replace(integer_entry(build, settings), unsupported=unsupported)
    return replace(ph.ENTRY, unsupported=unsupported, for_integers=for_integers)
