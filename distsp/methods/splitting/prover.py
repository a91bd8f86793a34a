"""When an iterate is turned into a certificate, and by which means."""

import math
from dataclasses import replace

from distsp.arrays import Floats
from distsp.certificate.verdicts import Infeasible
from distsp.context import Context
from distsp.methods.splitting import proofs
from distsp.methods.splitting.bundle_proofs import BundleProofs
from distsp.methods.splitting.iterate import Iterate

PATIENCE_SECONDS = 3.0  # and ten times its own time: between checks of policies that miss the gap
BOUNDS_A_POLICY = 4  # about what the first of those checks will cost


class Prover:
    def __init__(self, iterate: Iterate, bundle_size: int, context: Context) -> None:
        self._iterate, self._bundle_size, self._context = iterate, bundle_size, context
        self._tree, self._certificate = iterate.tree, context.certificate
        self._timers = context.comm.timers
        self._allowed = context.solver.allowed_gap
        self._earlier_duals: list[Floats] = []
        self._fallback: BundleProofs | None = None
        self._next_offer: float | None = None
        self._bound_seconds = self._policy_seconds = 0.0  # of the last of each
        self.excess = math.inf  # the last iterate's distance from its bound, in allowed gaps

    @property
    def suspects_infeasibility(self) -> bool:
        return bool(self._earlier_duals)

    @property
    def expected_seconds(self) -> float:
        """The time that a bound and a checked policy will take."""
        policy_seconds = max(self._policy_seconds, BOUNDS_A_POLICY * self._bound_seconds)
        return self._bound_seconds + policy_seconds

    def by_repairs(self, must_repair: bool, must_offer: bool = False) -> bool:
        """Offer a bound and, when its check is worth the time, a policy. False if a repair
        failed."""
        tree, iterate, began = self._tree, self._iterate, self._timers.elapsed
        with self._timers.measure("bound"):
            iterate.prox()
            duals = [own.copy() for own in iterate.duals]
            bound = proofs.dual_bound(tree, iterate.weights, iterate.z_parts, duals)
            self._certificate.offer_bound(bound.value)
            guess = proofs.cost_of(tree, iterate.z_parts)
        self._bound_seconds = self._timers.elapsed - began
        tree.comm.require_time()
        is_mended = bound.loss <= abs(guess - bound.value) / 2 < math.inf
        self.excess = (guess - self._certificate.bound) / max(self._allowed(guess), 1e-300)
        if self._next_offer is None:
            self._next_offer = self._after(BOUNDS_A_POLICY * self._bound_seconds)
        must_offer = tree.comm.any(must_offer or self._timers.elapsed > self._next_offer)
        if must_repair or must_offer or self._meets_gap(guess):
            is_mended &= self._offer_policy(must_offer)
        return is_mended

    def by_any_means(self) -> None:
        tree, iterate = self._tree, self._iterate
        if self.by_repairs(True, must_offer=True) or tree.problem.has_separable_terms:
            return
        if not self._meets_gap(self._certificate.objective):
            self._fallback = self._fallback or BundleProofs(self._bundle_size, self._context)
            x = proofs.policy_of(tree, iterate.z_parts)
            self._fallback.certify(x, replace(x, decisions=[y.T for y in iterate.duals]))

    def _offer_policy(self, must_offer: bool) -> bool:
        tree, iterate, certificate = self._tree, self._iterate, self._certificate
        began = self._timers.elapsed
        with self._timers.measure("incumbent"):
            iterate.prox_without_boxes()
            allowed = self._allowed(proofs.cost_of(tree, iterate.z_parts))
            cost = proofs.repair(tree, iterate.weights, iterate.x_parts, allowed)
            if cost < certificate.objective and (must_offer or self._meets_gap(cost)):
                certificate.offer_policy(proofs.policy_of(tree, iterate.x_parts))
        if must_offer:
            self._policy_seconds = self._timers.elapsed - began
            self._next_offer = self._after(self._policy_seconds)
        if cost == math.inf and not certificate.policy:
            self._examine_growth()
        return cost < math.inf

    def _examine_growth(self) -> None:
        iterate = self._iterate
        earlier, self._earlier_duals = self._earlier_duals, [own.copy() for own in iterate.duals]
        if earlier:
            ray = [now - then for now, then in zip(iterate.duals, earlier, strict=True)]
            if proofs.proves_infeasible(self._tree, iterate.weights, iterate.z_parts, ray):
                raise Infeasible("the multipliers grow along a ray that proves it")

    def _after(self, check_seconds: float) -> float:
        return self._timers.elapsed + max(PATIENCE_SECONDS, 10 * check_seconds)

    def _meets_gap(self, cost: float) -> bool:
        return cost - self._certificate.bound <= self._allowed(cost)
