"""Minimising a convex function from its values and subgradients.

Guigues's QCSC gives each cut the function's own curvature. With none it is Kelley's method, and a
proximal bundle method stands beside them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from distsp import clock
from distsp.arrays import Floats
from distsp.certificate.verdicts import Infeasible
from distsp.cuts.links import link_of
from distsp.cuts.master_problem import MasterProblem, Point
from distsp.errors import InputError, OutOfTime
from distsp.parallel.communicator import Communicator
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import NO_ENTRIES, QuadraticRow, StageTemplate, Values
from distsp.problem.tree import Lattice
from distsp.solvers.interface import SolverSettings

Oracle = Callable[[Floats], tuple[float, ArrayLike]]
VARIANTS = ("qcsc", "kelley", "bundle")
SERIOUS = 0.1  # the share of the predicted decrease that moves the bundle method's centre
PATIENCE = 50  # calls for which an idle cut stays, at the least
CONTRADICTION = 1e-7  # of the terms' size: more than rounding could put a cut above the function


@dataclass(frozen=True, eq=False)
class Minimum:
    """What `qcsc` returns. `bound` is proven if the oracle is right, and None without one."""

    status: str
    x: Floats = field(repr=False)
    objective: float
    bound: float | None
    iterations: int  # calls of the oracle
    seconds: float


@dataclass(frozen=True)
class Domain:
    lower: Floats
    upper: Floats
    radius: float | None  # of a ball around the origin

    def as_problem(self) -> CompiledProblem:
        n, rows = len(self.lower), int(self.radius is not None)
        limits = np.full(rows, -np.inf), np.full(rows, (self.radius or 0.0) ** 2 / 2)
        none = np.zeros(0)
        stage = StageTemplate(
            "the cuts' model",
            [f"x[{j}]" for j in range(n)],
            ["ball"] * rows,
            np.zeros(n, bool),
            Values(np.zeros(n), self.lower, self.upper, *limits, none, none, np.zeros(1)),
            NO_ENTRIES,
            quadratic_rows=(QuadraticRow(0, np.arange(n), np.eye(n)),) if rows else (),
        )
        return CompiledProblem("qcsc", [stage], Lattice([[]]), lambda t, nodes: {})

    def nearest(self, x: Floats) -> Floats:
        """A point of the domain that is near enough to x for a start."""
        size = float(np.linalg.norm(x))
        x = x * self.radius / size if self.radius and size > self.radius else x
        return np.clip(x, self.lower, self.upper)


class CuttingPlanes:
    def __init__(
        self, oracle: Oracle, domain: Domain, modulus: float, settings: SolverSettings
    ) -> None:
        self._oracle, self._modulus, self._settings = oracle, modulus, settings
        self._domain, n, alone = domain, len(domain.lower), Communicator(settings.timers)
        links = [link_of(np.arange(0), np.ones(0)), link_of(np.arange(n), np.ones(n), modulus)]
        self._master = MasterProblem(domain.as_problem(), links, 1, alone, settings)
        self.x, self.objective, self.bound, self.calls = np.zeros(n), math.inf, -math.inf, 0

    def run(self, start: Floats, is_proximal: bool, most_calls: int) -> Minimum:
        began, status = clock.now(), "iteration_limit"
        steps = self._bundle_steps if is_proximal else self._plain_steps
        try:
            status = steps(self._domain.nearest(start), most_calls)
        except OutOfTime:
            status = "time_limit"
        except Infeasible:
            raise InputError("no point lies within both the bounds and the radius") from None
        bound = min(self.bound, self.objective) if self.bound > -math.inf else None
        seconds = clock.now() - began
        return Minimum(status, self.x, self.objective, bound, self.calls, seconds)

    def _plain_steps(self, x: Floats, most_calls: int) -> str:
        while self.calls < most_calls:
            _, _, is_new = self._call(x)
            x = self._lowest().x
            if self._is_proven():
                return "optimal"
            if not is_new and self.bound > -math.inf:
                return "converged"
        return "iteration_limit"

    def _bundle_steps(self, centre: Floats, most_calls: int) -> str:
        value, slopes, _ = self._call(centre)
        weight = first = math.hypot(*slopes) / max(math.hypot(*centre), 1.0) or 1.0
        while self.calls < most_calls:
            point = self._master.near(centre, weight)
            predicted = value - point.value
            if predicted <= self._settings.allowed_gap(self.objective) / 2:
                self._lowest()
                if self._is_proven() or weight < 1e-6 * first or self.bound == -math.inf:
                    return "optimal" if self._is_proven() else "converged"
                weight /= 10
            found, _, _ = self._call(point.x)
            if value - found >= SERIOUS * predicted:
                weight /= 2 if value - found >= predicted / 2 else 1
                centre, value = point.x, found
            elif found - value > predicted:
                weight *= 1.5
        return "iteration_limit"

    def _call(self, x: Floats) -> tuple[float, Floats, bool]:
        master, modulus, answer = self._master, self._modulus, self._oracle(x.copy())
        try:
            value, slopes = float(answer[0]), np.array(answer[1], float).reshape(x.shape)
        except (TypeError, ValueError, IndexError):
            raise InputError(f"the oracle must return a value and {len(x)} slopes") from None
        if not np.isfinite([value, *slopes]).all():
            raise InputError(
                f"the oracle's answer at call {self.calls + 1} is not finite; add bounds"
            )
        self.calls += 1
        master.cuts.tick(PATIENCE)
        step, known = self.x - x, master.point_at(x).value
        rise = np.array([value, slopes @ step, modulus * (step @ step) / 2])
        size = np.abs(rise).sum() + abs(slopes @ x) + modulus * (x @ x)
        size += abs(min(self.objective, value))
        if max(known - value, rise.sum() - self.objective) > CONTRADICTION * (size + 1):
            cause = f"modulus {modulus:g} is too large" if modulus else "function is not convex"
            raise InputError(f"a cut rises above the function: the {cause}, or a slope is wrong")
        if value < self.objective and self._holds(x):
            self.x, self.objective = x, value
        cut = np.append(value - modulus * (x @ x) / 2, slopes - modulus * x)
        return value, slopes, master.add_cuts(x, cut[None])

    def _holds(self, x: Floats) -> bool:
        return not self._domain.radius or math.hypot(*x) <= self._domain.radius * (1 + 1e-6)

    def _lowest(self) -> Point:
        point = self._master.lowest()
        self.bound = max(self.bound, point.bound)
        return point

    def _is_proven(self) -> bool:
        return self.objective - self.bound <= self._settings.allowed_gap(self.objective)
