"""Stochastic dual dynamic programming, after Pereira and Pinto, Multi-stage stochastic optimization
applied to energy planning; with quadratic cuts, Guigues's SQDP.

A step is a forward pass along a few random paths, and a backward pass along them all.
"""

import math
from dataclasses import dataclass, replace

from distsp import clock
from distsp.arrays import Floats
from distsp.context import Context
from distsp.cuts.links import has_convex_stages, links_of, without_stages_to_cut
from distsp.cuts.master_problem import Point
from distsp.cuts.trial_roots import TrialRoots
from distsp.methods.entry import MethodEntry
from distsp.methods.method import Method, Progress
from distsp.methods.sddp.checks import Check, FullCheck, Training
from distsp.methods.sddp.cut_policy import CutPolicy
from distsp.methods.sddp.sampled_check import SampledCheck
from distsp.methods.sddp.saved_cuts import fits
from distsp.methods.sddp.suitability import is_checked_in_full
from distsp.parallel.snapshot import Share, Snapshot
from distsp.problem.independence import first_dependent_stage
from distsp.problem.model import CompiledProblem

TRAINING = 0  # the stream of a seed; checks have later ones


@dataclass(frozen=True)
class SddpSettings:
    paths: int | None
    seed: int


@dataclass(frozen=True)
class SqdpSettings(SddpSettings):
    modulus: float | None  # None for each stage's largest


class Sddp(Method[Training]):
    def __init__(self, settings: SddpSettings, context: Context) -> None:
        self._seed, self._context = settings.seed, context
        modulus = settings.modulus if isinstance(settings, SqdpSettings) else 0.0
        with context.comm.within_time():
            links = links_of(context.problem, modulus)
        self._policy = policy = CutPolicy(context, links)
        self._roots = TrialRoots(policy.master)
        self._first: Floats | None = None
        self._check: Check
        if is_checked_in_full(context.problem):
            self._check = FullCheck(policy)
        else:
            self._check = SampledCheck(policy, settings.paths, settings.seed)
        moduli = [link.modulus for link in links[1:-1]]
        kind = "affine cuts" + "; the costs prove no modulus" * (modulus is None)
        if any(moduli):
            kind = f"quadratic cuts, modulus {min(moduli):.6g}"
            kind += f" to {max(moduli):.6g}" * (max(moduli) > 1.001 * min(moduli))
        if context.problem.has_integer_recourse:
            kind = "Benders, strengthened and Lagrangian cuts"
        nodes = max(map(policy.graph.node_count, range(len(links) - 1)))
        kind += f" for up to {nodes:,} nodes a stage" * (nodes > 1)
        self.description = f"{kind}; the policy is {self._check.description}"

    @property
    def share(self) -> Share:
        return Share(self._check.scenarios)

    def start(self) -> tuple[Training, Progress]:
        self._policy.bound_the_cycle()
        master = self._policy.master
        return self.step(
            Training(master.lowest() if self._first is None else master.point_at(self._first), ())
        )

    def centre_at(self, root: Floats) -> bool:
        self._first = root
        return True

    def step(self, state: Training) -> tuple[Training, Progress]:
        policy, check = self._policy, self._check
        if check.has_converged:
            return state, Progress(is_done=True)
        began, solved = clock.now(), policy.solved
        trial = self._roots.next(state.root, self._context.certificate.bound)
        route, trials = policy.trials(trial, [self._seed, TRAINING, len(state.bounds)])
        turned, weakest = clock.now(), check.weakest(state)
        has_learnt = policy.backward_pass(*check.joined(route, trials, weakest))
        check.note_pace(turned - began, (clock.now() - turned) / max(policy.solved - solved, 1))
        root = self._solve_root()
        state = Training(root, (*state.bounds, self._context.certificate.bound))
        is_done = check.is_exhaustive and bool(weakest) and not has_learnt
        is_done &= root.bound > -math.inf
        return state, Progress(is_done=is_done, wants_certificate=check.is_due(state))

    def first_stage(self, state: Training) -> Floats:
        return state.root.x

    def certify(self, state: Training) -> float:
        with self._context.comm.timers.measure("incumbent"):
            self._check.run(state)
        return self._check.work

    def certificate_seconds(self) -> float:
        return self._check.seconds()

    def save(self, state: Training | None, snapshot: Snapshot) -> None:
        snapshot.keep(**self._policy.arrays())
        if state:
            root = self._context.certificate.first_stage
            snapshot.keep(bounds=state.bounds, root=state.root.x if root is None else root)
            self._check.save(snapshot)

    def restore(self, snapshot: Snapshot) -> Training | None:
        problem, policy = self._context.problem, self._policy
        if "bounds" not in snapshot or not fits(snapshot.common, problem, policy.links, True):
            return None
        policy.take_up(snapshot.common)
        root = policy.master.point_at(snapshot["root"])
        self._check.restore(snapshot)
        self._check.note_root(root)
        return Training(root, tuple(snapshot["bounds"].tolist()))

    def _solve_root(self) -> Point:
        point = self._policy.master.lowest()
        self._context.certificate.offer_bound(point.bound)
        self._check.note_root(point)
        return point


def _unsupported(problem: CompiledProblem) -> str | None:
    if problem.has_integers and (problem.is_quadratic or problem.has_quadratic_rows):
        return "cannot combine integer variables and quadratic terms"
    if problem.graph or (t := first_dependent_stage(problem)) is None:
        return without_stages_to_cut(problem)
    stage = problem.stages[t].name
    return (
        f"needs independent stages or a policy graph, and the outcomes of {stage} depend on "
        "earlier ones"
    )


ENTRY = MethodEntry(
    Sddp,
    SddpSettings,
    takes_quadratic_rows=True,
    takes_nested_risk=True,
    unsupported=_unsupported,
    is_advisable=has_convex_stages,
    samples_paths=True,
    ray_search_after=12,  # by then the box around an unbounded node has grown a hundredfold
)
ENTRY = replace(ENTRY, for_integers=replace(ENTRY, takes_integers=True, has_duality_gap=True))
QUADRATIC_ENTRY = replace(ENTRY, settings=SqdpSettings, for_integers=None)
