"""A problem as separable functions of each node's entries, tied by linear equations.

A node's entries are its columns, and then one for the activity of each *soft* row. A row is hard,
and needs none, if it is an equation that the node's own columns can always meet.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from distsp import interrupts
from distsp.arrays import Bools, Floats, Ints, offsets, side_by_side
from distsp.kernels.splitting import steps
from distsp.parallel.communicator import Communicator
from distsp.parallel.tree_share import TreeShare
from distsp.problem.model import CompiledProblem
from distsp.problem.stage import StageTemplate, Values
from distsp.problem.states import local_columns, states_of
from distsp.sparse import SparseStack

INDEPENDENCE = 1e-3  # of a row, scaled to length one, from the hard rows before it
LARGE_STAGE = 100_000  # columns of all its nodes

Answer = TypeVar("Answer")


class Sparse(NamedTuple):
    """A matrix as the kernels take it. `values` has a column a node, or one for all."""

    starts: Ints
    others: Ints
    values: Floats


class StageForm:
    """This rank's nodes of one stage."""

    def __init__(
        self,
        tree: "TreeForm",
        t: int,
        values: Values,
        is_equation: Bools,
        states: Sequence[Ints],
        is_tied: Bools,
    ) -> None:
        state, onward = states[t], states[t + 1]
        problem, share, self.t, self.stage = tree.problem, tree.share, t, tree.problem.stages[t]
        stage, nodes, path = self.stage, share.nodes[t], local_columns(problem, t, state)
        n = stage.columns
        self.fixed = len(state)
        self.count = len(nodes)
        self.path, self.outgoing = path, np.searchsorted(path, onward)
        self.is_equation = is_equation
        is_hard = _hard_rows(stage, problem.column_starts[t], self.is_equation)
        self.soft = np.flatnonzero(~is_hard)
        self.size = size = n + len(self.soft)
        count = len(self.soft)
        slacks = self.soft, self.fixed + n + np.arange(count), -np.ones((1, count))
        entries = stage.matrix.rows, np.searchsorted(path, stage.matrix.columns), values.matrix
        whole = SparseStack.from_entries((stage.rows, self.fixed + size), entries, slacks)
        self.coupling = whole.block(slice(None), slice(self.fixed))
        self.matrix = own = whole.block(slice(None), slice(self.fixed, None))
        self.by_column = Sparse(own.column_starts, own.rows.copy(), own.values.T.copy())
        self.row_order, self.envelope = _banded(own)
        self.limits = self.by_node(np.where(is_hard, values.row_lower, 0.0))
        is_linked = is_tied[stage.hessian.rows]
        i, j = (np.searchsorted(path, index[is_linked]) for index in stage.hessian)
        products = values.hessian[:, is_linked]
        pieces = (i, j, products), (j[i != j], i[i != j], products[:, i != j])
        self.hessian = SparseStack.from_entries((self.fixed + size,) * 2, *pieces)
        self.is_curved = np.zeros(size, bool)  # in the Hessian that is not separable
        self.is_curved[np.append(i, j)[np.append(i, j) >= self.fixed] - self.fixed] = True
        squares = np.zeros((len(values.hessian), size))
        alone = stage.hessian.rows[~is_linked] - problem.column_starts[t]
        squares[:, alone] = values.hessian[:, ~is_linked]
        self.terms = self._terms(values, squares)
        self.varies = "matrix" in stage.varying or ("hessian" in stage.varying and is_linked.any())
        self.chances = problem.tree.probabilities(t, nodes)
        self.chances[: share.first_owned[t]] = 0.0  # so that sums count a shared node once
        self.constant = float((self.chances * values.constant[:, 0]).sum())
        if t:
            self.parents, self.shares = share.parents(t), share.conditional(t)
            self.shares[: share.first_owned[t]] = 0.0
            self.firsts = np.searchsorted(self.parents, np.arange(len(share.nodes[t - 1]) + 1))

    def by_node(self, rows: Floats) -> Floats:
        """An array with a column a node, from one with a row a node or one row for all."""
        return np.array(np.broadcast_to(rows, (self.count, rows.shape[1])).T, order="C")

    def box(self, side: int) -> Floats:
        """Entries × nodes, or × 1: the lower bounds for side 0, and the upper for 1."""
        fixed, index, table = self.terms[:3]
        varies = index[2 + side] >= 0
        limits = np.repeat(fixed[2 + side, :, None], self.count if varies.any() else 1, axis=1)
        if varies.any():
            limits[varies] = table[index[2 + side, varies]]
        return limits

    def _terms(self, values: Values, squares: Floats) -> tuple[Any, ...]:
        soft, separable = self.soft, self.stage.separable
        fields = (
            side_by_side(values.cost, np.zeros((1, len(soft)))),
            squares,
            side_by_side(values.lower, values.row_lower[:, soft]),
            side_by_side(values.upper, values.row_upper[:, soft]),
        )
        fixed, index = np.zeros((6, self.size)), np.full((4, self.size), -1)
        rows = [np.zeros((0, self.count))]
        for k, field in enumerate(fields):
            fixed[k], varies = field[0], np.flatnonzero((field != field[0]).any(axis=0))
            index[k, varies] = sum(map(len, rows)) + np.arange(len(varies))
            rows.append(self.by_node(field[:, varies]))
        fixed[4:, separable.exponential_columns] = separable.weights, separable.rates
        order = np.lexsort((separable.kinks, separable.kink_columns))
        starts = np.searchsorted(separable.kink_columns[order], np.arange(self.size + 1))
        kinks = np.array([separable.kinks[order], separable.rises[order]])
        return fixed, index, np.vstack(rows), starts, kinks


