"""The reductions of presolve, on the rows of all stages at once.

Each rests only on numbers that are the same at every node. A row is dropped only where its check
follows from those of the rows and bounds that stay.
"""

import numpy as np

from distsp.arrays import Bools, Floats, Ints, offsets
from distsp.problem.model import CompiledProblem

LIMITS = ("row_lower", "row_upper")


class Rows:
    """Rows and entries are numbered through the stages, and columns along the path."""

    def __init__(self, problem: CompiledProblem) -> None:
        stages, sizes = problem.stages, [stage.rows for stage in problem.stages]
        self.starts, self.has_changed = offsets(sizes), False
        self.entry_starts = offsets([len(stage.matrix.rows) for stage in stages])
        self.stages = np.repeat(np.arange(len(stages)), sizes)
        self._column_stages = np.repeat(np.arange(len(stages)), np.diff(problem.column_starts))

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(stage.template, name) for stage in stages])

        def varies(names: tuple[str, ...], starts: Ints) -> Bools:
            flags = np.zeros(starts[-1], bool)
            for start, stage in zip(starts, stages, strict=False):
                for name in stage.varying.keys() & names:
                    flags[start + stage.varying[name]] = True
            return flags

        self.lower, self.upper, self.values = joined("lower"), joined("upper"), joined("matrix")
        self.limits = {name: joined(name) for name in LIMITS}
        self.columns = np.concatenate([stage.matrix.columns for stage in stages])
        self.entry_rows = np.concatenate([stage.matrix.rows for stage in stages])
        self.entry_rows += np.repeat(self.starts[:-1], np.diff(self.entry_starts))
        self.shifts = np.zeros(len(self.stages))  # what has been taken from both limits
        self.is_kept, self.is_random = np.ones(len(self.stages), bool), varies(LIMITS, self.starts)
        self._is_random_entry = varies(("matrix",), self.entry_starts)
        self._has_random_bound = varies(("lower", "upper"), problem.column_starts)
        self._is_integer = np.concatenate([stage.integer for stage in stages])
        self.is_live = (self.values != 0) | self._is_random_entry
        self.has_certain_entries = self._sums(self._is_random_entry) == 0  # and no quadratic term
        for start, stage in zip(self.starts, stages, strict=False):
            curved = [start + quadratic.row for quadratic in stage.quadratic_rows]
            self.has_certain_entries[curved] = False

    def reduce(self) -> bool:
        """One round of all reductions. Returns whether it removed anything."""
        before = self.is_kept.sum() + self.is_live.sum()
        self._take_out_fixed_columns()
        self._turn_singletons_into_bounds()
        self._drop_redundant_rows()
        earliest = np.where(self._is_certain, self.latest_stages(), self.stages)
        self.has_changed |= bool((earliest != self.stages).any())
        self.stages = earliest
        self._merge_parallel_rows()
        has_shrunk = bool(self.is_kept.sum() + self.is_live.sum() < before)
        self.has_changed |= has_shrunk
        return has_shrunk

    def latest_stages(self) -> Ints:
        """The stage of each row's latest column."""
        latest = np.zeros(len(self.stages), np.int64)
        rows, columns = self.entry_rows[self.is_live], self.columns[self.is_live]
        np.maximum.at(latest, rows, self._column_stages[columns])
        return latest

    @property
    def _is_certain(self) -> Bools:
        return self.is_kept & self.has_certain_entries & ~self.is_random

    def _sums(self, by_entry: Floats | Bools) -> Floats:
        return np.bincount(self.entry_rows, by_entry, len(self.stages)).astype(float)

    def _drop(self, rows: Ints | Bools) -> None:
        self.is_kept[rows] = False
        self.is_live &= self.is_kept[self.entry_rows]

    def _take_out_fixed_columns(self) -> None:
        is_fixed = (self.lower == self.upper) & np.isfinite(self.lower) & ~self._has_random_bound
        at = np.where(is_fixed, self.lower, 0.0)[self.columns]
        goes = self.is_live & is_fixed[self.columns] & ~(self._is_random_entry & (at != 0))
        shifts = self._sums(np.where(goes & (at != 0), self.values, 0.0) * at)
        self.is_live &= ~goes
        self.shifts += shifts
        for limits in self.limits.values():
            limits -= shifts

    def _turn_singletons_into_bounds(self) -> None:
        """An integer's bound would need a tolerance to be rounded. Bounds that would cross may do
        so within the rows' tolerance, so their rows stay."""
        is_single = self._is_certain & (self._sums(self.is_live) == 1)
        is_open = ~(self._has_random_bound | self._is_integer)
        entries = np.flatnonzero(self.is_live & is_single[self.entry_rows] & is_open[self.columns])
        rows, columns = self.entry_rows[entries], self.columns[entries]
        limits = self._over(rows, self.values[entries])
        self._drop(rows[_intersect(self.lower, self.upper, columns, *limits)])

    def _drop_redundant_rows(self) -> None:
        holds = self._is_certain
        lower = np.where(self._has_random_bound, -np.inf, self.lower)[self.columns]
        upper = np.where(self._has_random_bound, np.inf, self.upper)[self.columns]
        for name, sign in zip(LIMITS, (1, -1), strict=True):
            worst = np.where(self.is_live, np.where(sign * self.values > 0, lower, upper), 0.0)
            with np.errstate(invalid="ignore"):
                holds &= self._sums(sign * self.values * worst) >= sign * self.limits[name]
        self._drop(holds)

    def _merge_parallel_rows(self) -> None:
        """The row with the largest entries stays, since its tolerance is the strictest."""
        entries = np.flatnonzero(self.is_live & self._is_certain[self.entry_rows])
        entries = entries[np.lexsort((self.columns[entries], self.entry_rows[entries]))]
        starts = np.flatnonzero(np.diff(self.entry_rows[entries], prepend=-1))
        if not len(starts):
            return
        rows, lengths = self.entry_rows[entries[starts]], np.diff(starts, append=len(entries))
        scales, columns = self.values[entries[starts]], self.columns[entries]
        shapes = self.values[entries] / np.repeat(scales, lengths)
        weights = np.random.default_rng(0).random(len(self.lower))
        signatures = np.add.reduceat(shapes * weights[columns], starts)
        order = np.lexsort((-np.abs(scales), signatures, lengths))
        is_head = (np.diff(signatures[order], prepend=np.nan) != 0) | (
            np.diff(lengths[order], prepend=0) != 0
        )
        heads = np.empty(len(rows), np.int64)
        heads[order] = order[is_head][np.cumsum(is_head) - 1]
        twins = np.arange(len(entries)) + np.repeat(starts[heads] - starts, lengths)
        differs = (shapes != shapes[twins]) | (columns != columns[twins])
        copies = np.flatnonzero(
            ~np.logical_or.reduceat(differs, starts) & (heads != np.arange(len(rows)))
        )
        limits = self._over(rows[copies], scales[copies] / scales[heads[copies]])
        lower, upper = (self.limits[name] for name in LIMITS)
        self._drop(rows[copies][_intersect(lower, upper, rows[heads[copies]], *limits)])

    def _over(self, rows: Ints, divisors: Floats) -> tuple[Floats, Floats]:
        """The limits of the rows once they are divided by these numbers."""
        one, other = (self.limits[name][rows] / divisors for name in LIMITS)
        return np.where(divisors > 0, one, other), np.where(divisors > 0, other, one)


def _intersect(lower: Floats, upper: Floats, at: Ints, least: Floats, most: Floats) -> Bools:
    """Narrow the intervals at these places, except those that would be left empty. Returns which of
    the narrowings were made."""
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, at, least)
    np.minimum.at(new_upper, at, most)
    is_made = ((new_lower <= new_upper) & (new_lower < np.inf) & (new_upper > -np.inf))[at]
    lower[at[is_made]], upper[at[is_made]] = new_lower[at[is_made]], new_upper[at[is_made]]
    return is_made
