"""What PH and APH share on a continuous problem: the bundles, the start and the certificates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.errors import Breakdown
from distsp.heuristics.averaging import PolicySearch
from distsp.methods.hedging.bundle_size import automatic_bundle_size
from distsp.methods.hedging.epochs import Epoch
from distsp.methods.hedging.penalty import first_penalty, later_values
from distsp.methods.method import Context
from distsp.parallel.snapshot import Snapshot
from distsp.problem.programs import Programs
from distsp.solvers.interface import Status
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.lagrangian import LagrangianBound

SETBACKS, SETBACKS_FOR_FIRST_POLICY = 10, 40
CONVERGED = 1e-10  # a step this small, relative to the iterate, is the subproblems' noise


class Start(NamedTuple):
    """From every bundle solved on its own."""

    solutions: list[Floats] | None  # by family; None unless all ranks' bundles have one
    x: Floats  # the hedged columns, or z for a bundle that is unbounded on its own
    z: Floats
    rho: Floats


class ContinuousBundles:
    def __init__(self, bundle_size: int | None, context: Context) -> None:
        problem, comm, self._certificate = context.problem, context.comm, context.certificate
        size = bundle_size or automatic_bundle_size(problem, comm.size)
        self.bundles = Bundles(problem, size, comm, context.solver)
        self.forget()

    def forget(self) -> None:
        """Drop all that was kept for this rank's bundles, as when they have changed."""
        self._bound = LagrangianBound(self.bundles, self._certificate)
        self._search = PolicySearch(self.bundles)
        self._penalised: tuple[Floats, list[Programs]] | None = None

    def start(self, rho: float | None) -> Start:
        bundles = self.bundles
        _, solutions, statuses, _ = self._bound.at_zero()
        # A bundle that is unbounded on its own has no say in the first mean.
        has_point = bundles.zeros()
        for family, answers in zip(bundles.families, solutions, strict=True):
            has_point[family.positions] = (answers.status == Status.OPTIMAL)[:, None]
        x = has_point * bundles.table(solutions)
        z = bundles.mean(x) / np.maximum(bundles.mean(has_point), np.finfo(float).tiny)
        x = np.where(has_point, x, z)
        first = first_penalty(bundles, rho, later_values(bundles, solutions), x, z)
        is_whole = statuses <= {Status.OPTIMAL, Status.INACCURATE}
        return Start([found.x for found in solutions] if is_whole else None, x, z, first)

    def proximal(self, z: Floats, w: Floats, rho: Floats) -> list[Programs]:
        """Each bundle's objective + w·x + ½ Σ ρ(x − z)², less a constant."""
        families = self.bundles.families
        if self._penalised is None or self._penalised[0] is not rho:
            with_rho = [f.programs.with_diagonal(rho[: len(f.hedged)], f.hedged) for f in families]
            self._penalised = rho, with_rho
        linear = w - rho * z
        return [
            programs.with_added_cost(family.share_of(linear), family.hedged)
            for family, programs in zip(families, self._penalised[1], strict=True)
        ]

    def require_solved(self, statuses: set[Status], own: Ints) -> None:
        """Of proximal problems, given the statuses on all ranks and each own bundle's."""
        bundles, failures = self.bundles, [Status.INFEASIBLE, Status.FAILED]
        if Status.UNBOUNDED in statuses:
            raise UnboundedIfFeasible
        if statuses.intersection(failures):
            failed = bundles.own.start + np.flatnonzero(np.isin(own, failures))
            starts = bundles.bundling.scenario_starts[failed]
            scenario = bundles.first_scenario(int(starts[0]) if len(starts) else None)
            raise Breakdown(
                "no route could solve the bundle that starts at scenario "
                f"{bundles.problem.scenario_name(scenario or 0)}"
            )

    def certify(
        self,
        guides: Sequence[Programs],
        solutions: Sequence[Floats] | None,
        multipliers: Floats | None,
    ) -> float:
        """A policy from the solutions, and a bound from the prices. Returns the sweeps taken."""
        certificate, timers = self._certificate, self.bundles.comm.timers
        sweeps = self._bound.sweeps + self._search.sweeps
        if solutions is not None:
            with timers.measure("incumbent"):
                setbacks = SETBACKS if certificate.policy else SETBACKS_FOR_FIRST_POLICY
                if policy := self._search.find(guides, solutions, setbacks):
                    certificate.offer_policy(policy)
        if multipliers is not None:
            with timers.measure("bound"):
                self._bound.near(multipliers)
        return self._bound.sweeps + self._search.sweeps - sweeps

    def save(self, snapshot: Snapshot, z: Floats, w: Floats, epoch: Epoch) -> None:
        snapshot.keep_rows(z=z, w=w)
        snapshot.keep(rho=epoch.rho, first_rho=epoch.first_rho, epoch_length=epoch.length)
        self._bound.save(snapshot)
        self._search.nodes.save(snapshot)

    def restore(self, snapshot: Snapshot) -> tuple[Floats, Floats, Epoch] | None:
        """z, w, and their epoch begun again."""
        if "z" not in snapshot or not len(self.bundles.hedged):
            return None
        self._bound.restore(snapshot)
        self._search.nodes.restore(snapshot)
        epoch = Epoch(snapshot["rho"], snapshot["first_rho"], float(snapshot["epoch_length"]))
        return snapshot["z"], snapshot["w"], epoch
