"""What a method declares of itself: its settings, what it takes, and how it is built."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from distsp.arrays import Ints
from distsp.context import Context
from distsp.methods.method import Method
from distsp.problem.model import CompiledProblem


class Footprint(NamedTuple):
    """The bytes that a method needs. They lie below the least that the benchmark of footprints
    measures, since a refusal must not be needless."""

    a_node: int = 0
    a_line: int = 0  # for each column or row of a node
    an_entry: int = 0  # of the matrix

    def of(self, problem: CompiledProblem) -> int:
        """The bytes on all ranks together."""
        nodes = problem.total(lambda s: self.a_node + self.a_line * (s.columns + s.rows))
        return nodes + self.an_entry * problem.entries


NO_FOOTPRINT = Footprint()


@dataclass(frozen=True)
class NoSettings:
    """The settings of a method that reads no option of its own."""


@dataclass(frozen=True)
class MethodEntry:
    build: Callable[[Any, Context], Method[Any]]
    settings: type = NoSettings  # a dataclass, with a field for each option that the method reads
    takes_integers: bool = False
    takes_quadratic_rows: bool = False
    takes_nested_risk: bool = False
    takes_separable_terms: bool = False  # exponentials, and kinks without extra rows
    for_integers: "MethodEntry | None" = None  # the variant that takes over where there are any
    for_nested_risk: "MethodEntry | None" = None  # likewise, and before that one
    # Any other reason to refuse a problem, as the rest of a sentence that starts with the name.
    unsupported: Callable[[CompiledProblem], str | None] = lambda problem: None
    # False where the method may find an obstacle as it is built, or is too slow to recommend.
    is_advisable: Callable[[CompiledProblem], bool] = lambda problem: True
    # None for a method whose saved state is by row, or that draws nodes beyond the tree's.
    presolve: Callable[[CompiledProblem, Ints | None], CompiledProblem] | None = None
    footprint: Footprint = NO_FOOTPRINT
    is_serial: bool = False  # the first rank holds the whole problem
    samples_paths: bool = False  # it never holds the tree, and its cuts are its policy
    own_sample: int | None = None  # it draws this many scenarios by default, and proves no bound
    has_feasibility_cuts: bool = False  # so it soon finds a policy, or that there is none
    has_duality_gap: bool = False
    is_exhaustive: bool = False  # it ends by itself, however long its gap stands still
    # Steps with no finite bound before a ray is looked for, which costs a large LP.
    ray_search_after: int = 30
    violations: str = ""  # the meaning of its two residuals, where they are part of the result

    def built(self, options: object, context: Context) -> Method[Any]:
        given = {field.name: getattr(options, field.name) for field in fields(self.settings)}
        return self.build(self.settings(**given), context)
