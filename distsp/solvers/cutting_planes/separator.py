"""Finding inequalities that cut a fractional point off a mixed-integer program."""

import numpy as np

from distsp.arrays import Bools, Floats
from distsp.kernels.rounding.aggregation import round_paths, round_sums
from distsp.kernels.rounding.mir import Scratch
from distsp.kernels.rounding.tables import Found, Lines, Sum, Variables
from distsp.programs.batch import Programs
from distsp.solvers.cutting_planes.implied_bounds import ImpliedBounds
from distsp.solvers.cutting_planes.inequalities import (
    Inequalities,
    lines_of,
    owners_of,
    products,
    stacked,
)
from distsp.solvers.cutting_planes.lift_and_project import multipliers
from distsp.solvers.interface import SolverSettings
from distsp.tolerances import INTEGRALITY, ROUNDING_SLACK

NEARLY_TIGHT = 0.1  # of a row's largest entry: the slack within which a path starts from it
FEWEST_ENTRIES, ENTRIES_A_SWEEP = 2000, 4  # that one call's cuts may have
LEAST_FRACTION = 0.02  # of an integer that is split on
NOISE = 0.5, 1.5  # so that later calls take other paths


class Separator:
    def __init__(self, program: Programs, settings: SolverSettings) -> None:
        """Of a batch's one member."""
        matrix, self._is_integer = program.matrix, program.integer
        at = np.flatnonzero(matrix.values[0])
        self._rows = lines_of(
            matrix.rows[at], matrix.columns[at], matrix.values[0, at], program.rows
        )
        sides = (program.lower, program.row_lower), (program.upper, program.row_upper)
        bounds = np.array([np.hstack(side)[0] for side in sides])
        bounds = _rounded_inwards(bounds, np.append(program.integer, self._is_whole(self._rows)))
        self._implied = ImpliedBounds(
            self._rows, self._transposed(self._rows), bounds, program.integer
        )
        self._largest = np.zeros(program.rows)
        np.maximum.at(self._largest, owners_of(self._rows), np.abs(self._rows.values))
        self._settings = settings
        self._random = np.random.default_rng(0)

    def separate(self, x: Floats, earlier: Inequalities, splits: int) -> dict[str, Inequalities]:
        """The cuts by their kind. They may also build on earlier ones. So many integers get a
        lift-and-project cut, which is far dearer than the others."""
        is_fractional = self._is_integer & (np.abs(x - x.round()) > INTEGRALITY)
        if not is_fractional.any():
            return {}
        self._implied.probe(is_fractional)
        variable_bounds, rows = self._implied.tightest(x), stacked([self._rows, earlier.lines])
        bounds = np.hstack([self._implied.bounds, [np.full(earlier.size, -np.inf), earlier.limits]])
        # A cut's entries are whole only by chance, and its limit has been eased.
        is_integer = np.r_[
            self._is_integer, self._is_whole(self._rows), np.zeros(earlier.size, bool)
        ]
        own = Variables(
            bounds[0], bounds[1], is_integer, np.append(x, products(rows, x)), *variable_bounds
        )
        return {
            "implied bound": self._implied.violated(x, *variable_bounds),
            "rounding": self._by_paths(rows, own),
            "lift-and-project": self._by_splits(rows, own, splits),
        }

    def _by_splits(self, rows: Lines, own: Variables, most: int) -> Inequalities:
        x = own.point[: len(self._is_integer)]
        parts = np.where(self._is_integer, np.abs(x - x.round()), 0.0)
        order = np.argsort(-parts * self._random.uniform(*NOISE, len(x)))
        if not len(splits := order[parts[order] > LEAST_FRACTION][:most]):
            return Inequalities.none()
        sums = multipliers(rows, own, splits, self._settings)
        found, size = Found.empty(len(splits), len(splits) * len(x)), len(own.point)
        plain = own._replace(switches=np.full_like(own.switches, -1))  # as the LP has seen them
        round_sums(rows, plain, *sums, Sum.empty(size), Scratch.empty(size), found)
        return self._distinct(Inequalities.of(found))

    def _by_paths(self, rows: Lines, own: Variables) -> Inequalities:
        size, count = len(own.point), len(self._is_integer)
        slack = np.minimum(own.point - own.lower, own.upper - own.point)[count:]
        firsts = np.flatnonzero(slack[: len(self._largest)] <= NEARLY_TIGHT * self._largest)
        noise = self._random.uniform(*NOISE, size - count)
        found = Found.empty(
            2 * len(firsts), FEWEST_ENTRIES + ENTRIES_A_SWEEP * len(self._rows.values)
        )
        work = Sum.empty(size), Scratch.empty(size), found
        round_paths(
            rows, self._transposed(rows), own, self._random.permutation(firsts), noise, *work
        )
        return self._distinct(Inequalities.of(found))

    def _distinct(self, cuts: Inequalities) -> Inequalities:
        return cuts.distinct(self._random.random(len(self._is_integer)))

    def _transposed(self, rows: Lines) -> Lines:
        return lines_of(rows.indices, owners_of(rows), rows.values, len(self._is_integer))

    def _is_whole(self, rows: Lines) -> Bools:
        """Whether each row's activity is."""
        is_broken = ~self._is_integer[rows.indices] | (rows.values % 1 != 0)
        return np.bincount(owners_of(rows), is_broken, len(rows.starts) - 1) == 0


def _rounded_inwards(bounds: Floats, is_integer: Bools) -> Floats:
    whole = np.ceil(bounds[0] - ROUNDING_SLACK), np.floor(bounds[1] + ROUNDING_SLACK)
    return np.where(is_integer, whole, bounds)
