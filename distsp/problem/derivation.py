"""The chain of transforms by which a problem was derived, and the way back along it."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from distsp.arrays import Floats, Ints

Problem = TypeVar("Problem")


@dataclass(frozen=True, eq=False)
class Transform(Generic[Problem]):
    """One link. Unless a kind says otherwise, a decision means the same before and after."""

    source: Problem

    def to_source(self, t: int, decisions: Floats) -> Floats:
        """The postsolve of some nodes of a stage, as nodes × columns."""
        return decisions

    def from_source(self, t: int, decisions: Floats) -> Floats:
        return decisions

    def source_columns(self, path_columns: Ints) -> Ints:
        return path_columns


class PenaltyCap(Transform[Problem]):
    """A cap on costs. Its source pays penalties in full."""


class RiskRows(Transform[Problem]):
    """A risk measure, as last columns and rows of each stage that its source lacks."""


class Presolve(Transform[Problem]):
    """A reduction to an equivalent problem. Only methods see it, and never the certificate."""
