"""No cut removes a point that enumeration finds, and each kind of cut is made."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.sparse import csr_array

from distsp.programs.batch import Programs
from distsp.solvers.cutting_planes.cut_rows import CutRows
from distsp.solvers.cutting_planes.inequalities import Inequalities
from distsp.solvers.cutting_planes.separator import Separator
from distsp.solvers.interface import SolverSettings, Status
from distsp.solvers.solver import Solver
from distsp.sparse import SparseStack
from tests.support.examples import examples

FAR = 1e4  # where the enumeration puts a bound that is missing
KINDS = {"implied bound", "rounding", "lift-and-project"}


def program_of(matrix, row_bounds, bounds, integer):
    columns, rows = (np.array(it, float)[:, None] for it in (bounds, row_bounds))
    size = len(integer)
    stack, hessian = (
        SparseStack.of(csr_array(np.array(matrix, float))),
        SparseStack.from_entries((size, size)),
    )
    cost, constant = np.zeros((1, size)), np.zeros((1, 1))
    return Programs(1, cost, *columns, *rows, stack, hessian, constant, np.array(integer, bool))


def random_program(seed):
    """Its rows hold at some point. It may have equations, big-Ms, missing bounds and wild units."""
    random = np.random.default_rng(seed)
    whole, others, rows = random.integers(2, 6), random.integers(4), random.integers(2, 6)
    integer, size = np.arange(whole + others) < whole, whole + others
    lower = random.choice([0.0, 0.0, 0.0, -1.0, 2.0], size)
    upper = lower + np.where(integer, random.choice([1, 1, 1, 2], size), random.uniform(1, 9, size))
    x = np.where(integer, random.uniform(lower, upper).round(), random.uniform(lower, upper))
    matrix = random.integers(-9, 10, (rows, size)) * (random.random((rows, size)) < 0.6)
    matrix = matrix * np.where(
        random.random((rows, 1)) < 0.5, 1, random.uniform(0.5, 2, matrix.shape)
    )
    for i, j in zip(range(rows), np.flatnonzero(~integer), strict=False):
        if random.random() < 0.5:
            matrix[i] = np.eye(size)[j] - random.choice([5, 20, 1000]) * np.eye(size)[i % whole]
    slack = random.choice([0.0, 0.5, 3.0, np.inf, np.inf], (2, rows)) * [[-1], [1]]
    bounds = np.where(
        ~integer & (random.random((2, size)) < [[0.1], [0.4]]),
        [[-np.inf], [np.inf]],
        [lower, upper],
    )
    units = np.where(integer, 1.0, 10.0 ** random.choice([0, 0, -2, 2], size))
    return program_of(matrix / units, matrix @ x + slack, bounds * units, integer)


def vertices_of(program):
    """Of the continuous columns, for each value of the integers."""
    integer, matrix = program.integer, program.matrix.member(0).toarray()
    lower, upper = (side[0].clip(-FAR, FAR) for side in (program.lower, program.upper))
    ranges = (np.arange(a, b + 1) for a, b in zip(lower[integer], upper[integer], strict=True))
    whole, count = np.array(list(product(*ranges))), int((~integer).sum())
    planes = np.vstack(
        [matrix, -matrix, np.eye(len(integer))[~integer], -np.eye(len(integer))[~integer]]
    )
    limits = np.r_[program.row_upper[0], -program.row_lower[0], upper[~integer], -lower[~integer]]
    planes, limits = planes[limits < np.inf], limits[limits < np.inf]
    room, found = limits - whole @ planes[:, integer].T, []
    for at in map(list, combinations(range(len(planes)), count)):
        square = planes[at][:, ~integer]
        if not count or np.linalg.cond(square) < 1e10:
            x = np.hstack(
                [whole, np.linalg.solve(square, room[:, at].T).T if count else whole[:, :0]]
            )
            found.append(
                x[(x @ planes.T <= limits + 1e-12 * (1 + np.abs(x) @ np.abs(planes.T))).all(axis=1)]
            )
    return np.vstack(found)


def relaxed_optimum(program, cuts, cost):
    lower, upper = program.lower.clip(-FAR), program.upper.clip(max=FAR)
    lp = replace(
        program, cost=cost[None], lower=lower, upper=upper, integer=program.integer & False
    )
    found = Solver(SolverSettings(shares_warm_starts=True)).solve(cuts.added_to(lp))
    assert found.status[0] in (Status.OPTIMAL, Status.INACCURATE)
    return found.x[0]


class Cutter(CutRows):
    def __init__(self, program):
        super().__init__()
        self.separator, self.made = Separator(program, SolverSettings()), Counter()

    def cut_off(self, x, splits):
        found = self.separator.separate(x, self.tight_at(x), splits)
        self.made.update({kind: cuts.size for kind, cuts in found.items()})
        self.add(new := Inequalities.joined([Inequalities.none(), *found.values()]))
        return new.size


def checked_cuts(seed):
    """The points are optima of the LP, and means of two as where a first stage is fixed."""
    program, random = random_program(seed), np.random.default_rng(seed)
    rows, points, last = Cutter(program), vertices_of(program), None
    assert len(points)
    for step in range(6):
        x = relaxed_optimum(program, rows.cuts, random.normal(size=program.columns))
        rows.cut_off((x + last) / 2 if step % 2 else x, splits=3)
        (starts, indices, values), limits = rows.cuts
        cuts, last = csr_array((values, indices, starts), (len(limits), program.columns)), x
        excess = cuts @ points.T - limits[:, None]
        assert (excess <= 1e-8 * (1 + abs(cuts) @ np.abs(points.T))).all()
    return rows.made


@examples(20)
@given(st.integers(0, 10**6))
def test_no_cut_removes_a_feasible_point(seed):
    checked_cuts(seed)


@pytest.mark.parametrize("count", [25, pytest.param(4000, marks=pytest.mark.long)])
def test_every_kind_of_cut_is_made_and_checked(count):
    made = sum(map(checked_cuts, range(count)), Counter())
    assert made.keys() == KINDS and min(made.values()) >= count / 10


def tightened_bound(program, cost, splits=0):
    rows, cost = Cutter(program), np.array(cost, float)
    while rows.cut_off(x := relaxed_optimum(program, rows.cuts, cost), splits):
        pass
    return cost @ relaxed_optimum(program, Inequalities.none(), cost), cost @ x


def test_a_flow_gets_its_demand_in_place_of_a_big_m():
    """What enters a depot of 1000 leaves it, for a demand of 10. Opening costs 50."""
    program = program_of(
        [[1, 0, -1000], [1, -1, 0], [0, 1, 0]],
        [[-np.inf, 0, -np.inf], [0, 0, 10]],
        [[0, 0, 0], [np.inf, np.inf, 1]],
        [0, 0, 1],
    )
    assert tightened_bound(program, [0, -6, 50]) == pytest.approx((-59.5, -10), abs=1e-6)


def test_a_shortfall_in_whole_shifts_is_rounded():
    """Whole shifts and overtime at three times the price cover 2.5."""
    program = program_of([[1, 1]], [[2.5], [np.inf]], [[0, 0], [9, np.inf]], [1, 0])
    assert tightened_bound(program, [1, 3]) == pytest.approx((2.5, 3), abs=1e-6)


def test_only_a_split_cuts_off_an_odd_cycle():
    program = program_of(1 - np.eye(3), [[-np.inf] * 3, [1] * 3], [[0] * 3, [1] * 3], [1] * 3)
    assert tightened_bound(program, [-1] * 3)[1] == pytest.approx(-1.5)
    assert tightened_bound(program, [-1] * 3, splits=1)[1] == pytest.approx(-1, abs=1e-6)
