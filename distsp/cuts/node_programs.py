"""The programs of a stage's nodes: their own data, their cuts, and a state still to be fixed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsp.arrays import Bools, Floats, Ints, side_by_side
from distsp.cuts.cut_pool import CutPool
from distsp.cuts.links import Link
from distsp.problem.model import CompiledProblem
from distsp.problem.scans import Ranks, loosest_bounds
from distsp.problem.states import local_columns
from distsp.programs.batch import Programs
from distsp.programs.derived import with_rows
from distsp.sparse import SparseStack

UNIT_STAGES = 12  # that a unit of cost looks ahead; more would take time and tell little
STEEPEST, MOST_FLATTENING = 2.0**16, 2.0**16


class Box(NamedTuple):
    """The bounds within which a state lies on any path."""

    lower: Floats
    upper: Floats
    integer: Bools


def state_boxes(problem: CompiledProblem, states: list[Ints], ranks: Ranks) -> list[Box]:
    sides = loosest_bounds(problem, ranks)
    is_integer = np.concatenate([stage.integer for stage in problem.stages])
    lower = np.where(is_integer, np.ceil(sides[0]), sides[0])
    upper = np.where(is_integer, np.floor(sides[1]), sides[1])
    return [Box(lower[state], upper[state], is_integer[state]) for state in states]


class NodeLayout:
    """A node's columns are the state, the node's own, and a θ for each group of children."""

    def __init__(
        self, problem: CompiledProblem, t: int, into: Link, onward: Link, groups: int
    ) -> None:
        self.problem, self.t, self.stage = problem, t, problem.stages[t]
        self._into, self._onward, self.groups = into, onward, groups
        self.path = local_columns(problem, t, into.state)
        self.state, self.fixed = into.state, len(into.state)
        self.integer = np.append(self.stage.integer, np.zeros(groups, bool))  # after the state
        self.outgoing = np.searchsorted(self.path, onward.state)
        self.unit = _cost_unit(problem, t)  # of θ too, which is then about as large as a decision

    def programs(self, nodes: Ints) -> Programs:
        """The nodes' programs, without cuts."""
        stage, values = self.stage, self.problem.values(self.t, nodes)
        n, (i, j) = len(self.path) + self.groups, (self.local(index) for index in stage.hessian)
        products = [(i, j, values.hessian), (j[i != j], i[i != j], values.hessian[:, i != j])]
        moved = (self._into, np.arange(self.fixed), -1.0), (self._onward, self.outgoing, 1.0)
        for link, at, sign in moved:
            rows, columns, terms = link.curvature.entries
            products.append((at[rows], at[columns], sign * terms))

        def padded(own: Floats, theta: float) -> Floats:
            return side_by_side(np.zeros((1, self.fixed)), own, np.full((1, self.groups), theta))

        entries = stage.matrix.rows, self.local(stage.matrix.columns), values.matrix
        return Programs(
            count=len(nodes),
            cost=padded(values.cost, self.unit),
            lower=padded(values.lower, -np.inf),
            upper=padded(values.upper, np.inf),
            row_lower=values.row_lower,
            row_upper=values.row_upper,
            matrix=SparseStack.from_entries((stage.rows, n), entries),
            hessian=SparseStack.from_entries((n, n), *products),
            constant=values.constant,
            integer=np.zeros(n, bool),
            cost_unit=self.unit,
            quantity_unit=self.problem.quantity_unit,
        )

    def with_cuts(self, programs: Programs, cuts: CutPool, owners: Ints) -> Programs:
        """The programs with the cuts of an owner each, or one for all. A θ with none is zero."""
        if not self.groups:
            return programs
        membership = cuts.membership(owners)
        scale = self.row_scales(cuts.groups[owners], cuts.slopes[owners])
        parts = -cuts.slopes[owners], membership * self.unit
        block: Floats = np.concatenate(parts, axis=2) * scale[..., None]
        places, slots = np.nonzero(block.any(axis=0).T)
        columns = np.append(self.outgoing, len(self.path) + np.arange(self.groups))[places]
        shape = block.shape[1], programs.columns
        rows = SparseStack(shape, slots, columns, block[:, slots, places])
        limits = cuts.intercepts[owners] * scale
        reach = np.where(membership.any(axis=1), np.inf, 0.0)
        return replace(
            with_rows(programs, rows, limits, np.full((1, shape[0]), np.inf)),
            lower=side_by_side(programs.lower[:, : -self.groups], -reach),
            upper=side_by_side(programs.upper[:, : -self.groups], reach),
        )

    def cut_rows(self, cuts: CutPool, slots: Ints) -> Floats:
        """One owner's cuts, each as a lower limit and then its entries on the state and the θs."""
        groups = cuts.groups[0, slots, None]
        rows = np.column_stack([cuts.intercepts[0, slots], -cuts.slopes[0, slots]])
        scales = self.row_scales(groups, rows[:, None, 1:])
        return np.hstack([rows, (groups == np.arange(self.groups)) * self.unit]) * scales

    def cut_excess(self, cuts: CutPool, x: Floats) -> Floats:
        """By how much each of one owner's cuts is violated, at columns that end with the θs."""
        estimates = np.append(x[-self.groups :] * self.unit, 0.0)
        return cuts.values(x[None, self.outgoing])[0] - estimates[cuts.groups[0]]

    def with_integers(self, programs: Programs) -> Programs:
        """The MILPs of programs whose state has been fixed."""
        return replace(programs, integer=self.integer)

    def with_free_state(self, programs: Programs, prices: Floats, box: Box) -> Programs:
        """The MILPs in which the state may take any value in the box, and is paid its prices."""
        own = slice(None), slice(self.fixed, None)
        return replace(
            programs.with_added_cost(-prices, np.arange(self.fixed)),
            lower=side_by_side(box.lower[None], programs.lower[own]),
            upper=side_by_side(box.upper[None], programs.upper[own]),
            integer=np.append(box.integer, self.integer),
        )

    def with_root_rows(self, programs: Programs) -> Programs:
        """Programs of the second stage, with the root's rows that hold the state alone."""
        (rows, columns), root = self.problem.stages[0].matrix, self.problem.first_scenario[0]
        is_kept = np.bincount(rows, ~np.isin(columns, self.state), root.row_lower.shape[1]) == 0
        at, places = is_kept[rows], np.cumsum(is_kept) - 1
        entries = places[rows[at]], self.local(columns[at]), root.matrix[:, at]
        matrix = SparseStack.from_entries((int(is_kept.sum()), programs.columns), entries)
        return with_rows(programs, matrix, root.row_lower[:, is_kept], root.row_upper[:, is_kept])

    def row_scales(self, groups: Ints, slopes: Floats) -> Floats:
        """The factors that make rows of cuts. A θ has an entry of one, unless its cut is so steep
        that no solver could hold such a row to an absolute tolerance."""
        steepness = np.abs(slopes).max(axis=-1, initial=0.0) / (STEEPEST * self.unit)
        flattening = 2.0 ** np.ceil(np.log2(steepness.clip(1.0, MOST_FLATTENING)))
        return np.where(groups < 0, 1.0, 1 / self.unit / flattening)

    def local(self, path_columns: Ints) -> Ints:
        return np.searchsorted(self.path, path_columns)


def _cost_unit(problem: CompiledProblem, t: int) -> float:
    """A power of two near the typical cost from this stage on, which a few penalties do not set."""
    if problem.units:
        return problem.units.cost
    later = problem.first_scenario[t : t + UNIT_STAGES]
    terms = [part for v in later for part in (v.cost[0], v.hessian[0] * problem.quantity_unit)]
    sizes = np.abs(np.concatenate(terms))
    if not sizes.any():
        return float(2.0 ** np.round(np.log2(problem.ordinary_cost)))
    exponents = np.log2(sizes[sizes > 0])
    typical = min(exponents.mean(), np.quantile(exponents, 0.25) + 3)
    return float(2.0 ** np.round(max(typical, exponents.max() - 30)))
