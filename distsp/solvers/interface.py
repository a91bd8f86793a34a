"""What a solver library must do, and what it answers."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from distsp import clock, interrupts
from distsp.arrays import Bools, Floats, Ints
from distsp.kernels.status import Status as Status
from distsp.programs.batch import Programs
from distsp.timing import Timers

MILP_GAP_SHARE = 0.1  # of the run's gap, for each of many MILPs; the method needs the rest


class Gap(NamedTuple):
    relative: float
    absolute: float

    def allowed(self, value: Any) -> Any:
        """How far a bound may lie from a value, or from each of several. Where a value is not
        finite, only the absolute gap counts."""
        size = np.where(np.isfinite(value), np.abs(value), 0.0)
        return np.maximum(self.relative * size, self.absolute)


@dataclass(frozen=True)
class SolverSettings:
    name: str = "auto"
    threads: int = 1
    gap: float = 1e-4  # for integer programs
    abs_gap: float = 1e-6
    repeated: bool = False  # many small integer programs, rather than one large one
    is_factorable: bool = False  # the method gives QPs with the same rows to an interior point
    shares_warm_starts: bool = False  # an LP's answer may depend on another's basis
    needs_presolve: bool = False  # for the sake of its duals, so only a library may solve an LP
    has_changing_rows: bool = False  # one LP is solved again and again, with new cuts
    solves_bundles: bool = False  # whose QPs keep one pattern, which suits the QP kernel
    follows_clock: bool = True  # times may decide who solves what, and work may overlap other work
    has_timed_steps: bool = False  # a long one ends early, and a search may run between them
    seed: int = 0  # of an integer search, so that copies of it go different ways
    isolates: bool = True  # a large program is solved in a helper process
    deadline: float = math.inf  # on the run's `clock`
    timers: Timers = field(default_factory=Timers)

    @property
    def seconds_left(self) -> float:
        return 0.0 if interrupts.is_requested() else self.deadline - clock.now()

    @property
    def leaves_lps_open(self) -> bool:
        """Whether the user has left it to distsp who solves continuous programs."""
        return self.name in ("auto", "scip")

    def allowed_gap(self, value: float) -> float:
        return float(Gap(self.gap, self.abs_gap).allowed(value))

    def tightened(self, share: float) -> "SolverSettings":
        return replace(self, gap=share * self.gap, abs_gap=share * self.abs_gap)

    def for_subproblem_milps(self) -> "SolverSettings":
        return replace(self.tightened(MILP_GAP_SHARE), repeated=True)


class Watcher:
    """Follows the search of a batch's one integer program. All that it sees is unchecked."""

    def see(self, bound: float, objective: float, x: Floats | None = None) -> None:
        """The library's figures, with its solution if that is new."""

    def suggestion(self) -> Floats | None:
        """A solution from elsewhere, once."""
        return None


@dataclass(frozen=True)
class MilpLimits:
    """How far each integer program of one call is searched. One that stops early with a solution
    counts as optimal: its objective and its bound show how far it got. One with no solution at a
    limit goes on until it has one, unless that `is_optional`."""

    gap: float | None = None  # in place of the settings' gaps
    abs_gap: float | None = None  # which also loosens an interior-point solve
    seconds: float = math.inf
    reserve: float = 0.0  # seconds that the members share, for those that need more
    nodes: int | None = None
    is_optional: bool = False
    starts: Floats | None = None  # a feasible x for each member, or a row of NaN
    watcher: Watcher | None = None

    @property
    def is_limited(self) -> bool:
        return math.isfinite(self.seconds) or self.nodes is not None

    def gaps(self, settings: SolverSettings) -> Gap:
        relative = settings.gap if self.gap is None else self.gap
        return Gap(relative, settings.abs_gap if self.abs_gap is None else self.abs_gap)

    def seconds_after(self, spent: Floats) -> float:
        """The seconds for the next member, given the earlier ones' times."""
        return self.seconds + self._reserve_after(spent) / 2

    def of(self, members: Ints, spent: Floats) -> "MilpLimits":
        """The limits for some of the members, given the times of those solved so far."""
        starts = None if self.starts is None else self.starts[members]
        return replace(self, reserve=self._reserve_after(spent), starts=starts)

    def _reserve_after(self, spent: Floats) -> float:
        if not self.reserve or math.isinf(self.seconds):
            return 0.0
        return max(self.reserve - (spent - self.seconds).clip(0).sum(), 0.0)

    def start(self, member: int) -> Floats | None:
        if self.starts is None or np.isnan(self.starts[member]).any():
            return None
        return self.starts[member]


NO_LIMITS = MilpLimits()


@dataclass
class Solutions:
    """One row a member. A row's dual is the optimum's derivative in that row's active limit."""

    status: Ints
    x: Floats
    duals: Floats
    objective: Floats  # +inf without a feasible x
    bound: Floats  # -inf without a proof
    seconds: Floats  # inside the library
    is_proven: Bools  # the library has checked each step to its bound or verdict by weak duality

    @classmethod
    def unsolved(cls, programs: Programs) -> "Solutions":
        count = programs.count
        return cls(
            status=np.full(count, Status.STOPPED),
            x=np.zeros((count, programs.columns)),
            duals=np.zeros((count, programs.rows)),
            objective=np.full(count, np.inf),
            bound=np.full(count, -np.inf),
            seconds=np.zeros(count),
            is_proven=np.zeros(count, bool),
        )

    def take(self, members: Bools | Ints | slice) -> "Solutions":
        return Solutions(*(getattr(self, item.name)[members] for item in fields(self)))

    def put(self, members: Ints, other: "Solutions") -> None:
        for item in fields(self):
            getattr(self, item.name)[members] = getattr(other, item.name)


class Backend(Protocol):
    """A library's model, kept between calls. Its answers are claims until they are verified."""

    def solve(self, programs: Programs, keys: Ints, limits: MilpLimits) -> Solutions:
        """Fill status, x, duals and, for integer programs, the bound less the constant.

        `keys` name the members from call to call, so that each can start from its last basis.
        """
