"""The two halves of a step of SDM-GS-ALM, between which each bundle's MILP adds a vertex."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from distsp.arrays import Floats
from distsp.methods.hedging.hull import EXACT_STEPS, TRACKING_STEPS, HullProblem, Hulls
from distsp.parallel.snapshot import Snapshot
from distsp.subproblems.bundles import Bundles
from distsp.subproblems.consensus import Consensus

MOMENTUM_RESTART, PASSES_A_LOOK, SETTLED = 50, 10, 0.003
MIN_RHO_CHANGE, MAX_RHO_CHANGE = 0.85, 3.0  # ρ retreats slowly: a null step improves the hulls too
RHO_RANGE = 1e4  # on either side of the first ρ, so that a run of null steps cannot stop the method


@dataclass(frozen=True)
class SdmState:
    hulls: Hulls
    z: Floats
    w: Floats  # the last serious step's multipliers
    first_rho: Floats
    rho_factor: float = 1.0

    @property
    def rho(self) -> Floats:
        return self.first_rho * self.rho_factor


class Proposal(NamedTuple):
    hulls: Hulls
    z: Floats
    w: Floats
    value: float  # of the Lagrangian over the hulls, at the state's multipliers
    predicted: float  # its increase at the new ones: the talk's φ̂ − φ


def propose(state: SdmState, bundles: Bundles, passes: int, is_plain: bool = False) -> Proposal:
    """Solve the augmented Lagrangian over the hulls by Gauss-Seidel passes. Alternating over x and
    z is gradient descent in z, so Nesterov's momentum applies, except in the talk's plain form."""
    problem, z, ahead = HullProblem(state.hulls, state.rho), state.z, state.z
    consensus = bundles.consensus
    for k in range(passes):
        with bundles.comm.timers.measure("solver"):
            x = problem.minimise(ahead, state.w, EXACT_STEPS if is_plain else TRACKING_STEPS)
        last, z = z, consensus.mean(x)
        age = 0 if is_plain else k % MOMENTUM_RESTART
        if k % PASSES_A_LOOK == PASSES_A_LOOK - 1 and not is_plain:
            # This is the multipliers' mean, which a bound must take out of their change.
            residual, change = consensus.norms(state.rho, z - ahead, x - z)
            if residual <= SETTLED * change:
                break
        ahead = z + age / (age + 3) * (z - last)
    hulls, trial = problem.hulls, state.w + state.rho * (problem.x - z)
    value = consensus.expected(hulls.values_at(state.w).min(axis=1))
    return Proposal(
        hulls, z, trial, value, consensus.expected(hulls.mixed_values_at(trial)) - value
    )


def judged(
    state: SdmState,
    proposal: Proposal,
    hulls: Hulls,
    consensus: Consensus,
    serious: float,
    adapts_rho: bool,
    is_plain: bool = False,
) -> SdmState:
    """The next state, from the `hulls` with their new vertices. The step is `serious`, and its
    multipliers are kept, from that share of the predicted increase."""
    gain = consensus.expected(hulls.values_at(proposal.w).min(axis=1)) - proposal.value
    share, factor = gain / proposal.predicted if proposal.predicted > 0 else 0.0, state.rho_factor
    if adapts_rho:
        factor *= _talks_change(share) if is_plain else _change(share)
        factor = min(max(factor, 1 / RHO_RANGE), RHO_RANGE)
    w = proposal.w if share >= serious else state.w
    return replace(state, hulls=hulls, z=proposal.z, w=w, rho_factor=factor)


def save_state(snapshot: Snapshot, state: SdmState) -> None:
    state.hulls.save(snapshot)
    snapshot.keep_rows(z=state.z, w=state.w)
    snapshot.keep(first_rho=state.first_rho, rho_factor=state.rho_factor)


def restored(snapshot: Snapshot) -> SdmState | None:
    if "z" not in snapshot or not snapshot["z"].shape[1]:
        return None
    z, w, rho = (snapshot[name] for name in ("z", "w", "first_rho"))
    return SdmState(Hulls.restored(snapshot), z, w, rho, float(snapshot["rho_factor"]))


def _talks_change(share: float) -> float:
    """The factor on ρ that aims at the top of a parabola through the step's gain."""
    return 1 / min(max(2 * (1 - share), 0.1), 10.0)


def _change(share: float) -> float:
    """The factor on ρ that aims twice as far as the talk does."""
    return min(max(1 / max(1 - share, 0.01), MIN_RHO_CHANGE), MAX_RHO_CHANGE)
