"""The cut pool: the cuts of some owners, in slots that are reused once a cut has long been idle."""

import math
from typing import Any

import numpy as np

from distsp.arrays import Bools, Floats, Ints

FIRST_SLOTS, GROWTH = 4, 1.4  # each slot is a row of an LP, so few are kept spare
NEGLIGIBLE = 1e-10  # of a cut's height: an improvement that is only rounding
ONLY = np.zeros(1, np.int64)  # the root, as a list of owners
FEASIBILITY = -1  # the group of a feasibility cut


def tangents(states: Floats, values: Floats, slopes: Floats) -> Floats:
    """The cuts with these values and slopes at these states, each as an intercept and slopes."""
    return np.column_stack([values - (slopes * states).sum(axis=1), slopes])


class CutPool:
    """Each owner's cuts say θ[group] ≥ intercept + slopes·state. The groups' θ add up to the
    cost-to-go. A feasibility cut has zero in place of θ. An empty slot's intercept is −inf.

    An optimality cut goes once it has been idle for `patience` ticks of the clock. An owner that
    has reached the `capacity` gives up its least recently used cut.
    """

    def __init__(self, owners: int, width: int, groups: int, capacity: float = math.inf) -> None:
        self.group_count, self._capacity = groups, capacity
        self.slopes = np.zeros((owners, 0, width))
        self.intercepts = np.zeros((owners, 0))
        self.groups = np.zeros((owners, 0), np.int64)
        self.used_at = np.zeros((owners, 0))  # the clock when each last was binding
        self.clock, self.patience, self.version = 0.0, math.inf, 0

    def tick(self, least_patience: float = math.inf) -> None:
        """Advance the clock. Patience grows with the run, which keeps the method convergent."""
        self.clock += 1
        self.patience = max(least_patience, self.clock / 2)

    def membership(self, owners: Ints) -> Bools:
        """Which group each filled slot belongs to, as owners × slots × groups."""
        is_filled = self.intercepts[owners] > -np.inf
        return (self.groups[owners, :, None] == np.arange(self.group_count)) & is_filled[..., None]

    def are_complete(self, owners: Ints) -> Any:
        """Whether each of an owner's θ has a cut."""
        rows = owners if len(self.slopes) > 1 else owners[:1]
        return (self._highest(self.intercepts[rows], rows) > -np.inf).all(axis=1)

    def values(self, states: Floats, owners: Ints | slice = slice(None)) -> Floats:
        """Each cut's right-hand side at its owner's state, as owners × slots."""
        owners = owners if len(self.slopes) > 1 else slice(None)  # which spares a copy
        return self.intercepts[owners] + (self.slopes[owners] @ states[:, :, None])[:, :, 0]

    def heights(self, owners: Ints, states: Floats) -> Floats:
        """Each θ at its owner's state, as owners × groups; −inf where it has no cut."""
        rows = owners if len(self.slopes) > 1 else owners[:1]
        return self._highest(self.values(states, rows), rows)

    def heights_at(self, states: Floats) -> Floats:
        """Every θ at each of the states, as owners × groups × states."""
        values = states @ self.slopes.transpose(0, 2, 1)
        heights = np.empty((len(values), self.group_count, len(states)))
        for group in range(self.group_count):
            intercepts = np.where(self.groups == group, self.intercepts, -np.inf)
            heights[:, group] = (values + intercepts[:, None]).max(axis=2, initial=-np.inf)
        return heights

    def add_optimality_cuts(self, owners: Ints, states: Floats, sums: Floats) -> Bools:
        """Add the tangents that rise above the model at their states, and tell which states got
        one. `sums` has a value and then slopes for each state and group."""
        values = sums[..., 0]
        with np.errstate(invalid="ignore"):
            is_new = values - self.heights(owners, states) > NEGLIGIBLE * np.abs(values)
        at, groups = np.nonzero(is_new)
        self.put(owners[at], groups, tangents(states[at], values[is_new], sums[is_new, 1:]))
        return is_new.sum(axis=1) > 0

    def add_feasibility_cuts(self, owners: Ints, cuts: Floats) -> None:
        self.put(owners, np.full(len(owners), FEASIBILITY), cuts)

    def put(self, owners: Ints, groups: Ints, cuts: Floats) -> None:
        """Store cuts as they are, each given as an intercept and slopes."""
        if not len(owners):
            return
        order = np.argsort(owners, kind="stable")
        owners = owners[order]
        turns = np.arange(len(owners)) - np.searchsorted(owners, owners)
        is_idle = (self.used_at < self.clock - self.patience) & (self.groups != FEASIBILITY)
        self.intercepts[is_idle], self.slopes[is_idle] = -np.inf, 0.0
        self._grow(int((turns + 1 - (self.intercepts == -np.inf).sum(axis=1)[owners]).max()))
        distinct, places = np.unique(owners, return_inverse=True)
        last_use = np.where(self.intercepts[distinct] > -np.inf, self.used_at[distinct], -np.inf)
        at = owners, np.argsort(last_use, axis=1, kind="stable")[places, turns]
        self.intercepts[at], self.slopes[at] = cuts[order, 0], cuts[order, 1:]
        self.groups[at], self.used_at[at] = groups[order], self.clock
        self.version += 1

    def clear(self) -> None:
        self.intercepts[:], self.slopes[:], self.used_at[:], self.clock = -np.inf, 0.0, 0.0, 0.0

    def note_use(self, owners: Ints, is_binding: Bools) -> None:
        at, slots = np.nonzero(is_binding)
        self.used_at[owners[at], slots] = self.clock

    def rows(self) -> Floats:
        """All cuts, each as its owner, group, intercept and slopes."""
        at = np.nonzero(self.intercepts > -np.inf)
        return np.column_stack([at[0], self.groups[at], self.intercepts[at], self.slopes[at]])

    def take(self, slots: Ints) -> "CutPool":
        """A pool of these slots alone."""
        some = CutPool(*self.slopes.shape[::2], self.group_count)
        for name in ("slopes", "intercepts", "groups", "used_at"):
            setattr(some, name, getattr(self, name)[:, slots])
        return some

    def put_rows(self, rows: Floats) -> None:
        self.put(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2:])

    def _highest(self, values: Floats, owners: Ints) -> Floats:
        """Each group's largest value, of a row of them for each owner."""
        highest = np.full((len(values), 1 + self.group_count), -np.inf)
        places = 1 + self.groups[owners] + highest.shape[1] * np.arange(len(values))[:, None]
        np.maximum.at(highest.reshape(-1), places.ravel(), values.ravel())
        return highest[:, 1:]  # the first is that of the feasibility cuts

    def _grow(self, needed: int) -> None:
        slots = self.intercepts.shape[1]
        more = min(max(needed, slots * (GROWTH - 1), FIRST_SLOTS - slots), self._capacity - slots)
        if needed > 0 and more > 0:
            extra = [(0, 0), (0, int(more))]
            self.slopes = np.pad(self.slopes, [*extra, (0, 0)])
            self.intercepts = np.pad(self.intercepts, extra, constant_values=-np.inf)
            self.groups, self.used_at = np.pad(self.groups, extra), np.pad(self.used_at, extra)
