"""The bounds that a program's rows imply, and those that each binary's value does, such as
flow ≤ demand × open."""

import numpy as np

from distsp.arrays import Bools, Floats, Ints
from distsp.kernels.rounding.probing import Domain, probe, propagate
from distsp.kernels.rounding.tables import Lines
from distsp.solvers.cutting_planes.inequalities import Inequalities

SWEEPS = 30  # of the matrix, at the most, for the bounds that hold everywhere
PROBE_WORK, PROBING_SWEEPS = 30_000, 100  # entries for one probe, and sweeps for all of a call's
FEWEST_IMPLICATIONS, IMPLICATIONS_AN_ENTRY = 1000, 4  # that there is room for
LEAST_VIOLATION = 1e-3  # of a bound's change


class ImpliedBounds:
    """A binary is probed once it is fractional at some point. Each implication is a variable bound:
    a column is at least, or at most, constant + slope·switch."""

    def __init__(self, rows: Lines, columns: Lines, bounds: Floats, is_integer: Bools) -> None:
        """`bounds` has the lower and the upper ones, of the columns and then of the rows."""
        self._lines, self._is_integer, count = (rows, columns), is_integer, len(is_integer)
        self._domain = Domain.of(bounds.copy(), is_integer)
        is_feasible = propagate(rows, columns, self._domain, SWEEPS * len(rows.values))
        # A verdict of infeasibility is left to a solver, which can prove it.
        self.bounds = self._domain.bounds if is_feasible else bounds
        lower, upper = self.bounds[:, :count]
        self._is_unprobed = is_integer & (lower == 0) & (upper == 1) & is_feasible
        self._places, self._numbers = np.zeros((3, 0), np.int64), np.zeros((2, 0))
        self._room = FEWEST_IMPLICATIONS + IMPLICATIONS_AN_ENTRY * len(rows.values)

    def probe(self, is_fractional: Bools) -> None:
        if not len(binaries := np.flatnonzero(is_fractional & self._is_unprobed)) or not self._room:
            return
        self._is_unprobed[binaries] = False
        sweep = len(self._lines[0].values)
        work = min(max(PROBING_SWEEPS * sweep // len(binaries), PROBE_WORK // 100), PROBE_WORK)
        implied, bounds = np.empty((self._room, 4), np.int64), np.empty(self._room)
        given = *self._lines, self._domain, self.bounds.copy(), binaries, work
        count = probe(*given, implied, bounds)
        (switches, values, columns, sides), bounds = implied[:count].T, bounds[:count]
        others = self.bounds[sides, columns]
        is_ruled_out = columns == switches
        self.bounds[1 - sides[is_ruled_out], switches[is_ruled_out]] = 1 - values[is_ruled_out]
        at = np.flatnonzero(np.isfinite(others) & ~is_ruled_out)
        at_zero, at_one = np.where(values, [others, bounds], [bounds, others])[:, at]
        self._places = np.hstack([self._places, [switches[at], columns[at], sides[at]]])
        self._numbers = np.hstack([self._numbers, [at_zero, at_one - at_zero]])
        self._room -= len(at)

    def tightest(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        """The switches, slopes and constants of each column's tightest variable bounds at x."""
        (switches, columns, sides), (constants, slopes) = self._places, self._numbers
        order = np.argsort((1 - 2 * sides) * (constants + slopes * x[switches]))
        chosen = np.full((2, len(x)), -1)
        chosen[sides[order], columns[order]] = order  # of repeats, the last counts
        return np.append(switches, -1)[chosen], *(
            np.append(it, 0.0)[chosen] for it in (slopes, constants)
        )

    def violated(
        self, x: Floats, switches: Ints, slopes: Floats, constants: Floats
    ) -> Inequalities:
        """Those of the `tightest` that x violates, and the integers' plain bounds that it does."""
        signs, own = np.array([[-1.0], [1.0]]), self.bounds[:, : len(x)]
        excess = signs * (x - constants - slopes * x[switches])
        is_plain = self._is_integer & (signs * (x - own) > LEAST_VIOLATION)
        is_cut = (switches >= 0) & (excess > LEAST_VIOLATION * np.abs(slopes))
        sides, columns = at = np.nonzero(is_cut | is_plain)
        slopes, constants = (
            np.where(is_plain, 0.0, slopes)[at],
            np.where(is_plain, own, constants)[at],
        )
        factors = signs[sides, 0] / np.maximum(np.abs(slopes), 1.0)
        entries = np.column_stack([factors, -factors * slopes])
        is_entry = entries != 0
        starts = np.append(0, np.cumsum(is_entry.sum(axis=1)))
        lines = Lines(starts, np.column_stack([columns, switches[at]])[is_entry], entries[is_entry])
        return Inequalities(lines, factors * constants)
