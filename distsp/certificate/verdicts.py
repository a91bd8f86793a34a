"""Ways for a run to end early. Each is raised on all ranks together."""

from collections.abc import Sequence
from typing import NamedTuple

SHOWN_LIMITS, SHOWN_SCENARIOS = 30, 3


class Conflict(NamedTuple):
    """One of a few limits that cannot all hold. Without any one of them, the others can."""

    kind: str  # constraint, bound, or decision for a value that was given to `evaluate`
    name: str
    side: str  # >= or <=
    limit: float
    stage: int  # from 1
    scenarios: tuple[str, ...]  # that set it; none if all do

    def __str__(self) -> str:
        names = ", ".join(self.scenarios[:SHOWN_SCENARIOS]) + ", ..." * (
            len(self.scenarios) > SHOWN_SCENARIOS
        )
        place = f" in scenario{'s' * (len(self.scenarios) > 1)} {names}" * bool(names)
        return f"{self.kind} {self.name} {self.side} {self.limit:.10g}{place}"


def as_objects(conflict: Sequence[Conflict]) -> list[dict[str, object]]:
    """The conflicts as plain objects, for JSON."""
    return [it._asdict() for it in conflict]


def told(conflict: Sequence[Conflict]) -> str:
    """The lines that end a message on infeasibility."""
    lines = [str(it) for it in conflict[:SHOWN_LIMITS]]
    lines += [f"and {len(conflict) - len(lines):,} more"] * (len(conflict) > len(lines))
    return "\n  ".join([". These limits conflict:", *lines]) if lines else ""


class Infeasible(Exception):
    """Proven. The message says where."""

    scenario: int | None = None  # one that is infeasible on its own


class Unbounded(Exception):
    """Proven: there is a feasible policy, and a ray along which its cost falls."""


class UnboundedIfFeasible(Exception):
    """A part of the tree has a ray that no other part can block."""
