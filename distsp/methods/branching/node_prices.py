"""The duals of the extensive form's LP, as multipliers for any division into bundles."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distsp.arrays import Floats, offsets
from distsp.problem.model import CompiledProblem
from distsp.programs.assemble import Subtrees
from distsp.programs.batch import Programs
from distsp.subproblems.bundles import Bundles


class NodePrices(NamedTuple):
    """What the rows of each node, with their duals, charge for each column of the extensive form.
    A cut belongs to the node of its last column. Nodes are numbered stage by stage."""

    charges: Any  # a sparse matrix

    @classmethod
    def of(cls, problem: CompiledProblem, whole: Programs, duals: Floats) -> "NodePrices":
        counts, matrix = problem.tree.counts, whole.matrix
        widths = np.repeat([stage.columns for stage in problem.stages], counts)
        nodes, owners = np.repeat(np.arange(len(widths)), widths), np.zeros(whole.rows, np.int64)
        np.maximum.at(owners, matrix.rows, nodes[matrix.columns])
        heights = np.repeat([stage.rows for stage in problem.stages], counts)
        owners[: heights.sum()] = np.repeat(np.arange(len(heights)), heights)
        terms = duals[matrix.rows] * matrix.values[0]
        at = np.flatnonzero(terms)
        places = owners[matrix.rows[at]], matrix.columns[at]
        return cls(sp.csr_array((terms[at], places), (len(widths), whole.columns)))

    def multipliers(self, bundles: Bundles) -> Floats:
        """A bundle pays its own nodes' charges, and its share of those on its path. With their mean
        taken out, the bundles' bound is at least the LP's, unless cuts with duals lie across
        bundles or hold shared columns that are not hedged."""
        problem, w = bundles.problem, bundles.zeros()
        for family in bundles.families:
            at, subtrees = family.positions, family.subtrees
            own = _shares(problem, subtrees) @ self.charges
            columns = subtrees.columns_in_whole(problem)[:, family.hedged]
            if columns.size:
                paid = own[np.arange(len(at))[:, None], columns].toarray()
                w[at, : len(family.hedged)] = paid / bundles.masses[at, None]
        return w


def _shares(problem: CompiledProblem, subtrees: Subtrees) -> Any:
    """Each member's share of each node, by probability."""
    tree, firsts = problem.tree, offsets(list(problem.tree.counts))
    reaching, nodes, shares = subtrees.probabilities(tree)[:, None], [], []
    for t in range(tree.stages):
        nodes.append(firsts[t] + subtrees.nodes(t))
        chances = tree.probabilities(t, subtrees.nodes(t))
        is_shared = (t < subtrees.depth) & (chances > 0)
        shares.append(np.divide(reaching, chances, out=np.ones(chances.shape), where=is_shared))
    indices, shape = np.hstack(nodes), (subtrees.count, firsts[-1])
    starts = indices.shape[1] * np.arange(subtrees.count + 1)
    return sp.csr_array((np.hstack(shares).ravel(), indices.ravel(), starts), shape)
