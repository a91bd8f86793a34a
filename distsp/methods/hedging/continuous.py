"""What PH and APH share on a continuous problem: the bundles, the start and the certificates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats, Ints
from distsp.certificate.verdicts import UnboundedIfFeasible
from distsp.context import Context
from distsp.errors import Breakdown
from distsp.heuristics.guide import Budget, BundleGuide
from distsp.heuristics.search import PolicySearch
from distsp.methods.hedging.epochs import Epoch
from distsp.methods.hedging.penalty import first_penalty, later_values
from distsp.methods.hedging.settings import HedgingSettings, automatic_bundle_size
from distsp.methods.method import Method, State
from distsp.parallel.snapshot import Share, Snapshot
from distsp.programs.batch import Programs
from distsp.solvers.interface import Status
from distsp.subproblems.bundle_solver import BundleSolver
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.lagrangian import LagrangianRelaxation

CONVERGED = 1e-10  # a step this small, relative to the iterate, is the subproblems' noise


class Start(NamedTuple):
    """What comes of solving every bundle on its own."""

    solutions: list[Floats] | None  # by family; None unless all ranks' bundles have one
    x: Floats  # the hedged columns, or z for a bundle that is unbounded on its own
    z: Floats
    rho: Floats


class ContinuousBundles:
    def __init__(self, bundle_size: int | None, context: Context) -> None:
        self._context, problem, comm, run = context, context.problem, context.comm, context.solver
        size = bundle_size or automatic_bundle_size(problem, comm.size)
        self.bundles = Bundles(problem, size, comm, run)
        self._solver = BundleSolver(self.bundles)
        self.is_centred = False  # on the certificate's policy, which a user's start has given
        self.forget()

    def forget(self) -> None:
        """Drop all that was kept for this rank's bundles, as when they have changed."""
        self._relaxation = LagrangianRelaxation(self.bundles)
        self._search = PolicySearch(self._context, self.bundles)
        self._penalised: tuple[Floats, list[Programs]] | None = None

    def start(self, rho: float | None) -> Start:
        bundles, (_, solutions, statuses, bound) = self.bundles, self._relaxation.at_zero()
        self._context.certificate.offer_bound(*bound)
        # A bundle that is unbounded on its own has no say in the first mean.
        is_solved = bundles.by_bundle([found.status for found in solutions]) == Status.OPTIMAL
        has_point, points = bundles.zeros() + is_solved[:, None], [found.x for found in solutions]
        x, mean = has_point * bundles.table(points), bundles.consensus.mean
        z = mean(x) / np.maximum(mean(has_point), np.finfo(float).tiny)
        x = np.where(has_point, x, z)
        first = first_penalty(bundles, rho, later_values(bundles, solutions), x, z)
        if self.is_centred and (policy := self._context.incumbent):
            z = bundles.table(bundles.solutions_of(policy))
        is_whole = statuses <= {Status.OPTIMAL, Status.INACCURATE}
        return Start(points if is_whole else None, x, z, first)

    def proximal(self, z: Floats, w: Floats, rho: Floats) -> list[Programs]:
        """Each bundle's objective + w·x + ½ Σ ρ(x − z)², less a constant."""
        families, linear = self.bundles.families, w - rho * z
        if self._penalised is None or self._penalised[0] is not rho:
            with_rho = [f.programs.with_diagonal(rho[: len(f.hedged)], f.hedged) for f in families]
            self._penalised = rho, with_rho
        pairs = zip(families, self._penalised[1], strict=True)
        return [programs.with_added_cost(f.share_of(linear), f.hedged) for f, programs in pairs]

    def solve(self, proximal: Sequence[Programs]) -> list[Floats]:
        solutions, statuses = self._solver.sweep(proximal)
        self.require_solved(statuses, self.bundles.by_bundle([found.status for found in solutions]))
        return [found.x for found in solutions]

    def require_solved(self, statuses: set[Status], own: Ints | Floats) -> None:
        """Raise what has gone wrong with proximal problems, given the statuses on all ranks and
        that of each of this rank's bundles."""
        bundles, failures = self.bundles, [Status.INFEASIBLE, Status.FAILED]
        if Status.UNBOUNDED in statuses:
            raise UnboundedIfFeasible
        if statuses.intersection(failures):
            starts = bundles.scenario_starts[:-1][np.isin(own, failures)]
            first = int(bundles.comm.reduce(min(starts, default=np.inf), "min"))
            name = bundles.problem.scenario_name(first)
            raise Breakdown(f"no route could solve the bundle that starts at scenario {name}")

    def certify(
        self, programs: Sequence[Programs], x: Sequence[Floats] | None, z: Floats, w: Floats | None
    ) -> float:
        """Offer a policy from the programs' solutions, and a bound from the multipliers. Returns
        the work, in sweeps."""
        sweeps = self._relaxation.sweeps
        guide = None if x is None else BundleGuide.of(self.bundles, x, z, programs)
        work = self._search.improve(guide, Budget()) if guide else 0.0
        if w is not None:
            with self._context.comm.timers.measure("bound"):
                self._context.certificate.offer_bound(*self._relaxation.near(w))
        return work + self._relaxation.sweeps - sweeps

    def save(self, snapshot: Snapshot, z: Floats, w: Floats, epoch: Epoch) -> None:
        snapshot.keep_rows(z=z, w=w)
        snapshot.keep(rho=epoch.rho, first_rho=epoch.first_rho, epoch_length=epoch.length)
        self._relaxation.cuts.save(snapshot)
        self._search.save(snapshot)

    def restore(self, snapshot: Snapshot) -> tuple[Floats, Floats, Epoch] | None:
        """The saved z and w, and their epoch begun again. Cuts do not outlast a change of data."""
        bundles, has_changed = self.bundles, snapshot.is_of_other_data
        if "first_rho" not in snapshot or not len(bundles.hedged):
            return None
        if not has_changed:
            self._relaxation.was_unbounded = self._relaxation.cuts.restore(snapshot)
            self._search.restore(snapshot)
        elif bundles.comm.any(snapshot["z"].shape != bundles.zeros().shape):
            return None
        epoch = Epoch(snapshot["rho"], snapshot["first_rho"], float(snapshot["epoch_length"]))
        w = snapshot["w"] - bundles.consensus.mean(snapshot["w"]) if has_changed else snapshot["w"]
        return snapshot["z"], w, epoch


class ContinuousMethod(Method[State]):
    takes_other_data = True

    def __init__(self, settings: HedgingSettings, context: Context) -> None:
        self._continuous = ContinuousBundles(settings.bundle_size, context)
        self._bundles = self._continuous.bundles
        self.description = self._bundles.describe()

    @property
    def share(self) -> Share:
        return self._bundles.share

    def save(self, state: Any, snapshot: Snapshot) -> None:
        if state:
            self._continuous.save(snapshot, state.z, state.w, state.epoch)

    def centre_at(self, root: Floats) -> bool:
        self._continuous.is_centred = True
        return False
