"""The nodes of a tree search, and what one team of ranks does with its share of them."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from distsp.arrays import Floats
from distsp.context import Context
from distsp.methods.scenario_cuts import ScenarioCuts
from distsp.parallel.snapshot import Share, Snapshot

UNKNOWN_GAP = 0.01  # of its bound: what a node is taken to lack while there is no policy
NO_LIMITS = np.zeros((0, 4))


class Node(NamedTuple):
    """A part of the problem. Every policy that beats the incumbent lies in some open node whose
    bound it respects."""

    bound: float = -math.inf
    # Each row limits one direction at one node of the scenario tree: node, direction, lower, upper.
    limits: Floats = NO_LIMITS


class Parcel(NamedTuple):
    """Nodes on their way to another team."""

    nodes: list[Node]
    knowledge: Any = None  # of their last explorer, from which the next one starts


def cutoff(context: Context) -> float:
    """The incumbent's cost as the method sees it, which is with any cap on penalties."""
    certificate = context.certificate
    return min(certificate.objective, certificate.best_under_cap.capped)


def target(context: Context) -> float:
    """The bound from which a node needs no more work. It stays open for a run to a finer gap."""
    value = cutoff(context)
    return value - 0.999 * context.solver.allowed_gap(value)  # so that rounding leaves no gap


def lacking(context: Context, bound: float) -> float:
    """The gap that a gain in the bound is measured by."""
    gap = cutoff(context) - bound
    return min(gap, abs(bound)) if gap < math.inf else UNKNOWN_GAP * abs(bound)


class Explorer(ABC):
    """One team's open nodes. Its ranks make each call together, and get the same answers."""

    description: str
    is_suspended = False  # the last advance has ended in the middle of a node
    is_ramping_up = False  # there are too few nodes for all ranks, so more are worth some waste

    @property
    @abstractmethod
    def share(self) -> Share: ...

    @property
    @abstractmethod
    def bound(self) -> float:
        """The least bound of the open nodes; +inf if there are none."""

    @property
    @abstractmethod
    def waiting(self) -> int:
        """How many of the open nodes need work, and can gain from it."""

    @property
    @abstractmethod
    def solver_seconds(self) -> float:
        """This rank's time so far on the solves that the team shares out."""

    @abstractmethod
    def advance(self) -> None:
        """Do a little work on those, and offer any policies. Time may run out, with no loss."""

    @abstractmethod
    def take(self, parcel: Parcel) -> None:
        """Become responsible for these nodes. This must not fail, or they would be lost."""

    @abstractmethod
    def give_away(self, parcels: int, keeps_part: bool) -> list[Parcel]:
        """Deal the waiting nodes into so many parcels, which only the team's first rank returns.
        With `keeps_part`, a like share of them stays."""

    @abstractmethod
    def open_nodes(self) -> list[Node]:
        """All of them, on the team's first rank. This uses no collective."""

    def scenario_cuts(self) -> ScenarioCuts | None:
        return None

    def save(self, snapshot: Snapshot) -> None:
        """Keep what any node can start from. This uses no collective."""
        return

    def restore(self, snapshot: Snapshot) -> None:
        return

    def close(self) -> None:
        """Release all but what a save needs. Each rank calls this alone."""
        return
