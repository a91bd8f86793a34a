"""Cutset inequalities: feasibility cuts that are rounded, because the state is whole.

Whatever must leave a set of a network's nodes needs enough open arcs, and a fraction of an arc is
no use. See Bienstock and Günlük, Capacitated network design: polyhedral structure and computation.
No network need be declared. Any row that limits *flows* by one integer is a *capacity row*, and
sets of the other rows are summed as in Marchand and Wolsey, Aggregation and mixed integer rounding
to solve MIPs.
"""

from functools import cached_property

import numpy as np

from distsp.arrays import Bools, Floats, Ints, offsets
from distsp.cuts.cut_pool import FEASIBILITY
from distsp.cuts.generator import CutGenerator, Occasion
from distsp.cuts.node_programs import NodeLayout
from distsp.kernels.cutsets import Data, separate
from distsp.parallel.communicator import Communicator
from distsp.programs.batch import Programs

FEWEST_SWITCHES = 16  # with fewer, branching alone soon settles them
MOST_SCENARIOS = 24  # that a rank looks at in one call; they take turns
CUTS_A_SEARCH = 3  # that are kept, for each search in a scenario
WORK_A_START = 100_000  # entries
PARALLEL = 0.95  # the cosine from which two cuts are too alike to take both


class Cutsets(CutGenerator):
    occasions = Occasion(0)  # it only separates

    @staticmethod
    def applies_to(layout: NodeLayout) -> bool:
        """Cutsets are for the root's children. In a graph, the root need not lead to all of
        those."""
        problem = layout.problem
        return layout.t == 1 and bool(problem.stages[0].integer.any()) and not problem.graph

    @property
    def can_separate(self) -> bool:
        """Where no decision has failed, rounding would tell no more than the first stage's rows."""
        return bool((self.pool.groups == FEASIBILITY).any()) and self._network.is_promising

    def separate(self, state: Floats, effort: int) -> Floats:
        return self._network.violated(state, effort, CUTS_A_SEARCH * effort)

    @cached_property
    def _network(self) -> "Network":
        return Network(self.stage.layout, self.stage.programs, self.comm)


class Network:
    """The capacity rows and the balance rows of the second stage."""

    def __init__(self, layout: NodeLayout, programs: Programs, comm: Communicator) -> None:
        self._programs, self._comm = programs, comm
        problem, state, matrix = layout.problem, layout.state, programs.matrix
        root = problem.first_scenario[0]
        self._lower, self._upper = root.lower[0, state], root.upper[0, state]
        is_whole = problem.stages[0].integer[state] & np.isfinite(self._lower)
        self._lower = np.where(is_whole, np.ceil(self._lower - 1e-6), self._lower)
        self._upper = np.where(is_whole, np.floor(self._upper + 1e-6), self._upper)
        self._whole, self._random = np.flatnonzero(is_whole), np.random.default_rng(comm.rank)
        # The kernel wants the integers first.
        self._order = np.argsort(~np.pad(is_whole, (0, matrix.shape[1] - len(state))), stable=True)
        columns = np.argsort(self._order)[matrix.columns]
        self._entries = np.argsort(columns, stable=True)
        rows, columns = matrix.rows[self._entries], columns[self._entries]
        first = layout.programs(np.zeros(1, np.int64))  # the same on every rank
        limits = first.row_lower[0], first.row_upper[0]
        capacities = _capacities(
            rows, columns, first.matrix.values[0, self._entries], limits, len(self._whole)
        )
        row_starts, column_starts = (
            offsets(np.bincount(places, minlength=size))
            for places, size in zip((rows, columns), matrix.shape, strict=True)
        )
        by_column = np.full(matrix.shape[1], -1)
        by_column[columns[capacities[0]]] = capacities[0]
        by_row = np.full(matrix.shape[0], -1)
        by_row[rows[capacities[1]]] = capacities[1]
        self._is_balance = (by_row < 0) & (np.diff(row_starts) > 0)
        layout_of_entries = row_starts, np.argsort(rows, stable=True), column_starts, rows, columns
        self._pattern = *layout_of_entries, by_column, by_row
        self.is_promising = len(np.unique(columns[capacities[1]])) >= FEWEST_SWITCHES

    def violated(self, state: Floats, starts: int, most: int) -> Floats:
        """The best cuts from that many searches in each scenario, as intercepts and slopes."""
        count, whole = self._programs.count, self._whole
        point = (state - self._lower)[whole], (self._upper - self._lower)[whole]
        found, cuts = 0, np.zeros((MOST_SCENARIOS * starts, len(whole) + 1))
        for member in self._random.choice(count, min(count, MOST_SCENARIOS), replace=False):
            data = self._data(member)
            if len(rows := np.flatnonzero(self._is_balance & ((data[1] > 0) | (data[2] < 0)))):
                firsts, seed = self._random.choice(rows, starts), int(self._random.integers(2**31))
                found += separate(
                    self._pattern, data, point, firsts, seed, WORK_A_START * starts, cuts[found:]
                )
        own = np.zeros((found, 1 + len(state)))
        own[:, 0] = cuts[:found, -1] + cuts[:found, :-1] @ self._lower[whole]
        own[:, 1 + whole] = -cuts[:found, :-1]
        own, share = _best(own, state, most), -(-2 * most // self._comm.size)
        shared = np.zeros((self._comm.size, min(share, most), 1 + len(state)))
        shared[self._comm.rank, : len(own)] = own[:share]
        return _best(self._comm.reduce(shared).reshape(-1, 1 + len(state)), state, most)

    def _data(self, member: int) -> Data:
        own = self._programs
        values, row_lower, row_upper, lower, upper = (
            np.array(block[member % len(block)])
            for block in (own.matrix.values, own.row_lower, own.row_upper, own.lower, own.upper)
        )
        lower[: len(self._lower)], upper[: len(self._upper)] = self._lower, self._upper
        upper[self._whole] = lower[self._whole]
        return values[self._entries], row_lower, row_upper, lower[self._order], upper[self._order]


def _capacities(
    rows: Ints, columns: Ints, values: Floats, limits: tuple[Floats, Floats], integers: int
) -> tuple[Ints, Ints]:
    """The entries of the capacity rows: those of flows, the tightest last, and of the integers."""

    def sums(terms: Floats | Bools) -> Floats:
        return np.bincount(rows, terms, len(limits[0])).astype(float)

    is_switch = columns < integers
    sides = np.sign(-sums(values * is_switch))  # +1 if the flows are limited from above
    is_capacity = (sums(is_switch) == 1) & np.isfinite(np.where(sides > 0, *limits[::-1]))
    is_capacity &= sums(~is_switch & (sides[rows] * values <= 0)) == 0
    flows = np.flatnonzero(is_capacity[rows] & ~is_switch)
    tightness = np.abs(values[flows] / sums(values * is_switch)[rows[flows]])
    return flows[np.argsort(tightness)], np.flatnonzero(is_capacity[rows] & is_switch)


def _best(cuts: Floats, state: Floats, most: int) -> Floats:
    """The deepest, without those that are nearly parallel to a deeper one."""
    lengths = np.linalg.norm(cuts[:, 1:], axis=1) + 1e-12
    depths = (cuts[:, 0] + cuts[:, 1:] @ state) / lengths
    directions, chosen = cuts[:, 1:] / lengths[:, None], list[int]()
    while len(chosen) < most and depths.max(initial=0.0) > 0:
        chosen.append(int(depths.argmax()))
        depths[directions @ directions[chosen[-1]] > PARALLEL] = depths[chosen[-1]] = 0.0
    return cuts[chosen]