class TreeForm:
    """A vector holds every stage's entries × nodes, one after another."""

    def __init__(self, problem: CompiledProblem, share: TreeShare, comm: Communicator) -> None:
        self.problem, self.share, self.comm = problem, share, comm
        is_tied, states = np.zeros(problem.column_starts[-1], bool), states_of(problem)
        for start, (i, j) in zip(
            problem.column_starts, (s.hessian for s in problem.stages), strict=False
        ):
            is_joint = (i != j) | (i < start)
            is_tied[i[is_joint]] = is_tied[j[is_joint]] = True
        self.stages: list[StageForm] = []
        for t in comm.paced(range(len(problem.stages))):
            values = problem.values(t, share.nodes[t])
            is_range = comm.reduce((values.row_lower != values.row_upper).any(axis=0), "max")
            form = partial(StageForm, self, t, values, is_range == 0, states, is_tied)
            self.stages.append(self.within_time(t, form))
        self._starts = offsets([stage.size * stage.count for stage in self.stages])
        self.has_products = bool(is_tied.any())
        self.length = int(self._starts[-1])

    def within_time(self, t: int, work: Callable[[], Answer]) -> Answer:
        """Collective. Work on a large stage can take seconds, and is dropped once time is up."""
        if self.problem.tree.counts[t] * self.problem.stages[t].columns < LARGE_STAGE:
            return work()
        with self.comm.within_time():
            return interrupts.in_background(work)

    def split(self, vector: NDArray[Any]) -> list[Floats]:
        """A vector's parts by stage, as views."""
        parts = np.split(vector, self._starts[1:-1])
        return [part.reshape(s.size, s.count) for part, s in zip(parts, self.stages, strict=True)]

    def to_parents(self, t: int, values: Floats) -> Floats:
        """Each parent's expectation over this rank's children."""
        stage = self.stages[t]
        sums = np.empty((len(values), len(stage.firsts) - 1))
        steps.pull(np.ascontiguousarray(values), stage.shares, stage.firsts, sums)
        return sums

    def descending(self, x: list[Floats]) -> Iterator[tuple[StageForm, Floats]]:
        """Each stage with its nodes' states. A stage's x may change before the next is asked
        for."""
        states = np.zeros((0, self.stages[0].count))
        for stage, own in zip(self.stages, x, strict=True):
            states = states[:, stage.parents] if stage.t else states
            yield stage, states
            passed = stage.outgoing < stage.fixed
            handed = own[stage.outgoing[~passed] - stage.fixed]
            states = np.vstack([states[stage.outgoing[passed]], handed])


def _banded(matrix: SparseStack) -> tuple[Ints, Ints]:
    """An order of the rows that keeps their normal matrix narrow, and where its rows then start."""
    if matrix.shape[0] <= 2:
        return np.arange(matrix.shape[0]), np.zeros(matrix.shape[0], np.int64)
    pattern = matrix.with_values(np.ones((1, len(matrix.rows)))).member(0)
    normal = scipy.sparse.csr_matrix(pattern @ pattern.T + scipy.sparse.identity(matrix.shape[0]))
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(normal, symmetric_mode=True).astype(np.int64)
    normal = normal[order][:, order]
    return order, np.minimum.reduceat(normal.indices, normal.indptr[:-1]).astype(np.int64)


def _hard_rows(stage: StageTemplate, start: int, is_equation: Bools) -> Bools:
    """Independent equations whose own coefficients are the same at all nodes."""
    rows, columns = stage.matrix
    is_own, is_hard = columns >= start, is_equation.copy()
    varying = stage.varying.get("matrix", np.zeros(0, np.int64))
    is_hard[rows[varying[is_own[varying]]]] = False
    matrix = np.zeros((stage.rows, stage.columns))
    np.add.at(matrix, (rows[is_own], columns[is_own] - start), stage.template.matrix[is_own])
    lengths = np.linalg.norm(matrix, axis=1)
    candidates = np.flatnonzero(is_hard & (lengths > 0))
    is_hard[:] = False
    is_private = np.count_nonzero(matrix[candidates], axis=0) == 1
    alone = np.abs(matrix[candidates][:, is_private]).max(axis=1, initial=0.0)
    if (alone > INDEPENDENCE * lengths[candidates]).all():
        is_hard[candidates] = True
    else:
        normals = matrix[candidates] / lengths[candidates, None]
        triangle, order = scipy.linalg.qr(normals.T, mode="r", pivoting=True)
        is_hard[candidates[order[: (np.abs(triangle.diagonal()) > INDEPENDENCE).sum()]]] = True
    return is_hard
