"""The backward step on a policy graph, along the arcs from one stage's nodes to the next one's
outcomes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from distsp.arrays import Bools, Floats, Ints, distinct, ranges
from distsp.cuts.answers import Answers
from distsp.cuts.backward_pass import BackwardStep
from distsp.cuts.cut_pool import NEGLIGIBLE, CutPool, tangents
from distsp.cuts.feasibility import deepest_cuts
from distsp.cuts.node_programs import Box
from distsp.cuts.outcome_solver import OutcomeSolver
from distsp.parallel.communicator import Communicator
from distsp.problem.graph import PolicyGraph, Transitions

# Where nodes lead to this share of the outcomes on average, all are solved at each trial state,
# which gives every node a cut.
DENSE = 0.2
SMALL_MATRIX = 2**16  # entries, up to which a dense product is quicker


class Pairs(NamedTuple):
    """This rank's share of the solves at some trial states."""

    states: Floats  # all the distinct ones
    parents: Ints  # places among those
    members: Ints  # outcomes


class Arcs(BackwardStep[Pairs]):
    """A *trial* is a row of a node and then a state."""

    def __init__(
        self,
        graph: PolicyGraph,
        transitions: Transitions,
        cuts: CutPool,
        target: OutcomeSolver,
        box: Callable[[], Box],
        comm: Communicator,
        discount: float = 1.0,
    ) -> None:
        super().__init__(cuts, target, box, comm)
        self.transitions, self.target = transitions, target
        self.discount, self._graph = discount, graph
        (nodes, count), groups = transitions.shape, cuts.group_count
        self._is_dense = transitions.nnz >= DENSE * nodes * count
        self.solves_a_state = count if self._is_dense else -(-transitions.nnz // nodes)
        # The weights have a row for each θ of each node.
        rows = np.repeat(np.arange(nodes), np.diff(transitions.indptr)) * groups
        rows += (np.arange(len(rows)) - transitions.indptr[rows // groups]) * groups // len(rows)
        self._arcs_a_row = np.bincount(rows, minlength=nodes * groups)[:, None]
        first, end = target.held[0], target.held[-1] + 1
        is_held = (transitions.indices >= first) & (transitions.indices < end)
        at = rows[is_held], transitions.indices[is_held] - first
        shape, weights = (nodes * groups, end - first), transitions.data[is_held]
        matrices = (
            scipy.sparse.csr_array((it, at), shape) for it in (weights, np.ones(len(weights)))
        )
        is_small = shape[0] * shape[1] <= SMALL_MATRIX
        self._weights, self._pattern = (it.toarray() if is_small else it for it in matrices)
        self._is_weightless = np.bincount(at[1], weights, shape[1]) == 0

    def pairs(self, trials: Floats, shares_cuts: bool | None = None) -> Pairs:
        """The outcomes that can follow each trial or, to share cuts among the nodes, all."""
        held, is_spread = self.target.held, len(self.target.held) < len(self.target.nodes)
        is_full = self.transitions.nnz == len(self.target.nodes) * self.transitions.shape[0]
        if is_full or (self._is_dense if shares_cuts is None else shares_cuts):
            states = trials[distinct(trials[:, 1:])[0], 1:]
            count = len(states) * len(held)
            share = range(count) if is_spread else self._comm.share_of(count)
            parents, places = np.divmod(np.arange(share.start, share.stop), len(held))
            return Pairs(states, parents, self.target.tour[places])
        trials, starts = trials[distinct(trials)[0]], self.transitions.indptr
        nodes = trials[:, 0].astype(np.int64)
        parents, arcs = ranges(starts[nodes], starts[nodes + 1])
        outcomes = self.transitions.indices[arcs].astype(np.int64)
        is_held = (outcomes >= held[0]) & (outcomes <= held[-1])
        own = is_held if is_spread else np.array(self._comm.share_of(len(arcs)), np.int64)
        return Pairs(trials[:, 1:], parents[own], outcomes[own])

    def measured(self, pairs: Pairs, is_known: Bools, values: Floats, slopes: Floats) -> Floats:
        """The measure of the outcomes' values and then its slopes, as θs × states × numbers.
        The value is NaN where some outcome that can follow is not known."""
        return self._summed(self._own_terms(pairs, is_known, values, slopes))

    def _summed(self, terms: Floats) -> Floats:
        self._comm.reduce_in_place(terms, "sum")
        terms[terms[..., 0] < self._arcs_a_row, 1] = np.nan
        return terms[..., 1:]

    def _own_terms(self, pairs: Pairs, is_known: Bools, values: Floats, slopes: Floats) -> Floats:
        """This rank's part of the measure, after a count of the known outcomes in it."""
        held, count = self.target.held, len(pairs.states)
        table = np.zeros((len(held), count, 2 + slopes.shape[1]))
        at = pairs.members - held[0], pairs.parents
        table[(*at, 0)], table[(*at, slice(2, None))] = is_known, slopes
        table[(*at, 1)] = np.where(np.isfinite(values), values, 0.0)
        if self.target.layout.problem.nested_risk:
            sums = np.einsum("snk,ksc->nsc", self._adjusted(table[..., 1])[..., held], table)
        else:
            sums = (self._weights @ table.reshape(len(held), -1)).reshape(-1, *table.shape[1:])
        sums *= self.discount
        sums[..., 0] = self._pattern @ table[..., 0]
        return np.ascontiguousarray(sums)

    def _weigh_in(self, trials: Pairs, answers: Answers) -> Floats:
        """Cut every node whose outcomes have all been solved. The gain is the cuts' rise."""
        pairs, cuts = trials, self.cuts
        states, is_known = pairs.states, answers.bound > -np.inf
        is_known |= self._is_weightless[pairs.members - self.target.held[0]] & answers.is_solved
        terms = self._own_terms(pairs, is_known, answers.bound, answers.slopes)
        # The present heights take a look at every cut, so the ranks share those out too.
        heights, own = np.zeros((*terms.shape[:2], 1)), self._comm.share_of(len(states))
        at_own = cuts.heights_at(states[own.start : own.stop])
        heights[:, own.start : own.stop, 0] = at_own.reshape(len(terms), len(own))
        sums = self._summed(np.concatenate([terms, heights], axis=2))
        sums, rises = sums[..., :-1], sums[..., 0] - sums[..., -1]
        rows, at = np.nonzero(rises > NEGLIGIBLE * np.abs(sums[..., 0]))
        new = sums[rows, at]
        cuts.put(*np.divmod(rows, cuts.group_count), tangents(states[at], new[:, 0], new[:, 1:]))
        gains = np.bincount(at, rises[rows, at], len(states)).astype(float)
        if np.isnan(sums[..., 0]).any() and self._comm.any(answers.violation.any()):
            self._add_feasibility_cuts(pairs, answers)
            gains[:] = np.inf
        return gains

    def _add_feasibility_cuts(self, pairs: Pairs, answers: Answers) -> None:
        """An infeasible outcome rules its state out for every node that can lead to it."""
        failed, (nodes, _) = np.flatnonzero(answers.violation), self.transitions.shape
        starts, outcomes = self._by_outcome.indptr, pairs.members[failed]
        which, arcs = ranges(starts[outcomes], starts[outcomes + 1])
        failed, comm = failed[which], self._comm
        parents, violations = pairs.parents[failed], answers.violation[failed]
        planes = tangents(pairs.states[parents], violations, answers.slopes[failed])
        owners, count = parents * nodes + self._by_outcome.indices[arcs], len(pairs.states) * nodes
        owners, planes = deepest_cuts(owners, count, violations, planes, comm, comm.reduce_in_place)
        new = distinct(np.column_stack([owners % nodes, planes.round(9)]))[0]
        self.cuts.add_feasibility_cuts(owners[new] % nodes, planes[new])

    @cached_property
    def _by_outcome(self) -> Any:
        return self.transitions.tocsc()

    def _adjusted(self, own: Floats) -> Floats:
        """The worst probabilities, as states × nodes × outcomes, given the held ones' values."""
        layout, (nodes, count) = self.target.layout, self.transitions.shape
        risk = layout.problem.nested_risk
        assert risk
        values = np.zeros((own.shape[1], count))
        values[:, self.target.held] = own.T
        self._comm.reduce_in_place(values, "sum")
        given, measure = self.transitions.toarray(), risk.measures[layout.t]
        addresses = np.array(self._graph.addresses(layout.t))
        rows = np.tile(given, (len(values), 1)), values.repeat(nodes, axis=0)
        adjusted: Floats = measure.adjust(*rows, lambda: risk.points(layout.t, addresses)[None])
        return adjusted.reshape(len(values), nodes, count)
