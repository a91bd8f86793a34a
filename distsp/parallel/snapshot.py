"""What a method keeps for a later run, in a form that any number of ranks can take up."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distsp.arrays import Floats, Ints
from distsp.problem.tree import Tree


class Share(NamedTuple):
    """One rank's part of a method's work."""

    scenarios: range
    bundles: range = range(0)
    all_bundles: int = 0
    bundle_size: int | None = None


@dataclass
class Snapshot:
    """Named arrays. All ranks hold the same names, and the same shapes after the first axis."""

    common: dict[str, Floats] = field(default_factory=dict)  # equal on all ranks
    by_bundle: dict[str, Floats] = field(default_factory=dict)
    # Any number of rows, each starting with its node's first scenario and one past its last.
    by_node: dict[str, Floats] = field(default_factory=dict)
    is_of_other_data: bool = False  # so none of its cuts or bounds holds

    def keep(self, **values: ArrayLike) -> None:
        self.common |= {name: np.asarray(value, float) for name, value in values.items()}

    def keep_rows(self, **tables: Floats) -> None:
        self.by_bundle |= tables

    def keep_by_node(self, name: str, tree: Tree, t: int, nodes: Ints, rows: Floats) -> None:
        """Keep rows that each belong to a node of stage t."""
        spans = (tree.first_scenarios(t, nodes + k) for k in (0, 1))
        self.by_node[f"{name}_{t + 1}"] = np.column_stack([*spans, rows])

    def of_nodes(self, name: str, tree: Tree, t: int, nodes: Ints) -> tuple[Ints, Floats]:
        """Each kept row's place among this rank's `nodes`, and the rows."""
        rows = self.by_node[f"{name}_{t + 1}"]
        return np.searchsorted(tree.first_scenarios(t, nodes), rows[:, 0]), rows[:, 2:]

    def __contains__(self, name: str) -> bool:
        return name in self.common or name in self.by_bundle

    def __getitem__(self, name: str) -> Floats:
        return self.common[name] if name in self.common else self.by_bundle[name]
